"""Declare an epidemic model once, and fit it with credible intervals.

The names below are the whole public interface. Each loads on first use, so that the command line
can answer without importing PyMC.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayes_kr import filters, models
    from bayes_kr.analysis.claims import Claim
    from bayes_kr.analysis.comparing.comparison import compare
    from bayes_kr.analysis.exhibits import Exhibit
    from bayes_kr.analysis.forecasting.backtests import backtest
    from bayes_kr.analysis.forecasting.forecasts import forecast
    from bayes_kr.analysis.sbc.calibration import check
    from bayes_kr.analysis.scenarios.interventions import Change
    from bayes_kr.analysis.scenarios.simulation import scenarios
    from bayes_kr.analysis.sensitivity.sobol import sobol
    from bayes_kr.data.cases import Cases
    from bayes_kr.data.catalogue import fetch
    from bayes_kr.data.reading import read_cases
    from bayes_kr.errors import InputError
    from bayes_kr.inference.fitting import fit
    from bayes_kr.inference.particle_filter import log_likelihood
    from bayes_kr.models import individual
    from bayes_kr.models.model import Model
    from bayes_kr.models.simulator import Simulator
    from bayes_kr.reporting.page import report
    from bayes_kr.reporting.saving import check_folder, save
    from bayes_kr.results.metadata import run_record
    from bayes_kr.results.store import load

__all__ = [
    "Cases",
    "Change",
    "Claim",
    "Exhibit",
    "InputError",
    "Model",
    "Simulator",
    "backtest",
    "check",
    "check_folder",
    "compare",
    "fetch",
    "filters",
    "fit",
    "forecast",
    "individual",
    "load",
    "log_likelihood",
    "models",
    "read_cases",
    "report",
    "run_record",
    "save",
    "scenarios",
    "sobol",
]

_PACKAGES = {"filters": "filters", "individual": "models.individual", "models": "models"}
_HOMES = {
    "Cases": "data.cases",
    "Change": "analysis.scenarios.interventions",
    "Claim": "analysis.claims",
    "Exhibit": "analysis.exhibits",
    "InputError": "errors",
    "Model": "models.model",
    "Simulator": "models.simulator",
    "backtest": "analysis.forecasting.backtests",
    "check": "analysis.sbc.calibration",
    "check_folder": "reporting.saving",
    "compare": "analysis.comparing.comparison",
    "fetch": "data.catalogue",
    "fit": "inference.fitting",
    "forecast": "analysis.forecasting.forecasts",
    "load": "results.store",
    "log_likelihood": "inference.particle_filter",
    "read_cases": "data.reading",
    "report": "reporting.page",
    "run_record": "results.metadata",
    "save": "reporting.saving",
    "scenarios": "analysis.scenarios.simulation",
    "sobol": "analysis.sensitivity.sobol",
}


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"bayes_kr.{_PACKAGES[name]}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"bayes_kr.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'bayes_kr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
