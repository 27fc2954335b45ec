"""Two tables of a study's claims: published estimates beside ours, and published inputs."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayes_kr.reporting.content import Cell, Table
from bayes_kr.reporting.formatting import BLANK, as_given, number, span
from bayes_kr.text import counted

Row = Mapping[str, Any]

MEANINGS = {
    "supported": "The published figure is inside our 95% interval, and the interval is narrow "
    "enough to test it.",
    "compatible": "The published figure is inside our 95% interval, but the interval is too wide "
    "to test it: its ends differ over threefold, or it holds a value that would reverse the "
    "paper's point.",
    "differs": "The published figure is outside our 95% interval.",
    "not identified": "The data leave our estimate at its prior, or fits to simulated data show "
    "that the estimate does not follow the true value.",
}
_TONES = {
    "supported": Cell("supported", tone="good"),
    "differs": Cell("differs", tone="bad"),
    "not identified": Cell("not identified", tone="caution"),
}
_INPUT_CHECKS = {"supported": "the same", "differs": "different", "not identified": "not checked"}
_LARGEST_MISS = 0.1


def estimates_table(claims: Sequence[Row]) -> Table:
    """The claims that have a posterior. A run that stored no medians shows its means."""
    own = _with_posterior(claims)
    centre = "q50" if all("q50" in claim for claim in own) else "mean"
    columns: dict[str, Sequence[Cell | str]] = {
        "Figure": [claim["claim"] for claim in own],
        "Verdict": [_TONES.get(claim["verdict"], claim["verdict"]) for claim in own],
        "Published": [as_given(claim["published"]) for claim in own],
        "Published interval": [*map(_published_interval, own)],
        "Replicated": [number(claim["replicated"]) for claim in own],
        f"Our {'median' if centre == 'q50' else 'mean'}": [number(claim[centre]) for claim in own],
        "Our 95% interval": [span(claim["q2.5"], claim["q97.5"]) for claim in own],
        "Note": [*map(note, own)],
    }
    shown = {name: cells for name, cells in columns.items() if set(cells) - {BLANK, ""}}
    rows = list(zip(*shown.values(), strict=True))
    return Table(list(shown), rows, tally(claims), prose=["Verdict", "Note"])


def inputs_table(claims: Sequence[Row]) -> Table:
    rows = [
        [
            claim["claim"],
            *(as_given(claim[value]) for value in ("published", "replicated")),
            _INPUT_CHECKS[claim["verdict"]],
        ]
        for claim in claims
        if claim["mean"] is None
    ]
    caption = "Checks of the inputs. They are not evidence for the paper's conclusions."
    return Table(["Input", "Published", "In our data", "Check"], rows, caption, prose=["Check"])


def tally(claims: Sequence[Row]) -> str:
    """Checks of the inputs are left out, because a copied count tests nothing."""
    own = _with_posterior(claims)
    if not own:
        return ""
    verdicts = [claim["verdict"] for claim in own]
    counts = ", ".join(f"{name} {verdicts.count(name)}" for name in MEANINGS)
    said = f"Verdicts on {counted(len(own), 'published figure')}: {counts}."
    if replicated := [claim for claim in own if claim["replicated"] is not None]:
        said += (
            f" We recomputed {len(replicated)} by the paper's method or from its printed "
            "parameters, and missed "
            f"{sum(map(_is_missed, replicated))} of those by over {_LARGEST_MISS:.0%}."
        )
    return said


def note(claim: Row) -> str:
    """Say if the replication missed, whatever the verdict. Otherwise explain any difference."""
    if _is_missed(claim):
        size = f" by {_miss(claim):.0%}" if claim["published"] else ""
        return f"Our replication misses it{size}."
    if claim["verdict"] != "differs":
        return ""
    if claim["replicated"] is None:
        return "We have no replication to compare."
    return "It replicates, so the difference comes from our model."


def _is_missed(claim: Row) -> bool:
    return claim["replicated"] is not None and _miss(claim) > _LARGEST_MISS


def _miss(claim: Row) -> float:
    """The replication's error, as a share of the published figure."""
    error = abs(claim["replicated"] - claim["published"])
    return float(error / max(abs(claim["published"]), 1e-300))


def _with_posterior(claims: Sequence[Row]) -> list[Row]:
    return [claim for claim in claims if claim["mean"] is not None]


def _published_interval(claim: Row) -> str:
    ends = [as_given(claim[end]) for end in ("published_low", "published_high")]
    return BLANK if BLANK in ends else " to ".join(ends)
