"""The index of the studies' pages, which leads each paper with its conclusions."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import pandas as pd

from bayes_kr.analysis.studies.catalogue import Study
from bayes_kr.reporting.sections import claim_tables, exhibits
from bayes_kr.reporting.studies import markdown

Page = tuple[Study, Mapping[str, Any]]


def index(pages: Sequence[Page]) -> str:
    """Each study comes with its ``title``, ``label``, ``claims`` and ``conclusions``."""
    parts = [
        "# The reanalysis",
        "We fitted the models of published studies again, with Bayesian methods. For each paper, "
        "the table gives its main conclusions, our result, and the assumption that our result "
        "depends on most. Our figures are medians, with 95% intervals in brackets. "
        "[The verdicts](#verdicts) are computed by one rule.",
    ]
    for paper, group in groupby(pages, lambda page: page[0].paper):
        parts += [f"## {markdown.text(paper or 'Methods')}", *_paper(list(group))]
    meanings = (f"| {name} | {meaning} |" for name, meaning in claim_tables.MEANINGS.items())
    parts += [
        "## Verdicts",
        "\n".join(["| Verdict | Meaning |", "| --- | --- |", *meanings]),
        "Some conclusions are statements and not figures. Such a conclusion is supported if our "
        "probability for it is 95% or more, differs if that is 5% or less, and is otherwise "
        "compatible. Where a study tries several assumptions, a conclusion whose verdict changes "
        "with them is also compatible. Counts that we take from the paper's own source, and "
        "the paper's assumptions, are not in any tally.",
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def tally_of_figures(claims: Sequence[claim_tables.Row]) -> str:
    """It follows a table of conclusions, so it says that it counts something else."""
    counted = claim_tables.tally(claims)
    return counted and f"Apart from these conclusions, the study checks single figures. {counted}"


def _paper(pages: Sequence[Page]) -> Iterator[str]:
    yield "\n".join(_link(*page) for page in pages)
    if rows := [row for _, shown in pages for row in shown.get("conclusions", [])]:
        yield markdown.table(exhibits.as_table(pd.DataFrame(rows)))
    yield tally_of_figures([claim for _, shown in pages for claim in shown["claims"]])


def _link(study: Study, shown: Mapping[str, Any]) -> str:
    link = f"- [{markdown.text(shown['title'])}]({study.name}/README.md)"
    return f"{link} **{markdown.text(shown['label'])}**" if shown["label"] else link
