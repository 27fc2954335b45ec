"""A declared model joined to its data: latent dynamics, and the observations of them."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayes_kr.core.arrays import Grids, Labelled, Values, draw_count
from bayes_kr.core.backends import NUMPY, Backend
from bayes_kr.core.contract import BoundModel, RenewalTerms, Simulation
from bayes_kr.core.timeline import DataSeries
from bayes_kr.errors import InputError
from bayes_kr.models.latent.dynamics import Dynamics, Stepper
from bayes_kr.models.latent.stochastic import StochasticPaths
from bayes_kr.models.observation.process import ObservedSeries
from bayes_kr.models.observation.survey import Survey
from bayes_kr.models.state_space import AdjustableStateSpace, StateSpace

if TYPE_CHECKING:
    import pymc as pm

# Bounds the memory that a long series needs while it is solved.
_DRAWS_AT_ONCE = 500


@dataclass(eq=False)
class BoundDeclaration(BoundModel):
    """It is its own ``likelihood`` and ``gradient``, which are the whole-path view."""

    dynamics: Dynamics
    series: list[ObservedSeries]
    survey: Survey | None = None
    is_stochastic: bool = False
    stepper_type: Callable[[Any, bool], Stepper] | None = None

    batch_size = 250

    def __post_init__(self) -> None:
        dynamics = self.dynamics
        self.timeline, self.fixed = dynamics.timeline, dynamics.fixed
        self.variables, self.coords = dict(dynamics.variables), dict(dynamics.coords)
        for one in self.series:
            self.variables |= one.variables
            self.coords |= one.coords
        self.steps_per_day = 0 if self.is_stochastic else dynamics.steps_per_day
        # ABC's checkpoints store this text.
        fixed = {name: value.tolist() for name, value in self.fixed.items()}
        self.identity = repr((fixed, self.steps_per_day, self.is_stochastic))
        self._epidemic = StochasticPaths(dynamics, self.stepper) if self.is_stochastic else dynamics

    def with_steps(self, steps_per_day: int) -> Self:
        if not self.steps_per_day:
            return self
        return replace(self, dynamics=self.dynamics.with_steps(steps_per_day))

    @cached_property
    def stepper(self) -> Stepper:
        assert self.stepper_type is not None
        return self.stepper_type(self.dynamics, self.is_stochastic)

    @property
    def likelihood(self) -> Self:
        return self

    @property
    def gradient(self) -> Self:
        return self

    @cached_property
    def markov(self) -> StateSpace:
        return StateSpace(self.dynamics, self.stepper, self.series, self.survey)

    @cached_property
    def adjustable(self) -> AdjustableStateSpace:
        return AdjustableStateSpace(self.dynamics, self.stepper, self.series, self.survey)

    @property
    def renewal(self) -> RenewalTerms:
        return self.dynamics.renewal_terms(self.completed(self.prior_medians()))

    def observed_layout(self, series: DataSeries) -> dict[str, Any]:
        """If all the series fill one grid of dates and regions, they keep those dimensions."""
        dates = series.dates[series.is_observed.any(axis=1)]
        for one in self.series:
            has_any, has_all = one.is_observed.any(axis=1), one.is_observed.all(axis=1)
            if (has_any != has_all).any() or not one.dates[has_any].equals(dates):
                return super().observed_layout(series)
        return {"date": dates, "region": series.regions}

    def simulate(self, draws: Values, rng: np.random.Generator) -> Generator[Simulation]:
        expected, values = self.expected(draws), self.completed(draws)
        with np.errstate(all="ignore"):
            data = {one.name: one.draw(expected[one.name], values, rng) for one in self.series}
        yield Simulation(data)

    def expected(self, draws: Values) -> Grids:
        found = self.incidences(draws)
        return {one.name: found[one.name] for one in self.series}

    def incidences(self, draws: Values) -> Grids:
        """Like ``expected``, and with ``infections`` from the first day on if there are any."""

        def of_batch(values: Values) -> Grids:
            latent = self._epidemic.outputs(values, NUMPY)
            found = {s.name: s.expected(latent[s.name], values, NUMPY) for s in self.series}
            if "infections" in latent:
                found["infections"] = latent["infections"][:, self.timeline.lead + 1 :]
            return found

        return self._in_batches(of_batch, draws)

    def log_likelihood(self, draws: Values) -> dict[str, np.ndarray]:
        def of_batch(values: Values) -> dict[str, np.ndarray]:
            latent = self._epidemic.outputs(values, NUMPY)
            found = {
                one.name: one.log_likelihood(one.expected(latent[one.name], values, NUMPY), values)
                for one in self.series
            }
            for name, term in self._auxiliary_terms(latent, values, NUMPY).items():
                found[name] = np.broadcast_to(term, draw_count(values))[:, None]
            return {name: np.where(np.isnan(term), -np.inf, term) for name, term in found.items()}

        return self._in_batches(of_batch, draws)

    def total_log_likelihood(self, draws: Values) -> np.ndarray:
        return np.sum([each.sum(axis=1) for each in self.log_likelihood(draws).values()], axis=0)

    def auxiliary_log_likelihood(self, draws: Values) -> np.ndarray:
        values = self.completed(draws)
        with np.errstate(all="ignore"):
            latent = self._epidemic.outputs(values, NUMPY) if self.survey else {}
            terms = self._auxiliary_terms(latent, values, NUMPY)
        return sum(terms.values(), np.zeros(draw_count(values)))

    def _auxiliary_terms(self, latent: Values, values: Values, backend: Backend) -> dict[str, Any]:
        terms = {}
        if self.survey:
            terms[self.survey.name] = self.survey.log_likelihood(latent["infections"], backend)
        for one in self.series:
            terms |= one.log_likelihood_of_delays(values, backend)
        return terms

    def to_pymc(self) -> "pm.Model":
        from bayes_kr.models.pymc_model import build_pymc_model

        if self.is_stochastic:
            raise InputError(
                "A stochastic model has no gradient. Fit it by the EAKF or ABC, or use "
                "model.with_process('deterministic')."
            )
        return build_pymc_model(self, self.dynamics, self.series, self._auxiliary_terms)

    def derived(self, draws: Values) -> Labelled:
        values = self.completed(draws)
        with np.errstate(all="ignore"):
            found = self.dynamics.derived(values)
        for one in self.series:
            found |= one.derived(values)
        return found

    def trajectories(self, draws: Values) -> Labelled:
        dims: dict[str, tuple[str, ...]] = {}

        def of_batch(values: Values) -> dict[str, np.ndarray]:
            found = self._epidemic.trajectories(values)
            dims.update({name: labelled[0] for name, labelled in found.items()})
            return {name: labelled[1] for name, labelled in found.items()}

        arrays = self._in_batches(of_batch, draws)
        return {name: (dims[name], array) for name, array in arrays.items()}

    def _in_batches(self, work: Callable[[Values], Values], draws: Values) -> dict[str, np.ndarray]:
        values = self.completed(draws)
        starts = range(0, draw_count(values), _DRAWS_AT_ONCE)
        with np.errstate(all="ignore"):
            parts = [
                work({k: v[s : s + _DRAWS_AT_ONCE] for k, v in values.items()}) for s in starts
            ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
