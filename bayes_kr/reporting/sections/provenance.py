"""What was fitted, and how."""

from typing import Any

import pandas as pd

from bayes_kr.data.cases import NO_REGION
from bayes_kr.reporting import formatting
from bayes_kr.reporting.fit_view import FitView
from bayes_kr.results.format_1 import traits_of


def default_title(fit: FitView) -> str:
    regions = next(iter(fit.record["data"].values()))["regions"]
    series = formatting.listed(list(fit.record["data"]))
    place = formatting.listed(regions) if len(regions) <= 3 else f"{len(regions)} regions"
    return f"Fit to {series}" if regions == [NO_REGION] else f"{place}: fit to {series}"


def subtitle(fit: FitView) -> str:
    data, method = fit.record["data"].values(), traits_of(fit.record).label
    first, last = min(one["first_date"] for one in data), max(map(_last_day, data))
    return (
        f"Model {fit.record['model']['name']}, fitted by {method} to data "
        f"from {formatting.days(first, last)}"
    )


def _last_day(about: dict[str, Any]) -> pd.Timestamp:
    """A period of incidence is dated by its first day, and runs on from there."""
    beyond = about["period_days"] - 1 if about["measures"] == "incidence" else 0
    return pd.Timestamp(about["last_date"]) + pd.Timedelta(days=beyond)


def data_facts(about: dict[str, Any]) -> dict[str, str]:
    is_incidence, period = about["measures"] == "incidence", formatting.period(about["period_days"])
    facts = {
        "File": about["source"],
        "Regions": "" if about["regions"] == [NO_REGION] else ", ".join(about["regions"]),
        "Dates": formatting.days(about["first_date"], _last_day(about)),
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
