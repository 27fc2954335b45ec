"""What was fitted and how, and a study's published figures beside ours."""

from typing import Any

import pandas as pd

from bayes_kr.data.reading.places import NO_REGION
from bayes_kr.reporting import wording
from bayes_kr.reporting.content import Cell, Table
from bayes_kr.reporting.fit_view import FitView
from bayes_kr.reporting.wording import BLANK, as_given, number, span

_METHODS = {
    "nuts": "NUTS",
    "least-squares": "least squares",
    "cori": "Cori's method",
    "abc": "ABC",
    "eakf": "the EAKF",
}
_VERDICTS = {
    "supported": Cell("supported", tone="good"),
    "differs": Cell("differs", tone="bad"),
    "not identified": Cell("not identified", tone="caution"),
}


def default_title(fit: FitView) -> str:
    regions = next(iter(fit.record["data"].values()))["regions"]
    series = wording.listed(list(fit.record["data"]))
    place = wording.listed(regions) if len(regions) <= 3 else f"{len(regions)} regions"
    return f"Fit to {series}" if regions == [NO_REGION] else f"{place}: fit to {series}"


def subtitle(fit: FitView) -> str:
    data, method = fit.record["data"].values(), fit.record["method"]
    first, last = min(one["first_date"] for one in data), max(map(_last_day, data))
    return (
        f"Model {fit.record['model']['name']}, fitted by {_METHODS.get(method, method)} to data "
        f"from {wording.days(first, last)}"
    )


def _last_day(about: dict[str, Any]) -> pd.Timestamp:
    """A period of incidence is dated by its first day, and runs on from there."""
    beyond = about["period_days"] - 1 if about["measures"] == "incidence" else 0
    return pd.Timestamp(about["last_date"]) + pd.Timedelta(days=beyond)


def data_facts(about: dict[str, Any]) -> dict[str, str]:
    is_incidence, period = about["measures"] == "incidence", wording.period(about["period_days"])
    facts = {
        "File": about["source"],
        "Regions": "" if about["regions"] == [NO_REGION] else ", ".join(about["regions"]),
        "Dates": wording.days(about["first_date"], _last_day(about)),
        "Measures": f"new events per {period}" if is_incidence else f"a size, every {period}",
        "Total": f"{about['total']:,.10g}" if is_incidence else "",
        "SHA-256 of the file": about["source_sha256"],
        "SHA-256 of the counts": about["counts_sha256"],
    }
    return {name: fact for name, fact in facts.items() if fact}


def run_facts(record: dict[str, Any]) -> dict[str, str]:
    settings = (f"{k} = {v}" for k, v in record["settings"].items() if v is not None)
    facts = {
        "Method": record["method"],
        "Settings asked for": ", ".join(settings),
        "Not estimated": ", ".join(record.get("held", record.get("filter", {}).get("fixed", []))),
        "Seed": str(record["seed"]),
        "Time taken": f"{record['seconds']:,.1f} s",
        "Versions": ", ".join(f"{name} {version}" for name, version in record["versions"].items()),
    }
    return {name: fact for name, fact in facts.items() if fact}


def claims_table(claims: list[dict[str, Any]]) -> Table:
    rows = []
    for claim in claims:
        ends = [as_given(claim[end]) for end in ("published_low", "published_high")]
        is_count = claim["mean"] is None
        rows.append(
            [
                Cell(claim["claim"]),
                _VERDICTS.get(claim["verdict"], Cell(claim["verdict"])),
                Cell(as_given(claim["published"]), "" if BLANK in ends else " to ".join(ends)),
                Cell((as_given if is_count else number)(claim["replicated"])),
                Cell(
                    number(claim["mean"]), "" if is_count else span(claim["q2.5"], claim["q97.5"])
                ),
            ]
        )
    columns = ["Claim", "Verdict", "Published", "Replicated", "Posterior mean, 95% interval"]
    verdicts = [claim["verdict"] for claim in claims]
    tally = "; ".join(f"{name}: {verdicts.count(name)}" for name in _VERDICTS)
    return Table(columns, rows, tally.capitalize(), prose=["Verdict"])
