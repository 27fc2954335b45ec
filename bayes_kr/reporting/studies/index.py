"""The index of the studies' pages: for each paper, what holds, differs and cannot be told."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from bayes_kr.analysis.studies import Study
from bayes_kr.reporting.studies import causes, markdown
from bayes_kr.reporting.wording import BLANK, as_given, number, span

_COLUMNS = {
    "supported": "Holds",
    "differs": "Differs",
    "not identified": "The data cannot tell",
}
_MARKS = {
    causes.REPRODUCED: "¹",
    causes.NOT_REPRODUCED: "²",
    causes.OTHER_DATA: "³",
    causes.NOT_TRIED: "⁴",
}


def index(pages: Sequence[tuple[Study, Mapping[str, Any]]]) -> str:
    """Each study comes with its ``title``, ``label`` and ``claims``."""
    rows = [["Paper", *_COLUMNS.values()], ["---"] * 4]
    others = []
    for paper, group in groupby(pages, lambda page: page[0].paper):
        own = list(group)
        links = [f"[{markdown.text(shown['title'])}]({s.name}/README.md)" for s, shown in own]
        if any(shown["claims"] for _, shown in own):
            cells = [_cell(own, verdict) for verdict in _COLUMNS]
            rows.append(["<br>".join([f"**{markdown.text(paper)}**", *links]), *cells])
        else:
            others += links
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    used = [f"{mark} {cause.capitalize()}." for cause, mark in _MARKS.items() if mark in table]
    labels = dict.fromkeys(shown["label"] for _, shown in pages if shown["label"])
    parts = [
        "# The reanalysis",
        *(f"**{markdown.text(label)}**" for label in labels),
        "Each figure is the paper's, and then our posterior mean with its 95% interval. A figure "
        "holds if that interval contains it, which says little where the interval is wide. "
        "The last column also counts a paper's assumptions, and figures that our data lack.",
        table,
        " ".join(used),
        f"Also: {', '.join(others)}" if others else "",
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _cell(pages: Sequence[tuple[Study, Mapping[str, Any]]], verdict: str) -> str:
    claims = [(study, claim) for study, shown in pages for claim in shown["claims"]]
    own = [(study, claim) for study, claim in claims if claim["verdict"] == verdict]
    lines = [
        _headline(study.headlines[claim["claim"]], claim)
        for study, claim in own
        if claim["claim"] in study.headlines
    ]
    return "<br>".join([*lines, f"*{len(own)} of {len(claims)} figures*"]) if own else BLANK


def _headline(words: str, claim: dict[str, Any]) -> str:
    ours = f"{number(claim['mean'])} ({span(claim['q2.5'], claim['q97.5'])})"
    mark = _MARKS.get(causes.cause(claim), "")
    return markdown.text(f"{words}: {as_given(claim['published'])}; {ours}{mark}")
