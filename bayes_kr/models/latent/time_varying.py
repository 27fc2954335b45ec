"""Evaluating a declaration's constants, covariates and interventions."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.core.arrays import Values
from bayes_kr.data.cases import Cases
from bayes_kr.models.spec.declaration import Declaration, Observation
from bayes_kr.models.spec.expressions import Expr, evaluate, names_in


def constant_value(declaration: Declaration, expression: Expr, values: Values, xp: Any) -> Any:
    """An expression of parameters, with a last axis for the patch (of length 1 if shared)."""
    return evaluate(expression, Constants(declaration, values, xp), xp)


class Constants(dict[str, Any]):
    """Parameters and what is derived from them, each worked out once, when first asked for."""

    def __init__(self, declaration: Declaration, values: Values, xp: Any) -> None:
        self._declaration, self._values, self._xp = declaration, values, xp

    def __missing__(self, name: str) -> Any:
        if name in self._declaration.derived:
            self[name] = evaluate(self._declaration.derived[name], self, self._xp)
        else:
            value = self._values[name]
            self[name] = value if self._declaration.parameters[name].axes else value[..., None]
        return self[name]


def covariate_on(declaration: Declaration, name: str, dates: pd.DatetimeIndex) -> np.ndarray:
    """A covariate on each of ``dates``. Its first value also serves for earlier dates."""
    series = declaration.covariates[name]
    latest = pd.DatetimeIndex(series.dates).searchsorted(dates, side="right") - 1
    return series.values[np.maximum(latest, 0)]


def adjustment_keys(name: str) -> tuple[str, str]:
    """Where values hold a quantity's daily scale and shift, as ``[draw, day, cell]``."""
    return f"{name} scale", f"{name} shift"


def adjustment_size(declaration: Declaration, name: str) -> int:
    is_matrix = name in declaration.parameters and declaration.parameters[name].axes == 2
    return declaration.patch_count ** (1 + is_matrix)


def trials_on(
    declaration: Declaration, observation: Observation, cases: Cases
) -> np.ndarray | None:
    """The number of trials behind each count, if the observation is binomial."""
    if observation.trials is None:
        return None
    trials, dates = declaration.inlined(observation.trials), pd.DatetimeIndex(cases.counts.index)
    known = {
        name: covariate_on(declaration, name, dates)
        if name in declaration.covariates
        else declaration.parameters[name].given
        for name in names_in(trials)
    }
    return np.broadcast_to(evaluate(trials, known), cases.counts.shape)
