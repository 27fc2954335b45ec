"""Finished studies as Markdown pages with an index. The pages' results come from saved runs."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from html import escape
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_kr.analysis.claims import COLUMNS
from bayes_kr.analysis.exhibits import Exhibit, exhibits_of
from bayes_kr.analysis.studies import catalogue
from bayes_kr.analysis.studies.catalogue import Study, studies
from bayes_kr.errors import InputError
from bayes_kr.files import bundled, check_writable, csv_text, write_together
from bayes_kr.reporting.sections import claim_tables, exhibits
from bayes_kr.reporting.studies import figures, markdown
from bayes_kr.results.format_1 import traits_of
from bayes_kr.text import counted

_HEADER = "<!-- Written by `bayes-kr reanalyse --pages`. Edits will be lost. -->\n"
_PAGE, _SUMMARY = "README.md", "summary.json"
_CONCLUSIONS = "conclusions"
# A study, with the ``title``, ``label``, ``claims`` and ``conclusions`` of its page.
type _Page = tuple[Study, Mapping[str, Any]]


def check_pages_folder(folder: Path) -> None:
    """Refuse a folder in which a generated page would replace a file that a person wrote."""
    check_writable(folder, "pages")
    for place in [folder, *(folder / study.name for study in studies())]:
        page = place / _PAGE
        if page.exists() and not page.read_bytes().startswith(_HEADER.encode()):
            raise InputError(f"{page} is not a study's page. Choose another folder for the pages.")


def write_pages(runs: Mapping[str, Path], folder: Path) -> Path:
    """A page for each study in ``runs``, and an index of every page that is then in ``folder``."""
    check_pages_folder(folder)
    for study in studies(list(runs)) if runs else []:
        write_together(folder / study.name, _files(study, runs[study.name]))
    summaries = [(study, folder / study.name / _SUMMARY) for study in studies()]
    pages = [(study, json.loads(path.read_bytes())) for study, path in summaries if path.exists()]
    write_together(folder, {_PAGE: _HEADER + _index(pages)})
    return folder / _PAGE


def _files(study: Study, run: Path) -> dict[str, bytes]:
    """A page has the question, the answer, the comparison, the limits, and long tables last."""
    shown = json.loads((run / "run.json").read_bytes())["presentation"]
    claims, exhibits_in, files = shown.get("claims", []), cache(_exhibits), {}

    def exhibit(name: str) -> Exhibit:
        return exhibits_in((run / name).parent)[(run / name).name]

    def figure(entry: str) -> list[str]:
        name, _, panels = entry.partition(": ")
        is_drawn, name = name.endswith(".png"), name.removesuffix(".png")
        found, file = exhibit(name), f"{name.replace('/', '-')}.png"
        chosen = panels.split(" | ") if panels else ()
        files[file] = (run / file).read_bytes() if is_drawn else figures.png(found, chosen)
        image = f"![{markdown.text(found.title)}]({file})"
        return [f"### {markdown.text(found.title)}", image, markdown.text(found.text)]

    def table(name: str) -> list[str]:
        found = exhibit(name)
        content = markdown.table(exhibits.as_table(found.table))
        return [f"### {markdown.text(found.title)}", markdown.text(found.text), content]

    def link(name: str) -> str:
        found, file = exhibit(name), f"{name.replace('/', '-')}.csv"
        files[file] = csv_text(found.table, "%.4g").encode()
        return f"- [{markdown.text(found.title)}]({file}). {markdown.text(found.text)}"

    summary = {key: shown.get(key, "") for key in ("title", "label")} | {"claims": claims}
    notes = (bundled("data") / "notes" / f"{study.name}.md").read_text(encoding="utf-8")
    question, _, limits = notes.partition("\n## ")
    opening, *further = [*map(figure, study.figures)] or [[]]
    parts = [
        f"# {markdown.text(summary['title'])}",
        summary["label"] and f"**{markdown.text(summary['label'])}**",
        *_failure_notice(run),
        question,
        *_section("Answer", [*map(markdown.text, shown["findings"]), *opening]),
    ]
    if _CONCLUSIONS in exhibits_in(run):
        summary[_CONCLUSIONS] = exhibit(_CONCLUSIONS).table.to_dict("records")
        _, text, content = table(_CONCLUSIONS)
        rule = "[The index](../README.md#verdicts) explains the verdicts."
        compared = [f"{text} {rule}", content, _tally_of_figures(claims)]
        parts += _section("Comparison with the paper", compared)
    parts += _section("Further results", chain(*further, *map(table, study.tables)))
    parts.append(limits and f"## {limits}")
    if claims:
        files["claims.csv"] = csv_text(pd.DataFrame(claims, columns=COLUMNS)).encode()
    parts += _section("Every published figure", _claims(claims))
    parts += _section("Tables as CSV", ["\n".join(map(link, study.files))])
    parts += _section("How it was made", _provenance(study, run))
    page = "\n\n".join(part.strip() for part in parts if part)
    files[_SUMMARY] = (json.dumps(summary, ensure_ascii=False) + "\n").encode()
    return files | {_PAGE: f"{_HEADER}{page}\n".encode()}


def _section(title: str, parts: Iterable[str]) -> list[str]:
    kept = [part for part in parts if part]
    return [f"## {title}", *kept] if kept else []


def _exhibits(run: Path) -> dict[str, Exhibit]:
    with xr.open_dataset(run / "posterior.nc", engine="h5netcdf") as root:  # without the draws
        return {exhibit.name: exhibit for exhibit in exhibits_of(xr.DataTree(root))}


def _failure_notice(run: Path) -> Iterator[str]:
    if failed := catalogue.untrusted_fits(run):
        names = ", ".join(f"`{path.relative_to(run.parent).as_posix()}`" for path in failed)
        yield (
            f"**Do not quote this page.** These fits failed their checks: {names}. "
            "[How it was made](#how-it-was-made) says which checks."
        )


def _claims(claims: list[dict[str, Any]]) -> Iterator[str]:
    estimates, inputs = claim_tables.estimates_table(claims), claim_tables.inputs_table(claims)
    if estimates.rows:
        yield (
            "*Replicated* is what we get by the paper's own method, or from its printed "
            "parameters. [claims.csv](claims.csv) has the same rows, with means in place of "
            "medians."
        )
        yield markdown.table(estimates)
    if inputs.rows:
        yield from (inputs.caption, markdown.table(inputs))


def _provenance(study: Study, run: Path) -> Iterator[str]:
    record = catalogue.study_record(run)
    inputs = record["inputs"]
    flags = f"--seed {inputs['seed']}" + (" --quick" if inputs["quick"] else "")
    yield f"```sh\nbayes-kr reanalyse {study.name} {flags} -o runs --pages reports\n```"
    cores = f" on {counted(record['workers'], 'core')}" if record["workers"] else ""
    took = "" if record["resumed"] else f" It took {record['seconds'] / 60:.1f} minutes{cores}."
    yield (
        f"The script is `{study.folder}/{study.name}.py`, of bayes-kr {inputs['version']}.{took} "
        "Each saved fit's `report.html` has all its diagnostics, and further plots."
    )
    for place, fit in catalogue.saved_fits(run).items():
        name = place.relative_to(run.parent).as_posix()
        verdict = "passed its checks" if fit["verdict"]["trusted"] else "<b>failed a check</b>"
        if cautions := fit["verdict"]["cautions"]:
            verdict += f", with {counted(len(cautions), 'caution')}"
        method = traits_of(fit).label
        yield f"<details><summary>The fit {escape(name)}, by {method}, {verdict}.</summary>"
        yield "\n".join(f"- {markdown.text(line)}" for line in _diagnostics(fit))
        yield "</details>"


def _diagnostics(fit: dict[str, Any]) -> Iterator[str]:
    for check in fit["verdict"]["checks"]:
        yield f"{check['name']}{'' if check['passed'] else ' (failed)'}: {check['finding']}"
    if generations := fit.get("abc", {}).get("generations"):
        ends = (f"{g['threshold']:.3g} ({g['prior_acceptance']:.2%})" for g in generations[-2:])
        yield f"Last thresholds, and the share of the prior's runs within: {', '.join(ends)}."
    yield from (f"Caution: {caution}" for caution in fit["verdict"]["cautions"])


def _index(pages: Sequence[_Page]) -> str:
    """The index of the pages, which gives the conclusions of each paper."""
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


def _tally_of_figures(claims: Sequence[claim_tables.Row]) -> str:
    """The tally follows a table of conclusions, so it says that it counts figures instead."""
    tally = claim_tables.tally(claims)
    return tally and f"Apart from these conclusions, the study checks single figures. {tally}"


def _paper(pages: Sequence[_Page]) -> Iterator[str]:
    yield "\n".join(_link(*page) for page in pages)
    if rows := [row for _, shown in pages for row in shown.get("conclusions", [])]:
        yield markdown.table(exhibits.as_table(pd.DataFrame(rows)))
    yield _tally_of_figures([claim for _, shown in pages for claim in shown["claims"]])


def _link(study: Study, shown: Mapping[str, Any]) -> str:
    link = f"- [{markdown.text(shown['title'])}]({study.name}/README.md)"
    return f"{link} **{markdown.text(shown['label'])}**" if shown["label"] else link
