"""Stepping an ensemble of the commuter model."""

from typing import Any

import numpy as np

from bayes_kr.core.contract import Labelled, Values
from bayes_kr.models.commuting import draws, stochastic
from bayes_kr.models.commuting.dynamics import CommuterDynamics
from bayes_kr.models.commuting.network import COMPARTMENTS, IU, E, R, S
from bayes_kr.models.latent.stochastic import stochastic_round
from bayes_kr.models.spec.declaration import INITIALLY_IMMUNE

_SIGNALS = {
    "cases": stochastic.CASES,
    "infections": stochastic.INFECTIONS,
    "unreported": stochastic.UNREPORTED,
}


class CommuterStepper:
    """``people`` is ``[compartment, cell, member]``. All members have the first one's mobility."""

    is_closed = True

    def __init__(self, dynamics: CommuterDynamics, is_stochastic: bool) -> None:
        self._dynamics, self.network = dynamics, dynamics.network
        self.is_stochastic = is_stochastic
        by_chance = draws.POISSON if dynamics.is_published else draws.BINOMIAL
        self._law = by_chance if is_stochastic else draws.EXPECTED

    def rates(self, values: Values, inputs: Values, days: int) -> tuple[np.ndarray, ...]:
        dynamics = self._dynamics
        daily = tuple(map(np.ascontiguousarray, dynamics.daily_rates(values, inputs, days, np)))
        mobility = np.broadcast_to(dynamics.mobility(values, inputs, days), daily[0].shape)
        return *daily, mobility

    def start(
        self, values: Values, rates: Any, rng: np.random.Generator
    ) -> tuple[np.ndarray, Values]:
        mobility, seeded = rates[-1], self._dynamics.seeded(values, np)
        (members, _, regions), sizes = seeded.shape, self.network.sizes(mobility[0, 0])[:, None]
        people = np.zeros((len(COMPARTMENTS), len(sizes), members))
        people[E : IU + 1, :regions] = seeded.transpose(1, 2, 0)
        immune = rng.random(people.shape[1:]) if self.is_stochastic else 0.5
        people[R] = sizes * immune * self._dynamics.fixed[INITIALLY_IMMUNE]
        # A draw of more infections than people is cut down to them.
        people *= np.minimum(sizes / np.maximum(people.sum(axis=0), 1e-300), 1)
        people[S] = np.maximum(sizes - people.sum(axis=0), 0)
        people = stochastic_round(people, rng) if self.is_stochastic else people
        return people, dict.fromkeys(_SIGNALS, np.zeros((regions, members)))

    def advance(
        self, people: np.ndarray, first_day: int, rates: Any, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        *daily, mobility = rates
        sizes = np.vstack([self.sizes(people), self.network.sizes(mobility[0])])
        places = self.network.work, self.network.home
        new, totals = stochastic.advance(people, places, sizes, tuple(daily), self._law, rng)
        return {name: new[:, :, kind] for name, kind in _SIGNALS.items()}, totals

    def sizes(self, people: np.ndarray) -> np.ndarray:
        return np.rint(people[:, :, 0].sum(axis=0))

    def totals(self, people: np.ndarray) -> np.ndarray:
        totals = np.empty((len(people), len(self.network.population), people.shape[2]))
        stochastic.by_home(people, self.network.home, totals)
        return totals

    def set_totals(self, people: np.ndarray, totals: np.ndarray, rng: np.random.Generator) -> None:
        # Away from 0 and 1, so that rounding error cannot gain or lose a person.
        offsets = rng.uniform(1e-6, 1 - 1e-6, totals.shape)
        stochastic.set_totals(people, self.network.home, totals, offsets, self.is_stochastic)

    def paths(
        self, values: Values, inputs: Values, totals: np.ndarray, signals: Values
    ) -> Labelled:
        return self._dynamics.named_paths(values, inputs, totals, signals)
