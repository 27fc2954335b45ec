"""The page of a comparison, a calibration check, a forecast or a backtest."""

from typing import Any, NamedTuple

from bayes_kr.analysis.result import Analysis
from bayes_kr.reporting.sections import exhibits


class _Words(NamedTuple):
    subtitle: str
    trusted: str
    doubted: str
    scope: str


_WORDS = {
    "comparison": _Words(
        "Several fits to the same counts",
        "Every run passed its own checks.",
        "At least one run here is not to be trusted.",
        "Methods that agree may share a wrong model. To see which has honest intervals, use "
        "bayes-kr check.",
    ),
    "check": _Words(
        "Simulation-based calibration",
        "The method passed.",
        "The method failed calibration.",
        "This tests the method on data from the prior. It does not test whether the model "
        "describes real data.",
    ),
    "forecast": _Words(
        "A forecast from a saved run",
        "The fit behind this forecast passed its checks.",
        "Do not trust this forecast yet.",
        "The model knows of no coming policy, holiday or variant. To see how it has done before, "
        "use bayes-kr backtest.",
    ),
    "backtest": _Words(
        "Forecasts from past dates, against what happened",
        "The forecasts are scored.",
        "Do not trust these scores.",
        "Each forecast saw only counts dated up to its origin, but as they stand now, after any "
        "later correction. Forecasts that overlap in time are not independent tests.",
    ),
}


def verdict(analysis: Analysis) -> str:
    words = _WORDS[analysis.kind]
    return words.trusted if analysis.trusted else words.doubted


def content(analysis: Analysis) -> dict[str, Any]:
    shown = ("title", "label", "findings", "cautions", "doubts")
    return {name: getattr(analysis, name) for name in shown} | {
        "subtitle": _WORDS[analysis.kind].subtitle,
        "verdict": verdict(analysis),
        "scope": _WORDS[analysis.kind].scope,
        "results": [exhibits.section(one, k) for k, one in enumerate(analysis.exhibits)],
    }
