"""Declare an epidemic model once, and fit it with credible intervals.

The names imported below are the whole public interface. Each loads on first use, so that the
command line can answer without importing PyMC.
"""

import ast
import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    # To a type checker or an editor, "import x as x" says that x is public.
    from bayes_kr import filters as filters
    from bayes_kr import models as models
    from bayes_kr.analysis.claims import Claim as Claim
    from bayes_kr.analysis.comparing.comparison import compare as compare
    from bayes_kr.analysis.exhibits import Exhibit as Exhibit
    from bayes_kr.analysis.forecasting.backtests import backtest as backtest
    from bayes_kr.analysis.forecasting.forecasts import forecast as forecast
    from bayes_kr.analysis.sbc.calibration import check as check
    from bayes_kr.analysis.scenarios.interventions import Change as Change
    from bayes_kr.analysis.scenarios.simulation import scenarios as scenarios
    from bayes_kr.analysis.sensitivity import sobol as sobol
    from bayes_kr.data.cases import Cases as Cases
    from bayes_kr.data.catalogue import fetch as fetch
    from bayes_kr.data.reading import read_cases as read_cases
    from bayes_kr.errors import InputError as InputError
    from bayes_kr.inference.fitting import fit as fit
    from bayes_kr.inference.particle_filter import log_likelihood as log_likelihood
    from bayes_kr.models import individual as individual
    from bayes_kr.models.model import Model as Model
    from bayes_kr.models.simulator import Simulator as Simulator
    from bayes_kr.reporting.page import report as report
    from bayes_kr.reporting.saving import check_folder as check_folder
    from bayes_kr.reporting.saving import save as save
    from bayes_kr.results.metadata import run_record as run_record
    from bayes_kr.results.store import load as load
else:
    # At run time those imports are only read, to learn which module has each name.
    _MODULES = {
        node.names[0].asname: node.module
        for node in ast.walk(ast.parse(Path(__file__).read_bytes()))
        if isinstance(node, ast.ImportFrom) and node.names[0].asname
    }
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> Any:
        if name in ("filters", "individual", "models"):  # these are packages
            return importlib.import_module(f"{_MODULES[name]}.{name}")
        if name in _MODULES:
            return getattr(importlib.import_module(_MODULES[name]), name)
        raise AttributeError(f"module 'bayes_kr' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
