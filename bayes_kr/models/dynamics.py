"""A declared compartment model on a timeline: from parameter values to solutions."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.errors import InputError
from bayes_kr.models.backends import NUMPY, Backend
from bayes_kr.models.declaration import Declaration, RandomWalk
from bayes_kr.models.equations import Equations
from bayes_kr.models.expressions import TIME, Expr, evaluate, symbol
from bayes_kr.models.kernel.compiled import Grid, Kernel
from bayes_kr.models.priors import Prior
from bayes_kr.models.protocol import Labelled, Timeline, Unknown, Values
from bayes_kr.models.reproduction import NextGeneration

DEFAULT_STEPS_PER_DAY = 2
_STANDARD_NORMAL = Prior("Normal", {"mu": 0.0, "sigma": 1.0})


def constant_value(declaration: Declaration, expression: Expr, values: Values, xp: Any) -> Any:
    """An expression of parameters, with a last axis for the patch (of length 1 if shared)."""
    return evaluate(declaration.inlined(expression), _with_patch_axis(declaration, values), xp)


def _with_patch_axis(declaration: Declaration, values: Values) -> dict[str, Any]:
    return {
        name: values[name] if parameter.axes else values[name][..., None]
        for name, parameter in declaration.parameters.items()
    }


def series_on(declaration: Declaration, name: str, dates: pd.DatetimeIndex) -> np.ndarray:
    """A supplied series on each of ``dates``. Its first value also serves for earlier dates."""
    series = declaration.series[name]
    latest = pd.DatetimeIndex(series.dates).searchsorted(dates, side="right") - 1
    return series.values[np.maximum(latest, 0)]


class CompartmentDynamics:
    def __init__(self, declaration: Declaration, timeline: Timeline, regions: list[str]) -> None:
        self.declaration, self.timeline = declaration, timeline
        self.steps_per_day = DEFAULT_STEPS_PER_DAY
        self._equations = Equations(declaration)
        self._patches = declaration.patch_count
        self.compartments = declaration.compartments
        # Built now, so that a model without a reproduction number is refused before it is fitted.
        infects = any(flow.infection for flow in declaration.flows)
        self._next_generation = NextGeneration(self._equations) if infects else None
        self.coords: dict[str, Any] = {"region": regions}
        self.unknowns: dict[str, Unknown] = {}
        self.fixed: dict[str, np.ndarray] = {}

        dispersions = {o.dispersion for o in declaration.observations.values()} - {None}
        noise = {s.name for d in dispersions for s in declaration.inlined(d).free_symbols}
        for name, parameter in declaration.parameters.items():
            dims, shape = ("region",) * parameter.axes, (self._patches,) * parameter.axes
            if isinstance(parameter.given, Prior):
                self.unknowns[name] = Unknown(parameter.given, dims, shape, None, name in noise)
            else:
                self.fixed[name] = np.broadcast_to(parameter.given, shape).copy()
        for name, walk in declaration.walks.items():
            self._add_steps(name, walk)
        for name in filter(self._is_read, declaration.series):
            self._check_covered(name)

    def _add_steps(self, name: str, walk: RandomWalk) -> None:
        count = self._step_of_day(walk)[-1] + 1
        reached = pd.date_range(
            self.timeline.dates[1], periods=count + 1, freq=f"{self._every(walk)}D"
        )
        self.coords[f"{name}_date"] = reached[1:]
        dims, shape = (f"{name}_date", "region"), (count, self._patches)
        axes, origin = 1 + walk.per_patch, walk.initial.name if walk.initial.is_Symbol else None
        self.unknowns[f"{name}_steps"] = Unknown(
            _STANDARD_NORMAL, dims[:axes], shape[:axes], scale=walk.step_sd, origin=origin
        )

    def _every(self, walk: RandomWalk) -> int:
        return walk.days_a_step(self.timeline.period_days)

    def _step_of_day(self, walk: RandomWalk) -> np.ndarray:
        return np.maximum(np.arange(self.timeline.days) - 1, 0) // self._every(walk)

    def _check_covered(self, name: str) -> None:
        given = pd.DatetimeIndex(self.declaration.series[name].dates)
        spacing = np.diff(given).max() if len(given) > 1 else pd.Timedelta(days=1)
        first, last = self.timeline.origin + pd.Timedelta(days=1), self.timeline.dates[-1]
        if given[0] > first or given[-1] + spacing <= last:
            raise InputError(
                f"The series {name!r} runs from {given[0]:%Y-%m-%d} to {given[-1]:%Y-%m-%d}, but "
                f"the model needs it from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
            )

    def _is_read(self, name: str) -> bool:
        """Whether the epidemic itself depends on it, and not just a survey's number of trials."""
        read = [flow.rate for flow in self.declaration.flows]
        for observation in self.declaration.observations.values():
            read += [e for e in (observation.fraction, observation.size) if e is not None]
        return any(self.declaration.inlined(e).has(symbol(name)) for e in read)

    def with_steps(self, steps_per_day: int) -> "CompartmentDynamics":
        self._kernel  # noqa: B018 - generated once, and shared with the copy
        changed = copy.copy(self)
        changed.steps_per_day = steps_per_day
        return changed

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel.of(self._equations)

    @property
    def _grid(self) -> Grid:
        return Grid(-self.timeline.lead, self.timeline.days, self.steps_per_day)

    def signals(self, values: Values, backend: Backend) -> dict[str, Any]:
        if backend is NUMPY:
            signals, _ = self._kernel.solve(self._grid, *self._arrays(values))
        else:
            signals = self._symbolic_solution(values, backend.xp)
        return {name: signals[..., slots] for name, slots in self._equations.signal_slots.items()}

    def _symbolic_solution(self, values: Values, pt: Any) -> Any:
        from bayes_kr.models.kernel.op import Solve

        ordered = list(self._equations.parameter_slots)
        estimated = [pt.atleast_1d(values[name]) for name in ordered if name in self.unknowns]
        fixed = [np.ravel(values[name]) for name in ordered if name in self.fixed]
        parameters = pt.concatenate([*estimated, np.concatenate([np.empty(0), *fixed])])
        inputs = list(self._daily_inputs(values, pt).values()) or [
            np.empty((self.timeline.days, 0))
        ]
        solve = Solve(self._kernel, self._grid)
        return solve.make_node(parameters, pt.concatenate(inputs, axis=-1)).outputs[0]

    def _arrays(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's two arguments, for every draw."""
        draws, days = _draw_count(values), self.timeline.days
        parameters = [values[name].reshape(draws, -1) for name in self._equations.parameter_slots]
        inputs = [
            np.broadcast_to(daily, (draws, *daily.shape[-2:]))
            for daily in self._daily_inputs(values, np).values()
        ]
        return (
            np.concatenate([np.empty((draws, 0)), *parameters], axis=-1),
            np.concatenate([np.empty((draws, days, 0)), *inputs], axis=-1),
        )

    def _daily_inputs(self, values: Values, xp: Any) -> dict[str, Any]:
        """Random walks and supplied series, ``[..., day, patch]``; constant within a day."""
        inputs = {}
        for name, walk in self.declaration.walks.items():
            steps = (
                values[f"{name}_steps"] if walk.per_patch else values[f"{name}_steps"][..., None]
            )
            # Each step is spread evenly over its days, and the first day has the initial value.
            share = np.minimum(np.arange(self.timeline.days), 1)[:, None] / self._every(walk)
            change = xp.cumsum(steps[..., self._step_of_day(walk), :] * share, axis=-2)
            initial = xp.atleast_1d(constant_value(self.declaration, walk.initial, values, xp))
            inputs[name] = initial[..., None, :] * xp.exp(change)
        for name in self.declaration.series:
            inputs[name] = series_on(self.declaration, name, self.timeline.dates[1:])
        return inputs

    def derived(self, values: Values) -> Labelled:
        draws = _draw_count(values)
        found: Labelled = {}
        for name, expression in self.declaration.derived.items():
            if self.declaration.is_constant(expression):
                value = constant_value(self.declaration, expression, values, np)
                value = np.broadcast_to(value, (draws, self._patches))
                per_patch = self._patches > 1 and self.declaration.is_per_patch(expression)
                found[name] = (("region",), value) if per_patch else ((), value[:, 0])
        if self._next_generation:
            parameters, inputs = self._arrays(values)
            slots = _slots(p=parameters, u=inputs[:, 0]) | {TIME.name: -self.timeline.lead}
            initial = [np.broadcast_to(evaluate(e, slots), draws) for e in self._equations.initial]
            state = self._next_generation.all_susceptible(np.stack(initial, axis=-1))
            alone, whole = self._next_generation.numbers(slots | _slots(y=state), (draws,))
            found["R0"] = ((), whole)
            if self._patches > 1:
                found["R0_local"] = (("region",), alone)
        return found

    def trajectories(self, values: Values) -> Labelled:
        parameters, inputs = self._arrays(values)
        signals, states = self._kernel.solve(self._grid, parameters, inputs)
        shape = states.shape[:2]
        inputs = inputs[:, np.maximum(np.arange(shape[1]) - 1, 0)]
        slots = _slots(p=parameters[:, None], u=inputs, y=states)
        slots[TIME.name] = np.arange(shape[1]) - float(self.timeline.lead)

        found: Labelled = {}
        declared = self.declaration
        varying = [name for name, e in declared.derived.items() if not declared.is_constant(e)]
        for name in (*declared.compartments, *declared.walks, *declared.series, *varying):
            in_patches = (self._equations.in_patch(symbol(name), k) for k in range(self._patches))
            by_patch = [np.broadcast_to(evaluate(e, slots), shape) for e in in_patches]
            found[name] = (("date", "region"), np.stack(by_patch, axis=-1))
        if self._next_generation:
            infections = signals[..., self._equations.signal_slots["infections"]]
            alone, whole = self._next_generation.numbers(slots, shape)
            found |= {
                "infections": (("date", "region"), infections),
                "rt": (("date", "region"), alone),
            }
            if self._patches > 1:
                found["rt_overall"] = (("date",), whole)
        return found


def _draw_count(values: Values) -> int:
    return len(next(iter(values.values()))) if values else 1


def _slots(**arrays: np.ndarray) -> dict[str, Any]:
    """``p=array`` as ``{"p0": array[..., 0], ...}``, the symbols that equations are written in."""
    return {
        f"{letter}{k}": array[..., k]
        for letter, array in arrays.items()
        for k in range(array.shape[-1])
    }
