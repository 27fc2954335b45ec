"""The content of the page of a fit: its sections, and what was fitted and how."""

from typing import Any

import pandas as pd

from bayes_kr.analysis.exhibits import exhibits_of
from bayes_kr.data.cases import NO_REGION
from bayes_kr.reporting import formatting
from bayes_kr.reporting.fit_view import FitView
from bayes_kr.reporting.sections import (
    abc_run,
    claim_tables,
    exhibits,
    parameters,
    predictive,
    sampling,
    sensitivity,
    summary,
    trajectories,
)


def content(fit: FitView) -> dict[str, Any]:
    record, shown = fit.record, fit.record.get("presentation", {})
    diagnostics = (sampling, abc_run, predictive, sensitivity)
    return {
        "title": shown.get("title") or _default_title(fit),
        "subtitle": _subtitle(fit),
        "label": shown.get("label", ""),
        "findings": summary.findings(fit),
        "verdict": record["verdict"],
        "claims": claim_tables.estimates_table(shown.get("claims", [])),
        "inputs": claim_tables.inputs_table(shown.get("claims", [])),
        "meanings": claim_tables.MEANINGS,
        "exhibits": [exhibits.section(one, k) for k, one in enumerate(exhibits_of(fit.result))],
        "results": [*trajectories.sections(fit), *parameters.sections(fit)],
        "diagnostics": [section for part in diagnostics for section in part.sections(fit)],
        "model": record["model"]["description"],
        "data": [(name, _data_facts(one), one["notes"]) for name, one in record["data"].items()],
        "run": _run_facts(record, fit.traits.held),
    }


def _default_title(fit: FitView) -> str:
    regions = next(iter(fit.record["data"].values()))["regions"]
    series = formatting.listed(list(fit.record["data"]))
    place = formatting.listed(regions) if len(regions) <= 3 else f"{len(regions)} regions"
    return f"Fit to {series}" if regions == [NO_REGION] else f"{place}: fit to {series}"


def _subtitle(fit: FitView) -> str:
    data, method = fit.record["data"].values(), fit.traits.label
    first, last = min(one["first_date"] for one in data), max(map(_last_day, data))
    name, dates = fit.record["model"]["name"], formatting.days(first, last)
    return f"Model {name}, fitted by {method} to data from {dates}"


def _last_day(about: dict[str, Any]) -> pd.Timestamp:
    """The last day that a series covers. A period of incidence is dated by its first day."""
    beyond = about["period_days"] - 1 if about["measures"] == "incidence" else 0
    return pd.Timestamp(about["last_date"]) + pd.Timedelta(days=beyond)


def _data_facts(about: dict[str, Any]) -> dict[str, str]:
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


def _run_facts(record: dict[str, Any], held: tuple[str, ...]) -> dict[str, str]:
    settings = (f"{k} = {v}" for k, v in record["settings"].items() if v is not None)
    facts = {
        "Method": record["method"],
        "Settings asked for": ", ".join(settings),
        "Not estimated": ", ".join(held),
        "Seed": str(record["seed"]),
        "Time taken": f"{record['seconds']:,.1f} s",
        "Versions": ", ".join(f"{name} {version}" for name, version in record["versions"].items()),
    }
    return {name: fact for name, fact in facts.items() if fact}
