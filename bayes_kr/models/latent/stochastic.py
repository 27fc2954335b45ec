"""Whole paths of a stochastic model, and the rounding that keeps its people whole."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_kr.core.arrays import PROCESS_SEED, Labelled, Values, draw_count
from bayes_kr.core.backends import Backend
from bayes_kr.models.latent.dynamics import Dynamics, Stepper


def stochastic_round(sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Round at random, without bias. Sums over the first axis that were whole stay as they were."""
    running = np.cumsum(sizes, axis=0)
    nearest = np.rint(running[-1])
    running[-1] = np.where(np.abs(running[-1] - nearest) < 1e-4, nearest, running[-1])
    running = np.minimum(running, running[-1])
    return np.diff(np.floor(running + rng.uniform(0, 1 - 1e-6, sizes.shape[1:])), axis=0, prepend=0)


@dataclass(frozen=True)
class StochasticPaths:
    """Each path is a function of its draw and its seed alone.

    Saved ABC runs hold seeds and not paths, so the order of random draws here and in the steppers
    is part of the stored format.
    """

    dynamics: Dynamics
    stepper: Stepper

    def outputs(self, values: Values, backend: Backend) -> dict[str, Any]:
        return self._run(values, self.dynamics.daily_inputs(values, np))[0]

    def trajectories(self, values: Values) -> Labelled:
        inputs = self.dynamics.daily_inputs(values, np)
        outputs, totals = self._run(values, inputs)
        by_row = {
            name: daily[..., self.dynamics.timeline.day_of_row, :] for name, daily in inputs.items()
        }
        constant = {name: value[:, None] for name, value in values.items() if name not in inputs}
        return self.stepper.paths(constant, by_row, totals, outputs)

    def _run(self, values: Values, inputs: Values) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Outputs ``[draw, row, region]``, and totals ``[draw, row, quantity, region]``."""
        stepper, seeds = self.stepper, values.get(PROCESS_SEED, np.arange(draw_count(values)))
        every_rate = stepper.rates(values, inputs, self.dynamics.timeline.days)
        outputs, totals = [], []
        for draw, seed in enumerate(seeds):
            rng = np.random.default_rng(int(seed))
            rates = tuple(part[draw : draw + 1] for part in every_rate)
            own = {name: value[draw : draw + 1] for name, value in values.items()}
            cells, at_start = stepper.start(own, rates, rng)
            first = stepper.totals(cells)[None].copy()
            daily, later = stepper.advance(cells, 0, rates, rng)
            outputs.append({k: np.concatenate([at_start[k][None], v]) for k, v in daily.items()})
            totals.append(np.concatenate([first, later]))
        stacked = {name: np.array([one[name] for one in outputs])[..., 0] for name in outputs[0]}
        return stacked, np.array(totals)[..., 0]
