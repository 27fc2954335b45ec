"""A process with its observed series: the one object that every inference method works on."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_kr.core.backends import NUMPY, Backend
from bayes_kr.core.contract import Labelled, Process, Values
from bayes_kr.models.latent.time_varying import draw_count
from bayes_kr.models.observation.process import ObservedSeries

if TYPE_CHECKING:
    import pymc as pm

# Bounds the memory that a long series needs while it is solved.
_DRAWS_AT_ONCE = 500


class BoundModel:
    """Methods take draws of the unknowns by name, with the draw on the first axis."""

    def __init__(self, process: Process, series: list[ObservedSeries]) -> None:
        self.process, self.series = process, series
        self.variables = dict(process.variables)
        self.coords = dict(process.coords)
        for one in series:
            self.variables |= one.variables
            self.coords |= one.coords
        self._on_one_grid = all(
            self._observed_dates(one).equals(self._observed_dates(series[0]))
            and (one.is_observed.all(axis=1) == one.is_observed.any(axis=1)).all()
            for one in series
        )

    @staticmethod
    def _observed_dates(series: ObservedSeries) -> Any:
        return series.dates[series.is_observed.any(axis=1)]

    def with_steps(self, steps_per_day: int) -> "BoundModel":
        return BoundModel(self.process.with_steps(steps_per_day), self.series)

    def observed_layout(self, series: ObservedSeries) -> dict[str, Any]:
        """The dimensions of a series' observed cells, with their labels.

        ArviZ needs observations without holes. They keep ``date`` and ``region`` if all series
        fill the same grid, and otherwise each series gets one flat dimension.
        """
        if self._on_one_grid:
            return {"date": self._observed_dates(series), "region": self.coords["region"]}
        return {f"{series.name}_observation": np.arange(series.is_observed.sum())}

    def completed(self, draws: Values) -> dict[str, np.ndarray]:
        """The draws together with the fixed parameters."""
        count, fixed = draw_count(draws), self.process.fixed
        return {k: np.broadcast_to(v, (count, *v.shape)) for k, v in fixed.items()} | dict(draws)

    def expected_from(self, values: Values, backend: Backend) -> dict[str, Any]:
        signals = self.process.signals(values, backend)
        return {one.name: one.expected(signals[one.name], values, backend) for one in self.series}

    def expected(self, draws: Values) -> dict[str, np.ndarray]:
        """Each series' expected value, ``[draw, period, region]``."""
        return self._in_batches(lambda values: self.expected_from(values, NUMPY), draws)

    def incidences(self, draws: Values) -> dict[str, np.ndarray]:
        """Like ``expected``, and with ``infections`` from the first day on if there are any."""

        def of_batch(values: Values) -> dict[str, np.ndarray]:
            signals = self.process.signals(values, NUMPY)
            found = {s.name: s.expected(signals[s.name], values, NUMPY) for s in self.series}
            if "infections" in signals:
                found["infections"] = signals["infections"][:, self.process.timeline.lead + 1 :]
            return found

        return self._in_batches(of_batch, draws)

    def log_likelihood(self, draws: Values) -> dict[str, np.ndarray]:
        """Each series' pointwise log likelihood, ``[draw, observation]``."""

        def of_batch(values: Values) -> dict[str, np.ndarray]:
            expected = self.expected_from(values, NUMPY)
            return {one.name: one.log_likelihood(expected[one.name], values) for one in self.series}

        return self._in_batches(of_batch, draws)

    def total_log_likelihood(self, draws: Values) -> np.ndarray:
        return np.sum([each.sum(axis=1) for each in self.log_likelihood(draws).values()], axis=0)

    def predict(self, draws: Values, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Simulated data, noise included, ``[draw, period, region]``."""
        expected, values = self.expected(draws), self.completed(draws)
        with np.errstate(all="ignore"):
            return {one.name: one.draw(expected[one.name], values, rng) for one in self.series}

    def derived(self, draws: Values) -> Labelled:
        values = self.completed(draws)
        with np.errstate(all="ignore"):
            found = self.process.derived(values)
        for one in self.series:
            found |= one.derived(values)
        return found

    def trajectories(self, draws: Values) -> Labelled:
        dims: dict[str, tuple[str, ...]] = {}

        def of_batch(values: Values) -> dict[str, np.ndarray]:
            found = self.process.trajectories(values)
            dims.update({name: labelled[0] for name, labelled in found.items()})
            return {name: labelled[1] for name, labelled in found.items()}

        arrays = self._in_batches(of_batch, draws)
        return {name: (dims[name], array) for name, array in arrays.items()}

    def _in_batches(self, work: Callable[[Values], Values], draws: Values) -> dict[str, np.ndarray]:
        values = self.completed(draws)
        with np.errstate(all="ignore"):
            parts = [
                work(
                    {name: value[first : first + _DRAWS_AT_ONCE] for name, value in values.items()}
                )
                for first in range(0, draw_count(values), _DRAWS_AT_ONCE)
            ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def prior_draws(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        draws = {
            name: variable.prior.scipy.rvs((count, *variable.shape), random_state=rng)
            for name, variable in self.variables.items()
        }
        values = self.completed(draws)
        for name, variable in self.variables.items():
            if variable.scale:
                draws[name] = (draws[name].T * values[variable.scale]).T
        return draws

    def log_prior(self, draws: Values) -> dict[str, np.ndarray]:
        values, found = self.completed(draws), {}
        for name, variable in self.variables.items():
            scale = values[variable.scale] if variable.scale else 1.0
            found[name] = (variable.prior.scipy.logpdf(values[name].T / scale) - np.log(scale)).T
        return found

    def to_pymc(self) -> "pm.Model":
        from bayes_kr.models.pymc_model import build_pymc_model

        return build_pymc_model(self)
