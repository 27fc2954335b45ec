"""The latent epidemic of a declared model: what every kind of dynamics shares and must give."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from bayes_kr.core.arrays import Labelled, Values, draw_count
from bayes_kr.core.backends import Backend
from bayes_kr.core.contract import RenewalTerms
from bayes_kr.core.priors import Prior
from bayes_kr.core.timeline import DAY, Timeline
from bayes_kr.core.variables import Variable
from bayes_kr.errors import InputError
from bayes_kr.models.latent.random_walk import Walk
from bayes_kr.models.latent.time_varying import (
    Constants,
    adjustment_keys,
    constant_value,
    covariate_on,
)
from bayes_kr.models.spec.declaration import MOBILITY, Declaration
from bayes_kr.models.spec.expressions import Expr, evaluate, names_in


class Dynamics(ABC):
    """A declaration's parameters, walks and covariates on a timeline, and the epidemic they drive.

    A scenario scales and shifts the ``adjusted`` quantities day by day.
    """

    # The ODE solver's steps in a day, or zero if there is no solver.
    steps_per_day = 0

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
        noise |= {walk.step_sd for walk in declaration.walks.values()}
        for name, parameter in declaration.parameters.items():
            dims, shape = ("region",) * parameter.axes, (self._patches,) * parameter.axes
            if isinstance(parameter.given, Prior):
                role: Any = "noise_scale" if name in noise else "parameter"
                self.variables[name] = Variable(parameter.given, dims, shape, role)
            else:
                self.fixed[name] = np.broadcast_to(parameter.given, shape).copy()
        self.walks = {
            name: Walk(name, walk, timeline, self._patches)
            for name, walk in declaration.walks.items()
        }
        for walk in self.walks.values():
            self.variables[walk.steps_name] = walk.variable
            self.coords |= walk.coords
        # A survey's trials are needed on its own dates only, imports are zero outside theirs,
        # and commuting stays as it was last seen.
        exempt = declaration.renewal.names if declaration.renewal else set()
        exempt |= {MOBILITY} if declaration.commuting else set()
        for name in sorted(declaration.covariates.keys() & declaration.names_read_daily() - exempt):
            self._validate_covered(name)

    @abstractmethod
    def outputs(self, values: Values, backend: Backend) -> dict[str, Any]:
        """Infections, and the latent count behind each series, as ``[..., row, region]``."""

    @abstractmethod
    def trajectories(self, values: Values) -> Labelled:
        """Quantities with a value on each row of the timeline, such as Rt."""

    def with_steps(self, steps_per_day: int) -> Self:
        return self

    def renewal_terms(self, values: Values) -> RenewalTerms:
        raise NotImplementedError

    def _validate_covered(self, name: str) -> None:
        given = pd.DatetimeIndex(self.declaration.covariates[name].dates)
        spacing = np.diff(given).max() if len(given) > 1 else DAY
        first, last = self.timeline.origin + DAY, self.timeline.dates[-1]
        if given[0] > first or given[-1] + spacing <= last:
            raise InputError(
                f"The series {name!r} runs from {given[0]:%Y-%m-%d} to {given[-1]:%Y-%m-%d}, but "
                f"the model needs it from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
            )

    def daily_inputs(self, values: Values, xp: Any) -> dict[str, Any]:
        """Walks, covariates and adjustments, ``[..., day, patch]``; constant within a day."""
        inputs = {
            name: walk.path(self.constant(walk.declared.initial, values, xp), values, xp)
            for name, walk in self.walks.items()
        }
        adjustments = {k: values[k] for name in self._adjusted for k in adjustment_keys(name)}
        return inputs | self.covariates | adjustments

    @cached_property
    def covariates(self) -> dict[str, np.ndarray]:
        """Each covariate, ``[day, patch]``."""
        days = self.timeline.dates[1:]
        return {
            name: covariate_on(self.declaration, name, days) for name in self.declaration.covariates
        }

    def covariates_on(self, day: int) -> dict[str, np.ndarray]:
        return {name: daily[day : day + 1] for name, daily in self.covariates.items()}

    def constant(self, expression: Expr, values: Values, xp: Any = np) -> Any:
        return constant_value(self.declaration, expression, values, xp)

    def by_day(
        self, expression: Expr, values: Values, inputs: Values, xp: Any, adjusted: bool = True
    ) -> Any:
        """An expression without compartments, which broadcasts to ``[..., day, patch]``."""
        # Recursive closures would form a cycle, and keep a filter's records until it is collected.
        known = {}
        for name in names_in(expression):
            if name in self.declaration.derived:
                definition = self.declaration.derived[name]
                known[name] = self.by_day(definition, values, inputs, xp, adjusted)
            elif name in inputs:
                known[name] = inputs[name]
            else:
                known[name] = Constants(self.declaration, values, xp)[name][..., None, :]
            if adjusted and name in self._adjusted:
                scale, shift = (inputs[key] for key in adjustment_keys(name))
                known[name] = known[name] * scale + shift
        return evaluate(expression, known, xp)

    def derived(self, values: Values) -> Labelled:
        draws = draw_count(values)
        found: Labelled = {}
        for name, expression in self.declaration.derived.items():
            if self.declaration.is_constant(expression):
                value = self.constant(expression, values)
                value = np.broadcast_to(value, (draws, self._patches))
                per_patch = self._patches > 1 and self.declaration.is_per_patch(expression)
                found[name] = (("region",), value) if per_patch else ((), value[:, 0])
        return found


class Stepper(Protocol):
    """Moves many members through time. ``cells`` is an array of its own design, members last.

    ``totals`` are ``[quantity, region, member]``: the compartments, then anything else it carries.
    ``values`` and ``inputs`` (walks and covariates by day) have the member first, like draws.
    """

    # Whether each region's number of people is free of births and deaths.
    is_closed: bool
    is_stochastic: bool
    quantity_count: int

    def rates(self, values: Values, inputs: Values, days: int) -> tuple[np.ndarray, ...]:
        """What ``start`` and ``advance`` need for so many days, each with the member first."""

    def start(
        self, values: Values, rates: Any, rng: np.random.Generator
    ) -> tuple[np.ndarray, Values]:
        """The initial cells, and each latent output, ``[region, member]``."""

    def advance(
        self, cells: np.ndarray, first_day: int, rates: Any, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Change ``cells`` in place, and return the latent outputs and the totals of each day."""

    def totals(self, cells: np.ndarray) -> np.ndarray: ...

    def set_totals(self, cells: np.ndarray, totals: np.ndarray, rng: np.random.Generator) -> None:
        """The totals must be possible: not negative, with the same sums, and whole if need be."""

    def paths(
        self, values: Values, inputs: Values, totals: np.ndarray, outputs: Values
    ) -> Labelled:
        """Trajectories. Arguments start ``[draw, row]``, as a filter changes parameters too."""

    def with_steps(self, steps_per_day: int) -> Self: ...
