"""A declaration's parameters, walks and series on a timeline, whatever process they drive."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayes_kr.core.contract import Labelled, Survey, Timeline, Values, Variable
from bayes_kr.core.priors import Prior
from bayes_kr.errors import InputError
from bayes_kr.models.spec.declaration import MOBILITY, Declaration, RandomWalk
from bayes_kr.models.spec.expressions import Expr, evaluate, names_in

_STANDARD_NORMAL = Prior("Normal", {"mu": 0.0, "sigma": 1.0})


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
    """A supplied series on each of ``dates``. Its first value also serves for earlier dates."""
    series = declaration.covariates[name]
    latest = pd.DatetimeIndex(series.dates).searchsorted(dates, side="right") - 1
    return series.values[np.maximum(latest, 0)]


def adjustment_keys(name: str) -> tuple[str, str]:
    """Where values hold a quantity's daily scale and shift, as ``[draw, day, cell]``."""
    return f"{name} scale", f"{name} shift"


def adjustment_size(declaration: Declaration, name: str) -> int:
    is_matrix = name in declaration.parameters and declaration.parameters[name].axes == 2
    return declaration.patch_count ** (1 + is_matrix)


def draw_count(values: Values) -> int:
    return len(next(iter(values.values()))) if values else 1


class Dynamics:
    """A scenario scales and shifts the ``adjusted`` ones day by day."""

    is_stochastic = False
    survey: Survey | None = None

    def __init__(
        self,
        declaration: Declaration,
        timeline: Timeline,
        regions: list[str],
        adjusted: Collection[str] = (),
    ) -> None:
        self.declaration, self.timeline, self._adjusted = declaration, timeline, adjusted
        self.compartments = declaration.compartments
        self._patches = declaration.patch_count
        self.coords: dict[str, Any] = {"region": regions}
        self.variables: dict[str, Variable] = {}
        self.fixed: dict[str, np.ndarray] = {}

        dispersions = {o.dispersion for o in declaration.observations.values()} - {None}
        noise = {s.name for d in dispersions for s in declaration.inlined(d).free_symbols}
        for name, parameter in declaration.parameters.items():
            dims, shape = ("region",) * parameter.axes, (self._patches,) * parameter.axes
            if isinstance(parameter.given, Prior):
                self.variables[name] = Variable(parameter.given, dims, shape, None, name in noise)
            else:
                self.fixed[name] = np.broadcast_to(parameter.given, shape).copy()
        for name, walk in declaration.walks.items():
            self._add_steps(name, walk)
        # A survey's trials are needed on its own dates only, imports are zero outside theirs,
        # and commuting stays as it was last seen.
        exempt = declaration.renewal.names if declaration.renewal else set()
        exempt |= {MOBILITY} if declaration.commuting else set()
        for name in sorted(declaration.covariates.keys() & declaration.names_read_daily() - exempt):
            self._check_covered(name)

    def _add_steps(self, name: str, walk: RandomWalk) -> None:
        count = self._step_of_day(walk)[-1] + 1
        reached = pd.date_range(
            self.timeline.dates[1], periods=count + 1, freq=f"{self.days_a_step(walk)}D"
        )
        self.coords[f"{name}_date"] = reached[1:]
        dims, shape = (f"{name}_date", "region"), (count, self._patches)
        axes, origin = 1 + walk.per_patch, walk.initial.name if walk.initial.is_Symbol else None
        self.variables[f"{name}_steps"] = Variable(
            _STANDARD_NORMAL, dims[:axes], shape[:axes], scale=walk.step_sd, origin=origin
        )

    def days_a_step(self, walk: RandomWalk) -> int:
        return walk.days_a_step(self.timeline.period_days)

    def _step_of_day(self, walk: RandomWalk) -> np.ndarray:
        return np.maximum(np.arange(self.timeline.days) - 1, 0) // self.days_a_step(walk)

    def _check_covered(self, name: str) -> None:
        given = pd.DatetimeIndex(self.declaration.covariates[name].dates)
        spacing = np.diff(given).max() if len(given) > 1 else pd.Timedelta(days=1)
        first, last = self.timeline.origin + pd.Timedelta(days=1), self.timeline.dates[-1]
        if given[0] > first or given[-1] + spacing <= last:
            raise InputError(
                f"The series {name!r} runs from {given[0]:%Y-%m-%d} to {given[-1]:%Y-%m-%d}, but "
                f"the model needs it from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
            )

    def daily_inputs(self, values: Values, xp: Any) -> dict[str, Any]:
        """Walks, supplied series and adjustments, ``[..., day, patch]``; constant within a day."""
        inputs = {}
        for name, walk in self.declaration.walks.items():
            steps = (
                values[f"{name}_steps"] if walk.per_patch else values[f"{name}_steps"][..., None]
            )
            initial = xp.atleast_1d(constant_value(self.declaration, walk.initial, values, xp))
            if walk.reversion:
                count = self._step_of_day(walk)[-1] + 1
                steps = _reverting(steps, xp.log(initial)[..., None, :], walk.reversion, count)
            # Each step is spread evenly over its days, and the first day has the initial value.
            share = np.minimum(np.arange(self.timeline.days), 1)[:, None] / self.days_a_step(walk)
            change = xp.cumsum(steps[..., self._step_of_day(walk), :] * share, axis=-2)
            inputs[name] = initial[..., None, :] * xp.exp(change)
        adjustments = {k: values[k] for name in self._adjusted for k in adjustment_keys(name)}
        return inputs | self.covariates | adjustments

    @cached_property
    def covariates(self) -> dict[str, np.ndarray]:
        """Each supplied series, ``[day, patch]``."""
        days = self.timeline.dates[1:]
        return {
            name: covariate_on(self.declaration, name, days) for name in self.declaration.covariates
        }

    def by_day(
        self, expression: Expr, values: Values, inputs: Values, xp: Any, adjusted: bool = True
    ) -> Any:
        """An expression without compartments, which broadcasts to ``[..., day, patch]``."""

        def of_name(name: str) -> Any:
            if name in self.declaration.derived:
                found = of_expression(self.declaration.derived[name])
            elif name in inputs:
                found = inputs[name]
            else:
                found = Constants(self.declaration, values, xp)[name][..., None, :]
            if not (adjusted and name in self._adjusted):
                return found
            scale, shift = (inputs[key] for key in adjustment_keys(name))
            return found * scale + shift

        def of_expression(part: Expr) -> Any:
            return evaluate(part, {name: of_name(name) for name in names_in(part)}, xp)

        return of_expression(expression)

    def derived(self, values: Values) -> Labelled:
        draws = draw_count(values)
        found: Labelled = {}
        for name, expression in self.declaration.derived.items():
            if self.declaration.is_constant(expression):
                value = constant_value(self.declaration, expression, values, np)
                value = np.broadcast_to(value, (draws, self._patches))
                per_patch = self._patches > 1 and self.declaration.is_per_patch(expression)
                found[name] = (("region",), value) if per_patch else ((), value[:, 0])
        return found


def _reverting(steps: Any, first_level: Any, reversion: float, count: int) -> Any:
    """The changes in a level that takes ``steps``, ``[..., step, patch]``, and reverts to zero."""
    kept = (1 - reversion) ** np.arange(count)
    of_earlier_steps = linalg.toeplitz(np.append(0, kept[:-1]), np.zeros(count))
    return steps - reversion * (of_earlier_steps @ steps + kept[:, None] * first_level)
