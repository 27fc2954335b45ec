"""The one-day view of a declared model: its walks, its dynamics and its observations in turn."""

import copy
import json
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from bayes_kr.core.arrays import Labelled, Values
from bayes_kr.core.backends import NUMPY
from bayes_kr.core.markov import (
    HALF_A_PERSON,
    SHARED,
    UNTOUCHED,
    Block,
    Prediction,
    State,
    as_count,
    as_log,
)
from bayes_kr.models.latent.dynamics import Dynamics, Stepper
from bayes_kr.models.latent.stochastic import stochastic_round
from bayes_kr.models.latent.time_varying import covariate_on
from bayes_kr.models.observation.process import ObservedSeries
from bayes_kr.models.observation.survey import Survey
from bayes_kr.models.spec.format_1 import read_declaration, to_data

# The stepper's own array. Saved filters store it under this name.
CELLS = "people"
# Spaces keep these apart from any name of the user's.
_TOTALS, _POPULATION, _INFECTIONS = "all totals", "whole population", "new infections"
_SURVEYED, _SUSCEPTIBLE = "mean ever infected", "initial susceptible"


class StateSpace:
    """The state holds the stepper's cells, each walk, each series' recent days and the survey."""

    def __init__(
        self,
        dynamics: Dynamics,
        stepper: Stepper,
        series: list[ObservedSeries],
        survey: Survey | None,
    ) -> None:
        self.dynamics, self.stepper, self._series, self._survey = dynamics, stepper, series, survey
        self.compartments = dynamics.compartments
        self.surveys: tuple[str, ...] = (survey.name,) if survey else ()
        commuting = dynamics.declaration.commuting
        self.is_published = bool(commuting and commuting.is_published)

        each = np.arange(dynamics.declaration.patch_count)
        self.repaired_size = stepper.quantity_count * len(each)
        self.blocks = {
            _TOTALS: Block((stepper.quantity_count, len(each)), each, is_output=True),
            _POPULATION: Block(each.shape, UNTOUCHED, is_output=True),
            _INFECTIONS: Block(each.shape, each, is_output=True),
        }
        for part, is_level in (("level", True), ("step", False)):
            for name, walk in dynamics.walks.items():
                regions = each if walk.width > 1 else SHARED
                self.blocks[f"{name} {part}"] = Block((walk.width,), regions, is_level, is_level)
        for one in series:
            self.blocks[f"{one.name} recent"] = Block((one.days_needed, len(each)), each)
        if survey:
            self.blocks |= dict.fromkeys((_SURVEYED, _SUSCEPTIBLE), Block((), UNTOUCHED))

    # The scale on which the state holds counts.
    _encoded = _decoded = staticmethod(np.asarray)

    def with_steps(self, steps_per_day: int) -> Self:
        changed = copy.copy(self)
        changed.stepper = self.stepper.with_steps(steps_per_day)
        return changed

    def initial(self, values: Values, members: int, rng: np.random.Generator) -> State:
        state = {name: np.zeros((*block.shape, members)) for name, block in self.blocks.items()}
        for name, walk in self.dynamics.walks.items():
            first = self.dynamics.constant(walk.declared.initial, values)
            state[f"{name} level"][:] = np.log(np.broadcast_to(first, (members, walk.width))).T
        state[CELLS], outputs = self.stepper.start(values, self._rates(state, values, 0), rng)
        self._record(state, outputs, self.stepper.totals(state[CELLS]))
        if self._survey:
            state[_SUSCEPTIBLE][:] = self._susceptible(state)
        return state

    def step(self, state: State, values: Values, row: int, rng: np.random.Generator) -> None:
        day = row - 1
        for name, walk in self.dynamics.walks.items():
            walk.advance(state[f"{name} level"], state[f"{name} step"], values, day, rng)
        rates = self._rates(state, values, day)
        outputs, totals = self.stepper.advance(state[CELLS], day, rates, rng)
        self._record(state, {name: daily[0] for name, daily in outputs.items()}, totals[0])
        if self._survey and row in self._survey.rows:
            # This equals the sum of the infections, and also counts those that an update adds.
            ever_infected = state[_SUSCEPTIBLE] - self._susceptible(state)
            state[_SURVEYED] += ever_infected / len(self._survey.rows)

    def _susceptible(self, state: State) -> np.ndarray:
        return self.stepper.totals(state[CELLS])[0].sum(axis=0)

    def _rates(self, state: State, values: Values, day: int) -> Any:
        walks = {name: np.exp(state[f"{name} level"].T[:, None]) for name in self.dynamics.walks}
        # Without any parameter, only this says how many members there are.
        values = values or {"": np.empty(state[_TOTALS].shape[-1])}
        return self.stepper.rates(values, walks | self.dynamics.covariates_on(day), 1)

    def _record(self, state: State, outputs: Values, totals: np.ndarray) -> None:
        with np.errstate(invalid="ignore"):
            state[_TOTALS][:] = self._encoded(totals)
            state[_POPULATION][:] = totals[: len(self.compartments)].sum(axis=0)
            state[_INFECTIONS][:] = self._encoded(outputs.get("infections", 0))
            for one in self._series:
                recent = state[f"{one.name} recent"]
                recent[:-1], recent[-1] = recent[1:], self._encoded(outputs[one.name])

    def predictions(self, state: State, values: Values, row: int) -> dict[str, Prediction]:
        found = {
            one.name: one.prediction(self._decoded(state[f"{one.name} recent"]), values, row)
            for one in self._series
            if one.is_due(row)
        }
        if self._survey and row == self._survey.rows[-1]:
            found[self._survey.name] = self._survey.prediction(state[_SURVEYED])
        return found

    def log_likelihood(self, state: State, values: Values, row: int) -> np.ndarray:
        terms = [one.log_density() for one in self.predictions(state, values, row).values()]
        if row == 0:  # observed delays depend on the parameters alone
            for one in self._series:
                terms += one.log_likelihood_of_delays(values, NUMPY).values()
        return sum(terms, np.zeros(state[CELLS].shape[-1]))

    def trajectories(self, history: State, values: Values) -> Labelled:
        dynamics = self.dynamics
        day_of_row = dynamics.timeline.day_of_row[: history[_TOTALS].shape[1]]
        inputs = {name: np.exp(history[f"{name} level"]) for name in dynamics.walks}
        inputs |= {name: daily[day_of_row] for name, daily in dynamics.covariates.items()}
        outputs = {"infections": self._decoded(history[_INFECTIONS])}
        by_quantity = (np.moveaxis(history[k], (0, 1), (-1, -2)) for k in (_TOTALS, _POPULATION))
        totals = np.moveaxis(self._possible_totals(*by_quantity), (-1, -2), (0, 1))
        found = self.stepper.paths(values, inputs, totals, outputs)
        # A filter's estimate of a constant changes as the data come in.
        for name in sorted(dynamics.variables.keys() & dynamics.declaration.names_read_daily()):
            if values[name].shape[1] > 1:
                found[name] = (("date", *dynamics.variables[name].dims), values[name])
        return found

    def _possible_totals(self, totals: np.ndarray, population: np.ndarray) -> np.ndarray:
        return totals


class AdjustableStateSpace(StateSpace):
    """The same state, with its counts as logarithms."""

    _encoded, _decoded = staticmethod(as_log), staticmethod(as_count)  # type: ignore[assignment]

    def repair(self, state: State, rng: np.random.Generator) -> int:
        """No total is left negative or, in a stochastic model, fractional. No person is lost."""
        logs, count = state[_TOTALS], len(self.compartments)
        impossible = int((-logs >= as_log(HALF_A_PERSON)).sum())
        # The floor keeps each mean over the members, because a floor alone would add people.
        mean = logs.mean(axis=-1, keepdims=True).clip(0)
        np.maximum(logs, 0, out=logs)
        logs *= mean / np.maximum(logs.mean(axis=-1, keepdims=True), 1e-300)
        totals = self._possible_totals(logs, state[_POPULATION])
        if self.stepper.is_stochastic:
            totals[:count], queues = stochastic_round(totals[:count], rng), totals[count:]
            queues[:] = stochastic_round(queues, rng) if len(queues) else 0
        self.stepper.set_totals(state[CELLS], totals, rng)
        logs[:] = as_log(totals)
        return impossible

    def _possible_totals(self, totals: np.ndarray, population: np.ndarray) -> np.ndarray:
        totals = as_count(totals)
        if self.stepper.is_closed:
            sizes = totals[: len(self.compartments)]
            sizes *= population / np.maximum(sizes.sum(axis=0), 1e-300)
        return totals

    def change_since(self, stored: Mapping[str, Any], row: int) -> str | None:
        """A covariate may have grown since, by values on later days."""
        both = before, now = read_declaration(stored), self.dynamics.declaration
        old, new = (to_data(vars(one) | {"covariates": sorted(one.covariates)}) for one in both)
        if json.dumps(old) != json.dumps(new):
            return "the model or its priors differ from those of the earlier run"
        seen = self.dynamics.timeline.dates[1 : row + 1]
        for name in now.covariates:
            if not np.array_equal(covariate_on(before, name, seen), covariate_on(now, name, seen)):
                return f"the covariate {name!r} differs on days that the filter has already used"
        return None
