"""How a latent daily count becomes a reported series: delay, weekday, truncation, totals, noise."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from bayes_kr.core.arrays import Labelled, Values
from bayes_kr.core.backends import NUMPY, Backend
from bayes_kr.core.families import FAMILY_BY_NAME
from bayes_kr.core.markov import Prediction
from bayes_kr.core.priors import Prior
from bayes_kr.core.timeline import DataSeries, Timeline
from bayes_kr.core.variables import Variable
from bayes_kr.data.cases import Cases
from bayes_kr.errors import InputError
from bayes_kr.models.latent.time_varying import constant_value, trials_on
from bayes_kr.models.observation.delays import DiscreteDelay
from bayes_kr.models.spec.declaration import Declaration

WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
# Six orthonormal directions that sum to zero, so the prior treats all seven days alike.
_WEEKDAY_BASIS = linalg.helmert(7)
_WEEKDAY_PRIOR = Prior("Normal", {"mu": 0.0, "sigma": 0.5})
_EVERY_PERIOD = slice(None)


class ObservedSeries(DataSeries):
    """One observation of a declared model, with its data.

    ``expected`` is the whole-path view, and ``prediction`` the one-day view.
    """

    def __init__(
        self,
        declaration: Declaration,
        name: str,
        cases: Cases,
        timeline: Timeline,
        regions: list[str],
    ) -> None:
        observation = declaration.observations[name]
        super().__init__(name, cases, timeline, regions, observation.size is None)
        self._declaration, self._dispersion = declaration, observation.dispersion
        self._trials = trials_on(declaration, observation, cases)
        self.family = FAMILY_BY_NAME[observation.noise]
        self._delay, self._truncation = (
            DiscreteDelay(delay, declaration.given) if delay else None
            for delay in (observation.delay, observation.truncation)
        )
        self.observed_delays = np.array(observation.observed_delays, int)
        if self._delay and (longest := self.observed_delays.max(initial=0)) >= self._delay.lags:
            raise InputError(
                f"{name} has an observed delay of {longest} days, which its delay distribution "
                "all but rules out. Widen that distribution's priors."
            )
        self.is_count = self.family.is_count
        self.has_delay, self.is_truncated = bool(self._delay), bool(self._truncation)
        # Totals over several days hide the weekday, so it is estimated from daily counts only.
        self.has_weekday_effect = observation.weekday and cases.period_days == 1

        period, self._first_row = cases.period_days, timeline.row(self.dates[0])
        self._period_due = {row: k for k, row in enumerate(self.due_rows.tolist())}
        # The days that count towards each period, from the first date of the data.
        self._days = np.arange(len(self.dates) * period).reshape(-1, period)[:, : self.days_summed]
        self._weekdays = self.dates.day_of_week.to_numpy()
        blank_days = int(np.argmax(self.is_observed.any(axis=1)[::-1])) * period
        self._newest_day = len(self.dates) * period - 1 - blank_days
        self.unsettled_days = blank_days + (self._truncation.lags - 1 if self._truncation else 0)
        # How many days of the latent count one period depends on.
        self.days_needed = self.days_summed + (self._delay.lags - 1 if self._delay else 0)

        self.variables: dict[str, Variable] = {}
        self.coords: dict[str, Any] = {}
        self._contrasts = f"{name}_weekday_contrasts"
        if self.has_weekday_effect:
            self.variables[self._contrasts] = Variable(_WEEKDAY_PRIOR, ("weekday_contrast",), (6,))
            self.coords = {"weekday_contrast": list(range(1, 7)), "weekday": WEEKDAYS}

    def expected(self, latent: Any, values: Values, backend: Backend) -> Any:
        """``[..., period, region]``, from the latent count on every row."""
        if self._delay:
            latent = self._delay.of_path(latent, values, backend)
        period = self.cases.period_days
        daily = latent[..., self._first_row : self._first_row + len(self.dates) * period, :]
        if period > self.days_summed:
            daily = daily[..., ::period, :]
        return self._reported(daily, _EVERY_PERIOD, values, backend)

    def is_due(self, row: int) -> bool:
        return row in self._period_due

    def prediction(self, recent: np.ndarray, values: Values, row: int) -> Prediction:
        """The period that is due on ``row``, from the last ``days_needed`` of the latent count."""
        k = self._period_due[row]
        daily = self._delay.of_recent(recent, values) if self._delay else recent
        mean = self._reported(np.moveaxis(daily, -1, 0), slice(k, k + 1), values, NUMPY)[:, 0].T
        spread = self.spread(values, np, slice(k, k + 1))
        return Prediction(self.family, mean, np.atleast_2d(spread[..., 0, :]).T, self.counts[k])

    def _reported(self, daily: Any, periods: slice, values: Values, backend: Backend) -> Any:
        """What is reported in ``periods``, from the delayed counts on the days that they sum."""
        if self.has_weekday_effect:
            effect = self._weekday_effect(values, backend.xp)
            daily = daily * effect[..., self._weekdays[periods], None]
        if self._truncation:
            daily = daily * self._arrived(self._days[periods].ravel(), values, backend)[..., None]
        if self.days_summed > 1:
            leading = daily.shape[:-2] if backend is NUMPY else ()
            daily = daily.reshape((*leading, -1, self.days_summed, len(self.regions))).sum(axis=-2)
        return daily if self._trials is None else daily * self._trials[periods]

    def spread(self, values: Values, xp: Any, periods: slice = _EVERY_PERIOD) -> Any:
        """The family's second argument: the dispersion, or the number of trials."""
        if self._dispersion is not None:
            dispersion = constant_value(self._declaration, self._dispersion, values, xp)
            return xp.atleast_1d(dispersion)[..., None, :]
        return np.ones((1, 1)) if self._trials is None else self._trials[periods]

    def log_likelihood_of_delays(self, values: Values, backend: Backend) -> dict[str, Any]:
        """The log likelihood of the individual cases' delays under its name, if there are any."""
        if not (self._delay and len(self.observed_delays)):
            return {}
        probabilities = self._delay.probabilities(values, backend)[..., self.observed_delays]
        return {f"{self.name}_observed_delays": backend.xp.log(probabilities).sum(axis=-1)}

    def _weekday_effect(self, values: Values, xp: Any) -> Any:
        """Multipliers from Monday to Sunday. They average 1, so they leave a week's total alone."""
        relative = xp.exp(values[self._contrasts] @ _WEEKDAY_BASIS)
        return relative / relative.mean(axis=-1, keepdims=True)

    def _arrived(self, days: np.ndarray, values: Values, backend: Backend) -> Any:
        """The share of each day's count that has been reported. The newest day has lag 0 only.

        Days after the newest are predicted as they will stand in the end.
        """
        assert self._truncation is not None
        arrived = backend.xp.cumsum(self._truncation.probabilities(values, backend), axis=-1)
        age, oldest = self._newest_day - days, self._truncation.lags - 1
        return arrived[..., np.where(age < 0, oldest, np.minimum(age, oldest))]

    def completeness(self, values: Values) -> np.ndarray:
        if not self._truncation:
            return super().completeness(values)
        periods, period = len(self.dates), self.cases.period_days
        daily = self._arrived(np.arange(periods * period), values, NUMPY)
        return np.asarray(daily.reshape(-1, periods, period).mean(axis=(0, 2)))

    def derived(self, values: Values) -> Labelled:
        if not self.has_weekday_effect:
            return {}
        return {f"{self.name}_weekday_effect": (("weekday",), self._weekday_effect(values, np))}

    def log_likelihood(self, expected: np.ndarray, values: Values) -> np.ndarray:
        """``[draw, observation]``, for the observed cells in date order."""
        spread = np.broadcast_to(self.spread(values, np), expected.shape)
        seen = self.is_observed
        return self.family.log_density(self.counts[seen], expected[:, seen], spread[:, seen])

    def draw(self, expected: np.ndarray, values: Values, rng: np.random.Generator) -> np.ndarray:
        """Simulated data for every period. They are NaN where the solver failed."""
        return self._noisy(expected, values, partial(self.family.draw, rng=rng))

    def coupled_draw(self, expected: np.ndarray, values: Values, seed: int) -> np.ndarray:
        """Like ``draw``, but slower, and with common random numbers.

        Each cell is the quantile at a level that depends on the seed and the cell alone, so two
        scenarios differ only where their expected values do. Levels are drawn in date order, so a
        longer run begins like a shorter one.
        """
        draws, periods, regions = expected.shape
        rng = np.random.default_rng([seed, *self.name.encode()])
        levels = rng.uniform(np.finfo(float).tiny, 1, (periods, draws, regions)).swapaxes(0, 1)
        return self._noisy(expected, values, partial(self.family.quantile, levels))

    def _noisy(self, expected: np.ndarray, values: Values, noise: Callable[..., Any]) -> np.ndarray:
        spread = np.broadcast_to(self.spread(values, np), expected.shape)
        solved = np.isfinite(expected) & (expected > -1e-6)
        usable = np.where(solved, np.maximum(expected, 0), 0)
        return np.where(solved, noise(usable, spread), np.nan)
