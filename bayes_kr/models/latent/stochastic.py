"""A process run by chance, one draw at a time, and the arithmetic of whole people."""

from typing import Any

import numpy as np

from bayes_kr.core.backends import NUMPY, Backend
from bayes_kr.core.contract import PROCESS_SEED, Labelled, Values
from bayes_kr.errors import InputError
from bayes_kr.models.latent.time_varying import draw_count


def stochastic_round(sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Round at random, without bias. Sums over the first axis that were whole stay as they were."""
    running = np.cumsum(sizes, axis=0)
    nearest = np.rint(running[-1])
    running[-1] = np.where(np.abs(running[-1] - nearest) < 1e-4, nearest, running[-1])
    running = np.minimum(running, running[-1])
    return np.diff(np.floor(running + rng.uniform(0, 1 - 1e-6, sizes.shape[1:])), axis=0, prepend=0)


class StochasticProcess:
    """The stochastic form of ``deterministic``: a pure function of each draw and its seed."""

    is_stochastic, steps_per_day = True, 0

    def __init__(self, deterministic: Any) -> None:
        self.deterministic = deterministic
        self.timeline, self.compartments = deterministic.timeline, deterministic.compartments
        self.variables, self.fixed = deterministic.variables, deterministic.fixed
        self.coords, self.declaration = deterministic.coords, deterministic.declaration
        self.survey = deterministic.survey
        self._stepper = deterministic.stepper(is_stochastic=True)

    def with_steps(self, steps_per_day: int) -> "StochasticProcess":
        return self

    def derived(self, values: Values) -> Labelled:
        return self.deterministic.derived(values)

    def signals(self, values: Values, backend: Backend) -> dict[str, Any]:
        if backend is not NUMPY:
            raise InputError(
                "A stochastic model has no gradient. Fit it by the EAKF or ABC, or use "
                "model.with_process('deterministic')."
            )
        return self._run(values, self.deterministic.daily_inputs(values, np))[0]

    def trajectories(self, values: Values) -> Labelled:
        inputs = self.deterministic.daily_inputs(values, np)
        signals, totals = self._run(values, inputs)
        by_row = {name: daily[..., self.timeline.day_of_row, :] for name, daily in inputs.items()}
        constant = {name: value[:, None] for name, value in values.items() if name not in inputs}
        return self._stepper.paths(constant, by_row, totals, signals)

    def _run(self, values: Values, inputs: Values) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Signals ``[draw, row, region]``, and totals ``[draw, row, quantity, region]``."""
        stepper, seeds = self._stepper, values.get(PROCESS_SEED, np.arange(draw_count(values)))
        every_rate = stepper.rates(values, inputs, self.timeline.days)
        signals, totals = [], []
        for draw, seed in enumerate(seeds):
            rng = np.random.default_rng(int(seed))
            rates = tuple(part[draw : draw + 1] for part in every_rate)
            own = {name: value[draw : draw + 1] for name, value in values.items()}
            people, at_start = stepper.start(own, rates, rng)
            first = stepper.totals(people)[None].copy()
            daily, later = stepper.advance(people, 0, rates, rng)
            signals.append({k: np.concatenate([at_start[k][None], v]) for k, v in daily.items()})
            totals.append(np.concatenate([first, later]))
        stacked = {name: np.array([one[name] for one in signals])[..., 0] for name in signals[0]}
        return stacked, np.array(totals)[..., 0]
