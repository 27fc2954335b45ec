"""Reading and writing the parts of a run's record that have a Python type, in format 1.

The first release stored neither a result's traits nor the identifiers of its checks. The tables
here supply them for its five methods, and must not follow later changes to those methods.
"""

from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

from bayes_kr.results.diagnostics import Check
from bayes_kr.results.fit_result import Traits

# The stored keys, in the order of the dataclasses' fields.
_TRAITS = ("draws", "continuation", "departures", "held", "effective_size", "label", "process")
_CHECK = ("id", "name", "passed", "finding", "advice")
_FIRST_METHODS: dict[str, Any] = {
    "nuts": ("mcmc", "replay", "NUTS"),
    "abc": ("weighted", "replay", "ABC"),
    "eakf": ("ensemble", "state", "the EAKF"),
    "cori": ("exact", "last_estimate", "Cori's method"),
    "least-squares": ("point", "replay", "least squares"),
}
_FIRST_CHECKS = {
    "R-hat": "r_hat",
    "Effective sample size": "ess",
    "Divergences": "divergences",
    "Solver step": "solver_step",
    "Divergence": "filter_divergence",
    "Repairs": "repairs",
    "Stability": "stability",
    "Agreement of starts": "starts_agree",
    "Infectors": "infectors",
}


def stored_traits(traits: Traits) -> dict[str, Any]:
    return dict(zip(_TRAITS, astuple(traits), strict=True))


def stored_verdict(checks: list[Check], cautions: list[str]) -> dict[str, Any]:
    """Checks judge the computation and decide trust. Cautions judge the model, and do not."""
    listed = [
        dict(zip(_CHECK, astuple(c), strict=True)) | {"passed": bool(c.passed)} for c in checks
    ]
    return {"trusted": all(c.passed for c in checks), "checks": listed, "cautions": cautions}


def failed_checks(record: Mapping[str, Any]) -> list[Check]:
    return [
        Check(one.get("id") or _FIRST_CHECKS.get(one["name"], ""), *(one[k] for k in _CHECK[1:]))
        for one in record["verdict"]["checks"]
        if not one["passed"]
    ]


def traits_of(record: Mapping[str, Any]) -> Traits:
    if stored := record.get("traits"):
        return replace(Traits(*(stored[key] for key in _TRAITS)), held=tuple(stored["held"]))
    method, model = record["method"], record["model"]
    draws, continuation, label = _FIRST_METHODS[method]
    fixed = record.get("filter", {}).get("fixed", {})
    held = tuple(record.get("held") or fixed)
    ignored = f"; {', '.join(held)} not estimated" if held else ""
    counts = "cumulative counts" if record["settings"].get("cumulative") else "counts"
    departures = {
        "abc": "summaries in place of the counts",
        "eakf": ", ".join(f"{name} fixed at {value:.3g}" for name, value in fixed.items()),
        "cori": f"Rt constant in each window, with its own prior{ignored}",
        "least-squares": f"no priors, and errors of one size in the {counts}{ignored}",
    }.get(method, "")
    declared = (
        "stochastic"
        if model["kind"] == "simulator"
        else model["declaration"]["Declaration"]["process"]
    )
    process = record.get("process") or declared or "deterministic"
    size = record.get("abc", {}).get("ess")
    return Traits(draws, continuation, departures, held, size, label, process)
