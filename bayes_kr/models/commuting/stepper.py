"""Stepping an ensemble of the commuter model."""

from typing import Any, Self

import numpy as np

from bayes_kr.core.arrays import Labelled, Values
from bayes_kr.errors import InputError
from bayes_kr.models.commuting import draws, stochastic
from bayes_kr.models.commuting.dynamics import CommuterDynamics
from bayes_kr.models.commuting.network import COMPARTMENTS, IU, E, R, S
from bayes_kr.models.latent.stochastic import stochastic_round
from bayes_kr.models.spec.declaration import INITIALLY_IMMUNE

_OUTPUTS = {
    "cases": stochastic.CASES,
    "infections": stochastic.INFECTIONS,
    "unreported": stochastic.UNREPORTED,
}


class CommuterStepper:
    """``cells`` is ``[compartment, cell, member]``. All members have the first one's mobility."""

    is_closed, quantity_count = True, len(COMPARTMENTS)

    def __init__(self, dynamics: CommuterDynamics, is_stochastic: bool) -> None:
        self._dynamics, self.network = dynamics, dynamics.network
        self.is_stochastic = is_stochastic
        stochastic_law = draws.POISSON if dynamics.is_published else draws.BINOMIAL
        self._law = stochastic_law if is_stochastic else draws.EXPECTED

    def with_steps(self, steps_per_day: int) -> Self:
        raise InputError(
            "The commuter model always takes one step by day and one by night. Leave out "
            "steps_per_day."
        )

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
        cells = np.zeros((len(COMPARTMENTS), len(sizes), members))
        cells[E : IU + 1, :regions] = seeded.transpose(1, 2, 0)
        immune = rng.random(cells.shape[1:]) if self.is_stochastic else 0.5
        cells[R] = sizes * immune * self._dynamics.fixed[INITIALLY_IMMUNE]
        # A draw of more infections than people is cut down to them.
        cells *= np.minimum(sizes / np.maximum(cells.sum(axis=0), 1e-300), 1)
        cells[S] = np.maximum(sizes - cells.sum(axis=0), 0)
        cells = stochastic_round(cells, rng) if self.is_stochastic else cells
        return cells, dict.fromkeys(_OUTPUTS, np.zeros((regions, members)))

    def advance(
        self, cells: np.ndarray, first_day: int, rates: Any, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        *daily, mobility = rates
        sizes = np.vstack([self.sizes(cells), self.network.sizes(mobility[0])])
        places = self.network.work, self.network.home
        new, totals = stochastic.advance(cells, places, sizes, tuple(daily), self._law, rng)
        return {name: new[:, :, kind] for name, kind in _OUTPUTS.items()}, totals

    def sizes(self, cells: np.ndarray) -> np.ndarray:
        return np.rint(cells[:, :, 0].sum(axis=0))

    def totals(self, cells: np.ndarray) -> np.ndarray:
        totals = np.empty((len(cells), len(self.network.population), cells.shape[2]))
        stochastic.by_home(cells, self.network.home, totals)
        return totals

    def set_totals(self, cells: np.ndarray, totals: np.ndarray, rng: np.random.Generator) -> None:
        # Away from 0 and 1, so that rounding error cannot gain or lose a person.
        offsets = rng.uniform(1e-6, 1 - 1e-6, totals.shape)
        stochastic.set_totals(cells, self.network.home, totals, offsets, self.is_stochastic)

    def paths(
        self, values: Values, inputs: Values, totals: np.ndarray, outputs: Values
    ) -> Labelled:
        return self._dynamics.named_paths(values, inputs, totals, outputs)
