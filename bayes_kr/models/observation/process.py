"""How a process's daily signal becomes one reported series: delay, weekday, truncation, totals."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayes_kr.core.backends import NUMPY, Backend
from bayes_kr.core.contract import Labelled, Timeline, Values, Variable
from bayes_kr.core.families import FAMILY_BY_NAME
from bayes_kr.core.priors import Prior
from bayes_kr.data.cases import Cases
from bayes_kr.errors import InputError
from bayes_kr.models.observation.delays import DiscreteDelay
from bayes_kr.models.spec.declaration import Observation

WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
# Six orthonormal directions that sum to zero, so the prior treats all seven days alike.
_WEEKDAY_BASIS = linalg.helmert(7)
_WEEKDAY_PRIOR = Prior("Normal", {"mu": 0.0, "sigma": 0.5})


class ObservedSeries:
    """One observation of a model, with its data. Arrays end in ``[period, region]``.

    ``spread(values, xp)`` gives the noise family's second argument.
    """

    def __init__(
        self,
        name: str,
        observation: Observation,
        cases: Cases,
        timeline: Timeline,
        delays: tuple[DiscreteDelay | None, DiscreteDelay | None],
        spread: Callable[[Values, Any], Any],
    ) -> None:
        self.name, self.cases, self.spread = name, cases, spread
        self.noise = FAMILY_BY_NAME[observation.noise]
        self.is_incidence = observation.size is None
        self._is_survey = observation.trials is not None
        self.counts = cases.counts.to_numpy(float)
        self.dates = pd.DatetimeIndex(cases.counts.index)
        self.is_observed = np.isfinite(self.counts)
        self._delay, self._truncation = delays
        self.observed_delays = np.array(observation.observed_delays, int)
        if self._delay and (longest := self.observed_delays.max(initial=0)) >= self._delay.lags:
            raise InputError(
                f"{name} has an observed delay of {longest} days, which its delay distribution "
                "all but rules out. Widen that distribution's priors."
            )
        self._first_row = timeline.row(self.dates[0])
        self._days = len(self.dates) * cases.period_days
        # An incidence is complete on its period's last day, and a size is seen on its first.
        self._days_summed = cases.period_days if self.is_incidence else 1
        starts = self._first_row + cases.period_days * np.arange(len(self.dates))
        self.due_rows = starts + self._days_summed - 1

        self.variables: dict[str, Variable] = {}
        self.coords: dict[str, Any] = {}
        # Totals over several days hide the weekday, so it is estimated from daily counts only.
        self._weekday = f"{name}_weekday_contrasts"
        if observation.weekday and cases.period_days == 1:
            self.variables[self._weekday] = Variable(_WEEKDAY_PRIOR, ("weekday_contrast",), (6,))
            self.coords = {"weekday_contrast": list(range(1, 7)), "weekday": WEEKDAYS}

    def expected(self, signal: Any, values: Values, backend: Backend) -> Any:
        if self._delay:
            signal = backend.convolve(signal, self._delay.probabilities(values, backend))
        daily = signal[..., self._first_row : self._first_row + self._days, :]
        if self._weekday in self.variables:
            effect = self._weekday_effect(values, backend.xp)
            daily = daily * effect[..., self.dates.day_of_week.to_numpy(), None]
        if self._truncation:
            daily = daily * self._daily_completeness(values, backend)[..., None]
        period = self.cases.period_days
        if not self.is_incidence:
            seen = daily[..., ::period, :] if period > 1 else daily
            return seen * self.spread(values, backend.xp) if self._is_survey else seen
        if period == 1:
            return daily
        leading = daily.shape[:-2] if backend is NUMPY else ()
        return daily.reshape((*leading, -1, period, self.counts.shape[1])).sum(axis=-2)

    def period_due(self, row: int) -> int | None:
        """The period that a filter can compare with the data on reaching this row, if any."""
        period = int(np.searchsorted(self.due_rows, row))
        return period if period < len(self.dates) and self.due_rows[period] == row else None

    @property
    def days_needed(self) -> int:
        """How many days of the signal one period depends on."""
        return self._days_summed + (self._delay.lags - 1 if self._delay else 0)

    @property
    def is_truncated(self) -> bool:
        return self._truncation is not None

    @property
    def unsettled_days(self) -> int:
        """How many of the newest days are blank, or still being reported."""
        return self._blank_days_at_end + (self._truncation.lags - 1 if self._truncation else 0)

    @property
    def _blank_days_at_end(self) -> int:
        return int(np.argmax(self.is_observed.any(axis=1)[::-1])) * self.cases.period_days

    def expected_in(self, period: int, recent: np.ndarray, values: Values) -> np.ndarray:
        """``expected`` for one period, ``[region, member]``, from its ``days_needed``."""
        days = period * self.cases.period_days + np.arange(self._days_summed)
        daily = recent
        if self._delay:
            chances = np.atleast_2d(self._delay.probabilities(values, NUMPY)).T[::-1, None]
            lags = self._delay.lags
            daily = np.array([(recent[k : k + lags] * chances).sum(0) for k in range(len(days))])
        if self._weekday in self.variables:
            daily = daily * self._weekday_effect(values, np)[:, self.dates[period].day_of_week]
        if self._truncation:
            daily = daily * np.atleast_2d(self._daily_completeness(values, NUMPY)).T[days, None]
        if self._is_survey:
            trials = np.broadcast_to(self.spread(values, np), self.counts.shape)
            daily = daily * trials[period, :, None]
        return daily.sum(axis=0)

    def log_likelihood_of_delays(self, values: Values, backend: Backend) -> Any:
        assert self._delay is not None
        chances = self._delay.probabilities(values, backend)[..., self.observed_delays]
        return backend.xp.log(chances).sum(axis=-1)

    def _weekday_effect(self, values: Values, xp: Any) -> Any:
        """Multipliers from Monday to Sunday. They average 1, so they move cases and make none."""
        relative = xp.exp(values[self._weekday] @ _WEEKDAY_BASIS)
        return relative / relative.mean(axis=-1, keepdims=True)

    def _daily_completeness(self, values: Values, backend: Backend) -> Any:
        """The share of each day's count that has arrived; the newest day has had lag 0 only.

        Later days are predicted as they will stand in the end.
        """
        assert self._truncation is not None
        arrived = backend.xp.cumsum(self._truncation.probabilities(values, backend), axis=-1)
        newest = self._days - 1 - self._blank_days_at_end
        age, oldest = newest - np.arange(self._days), self._truncation.lags - 1
        return arrived[..., np.where(age < 0, oldest, np.minimum(age, oldest))]

    def completeness(self, values: Values) -> np.ndarray:
        """The share of each period's count that has arrived, averaged over the draws."""
        if not self._truncation:
            return np.ones(len(self.dates))
        daily = self._daily_completeness(values, NUMPY)
        return np.asarray(
            daily.reshape(-1, len(self.dates), self.cases.period_days).mean(axis=(0, 2))
        )

    def derived(self, values: Values) -> Labelled:
        if self._weekday not in self.variables:
            return {}
        return {f"{self.name}_weekday_effect": (("weekday",), self._weekday_effect(values, np))}

    def log_likelihood(self, expected: np.ndarray, values: Values) -> np.ndarray:
        """``[draw, observation]``, for the observed cells in date order."""
        spread = np.broadcast_to(self.spread(values, np), expected.shape)
        seen = self.is_observed
        found = self.noise.log_density(self.counts[seen], expected[:, seen], spread[:, seen])
        return np.where(np.isnan(found), -np.inf, found)

    def draw(self, expected: np.ndarray, values: Values, rng: np.random.Generator) -> np.ndarray:
        """Simulated data for every period; NaN where the solver failed."""
        return self._noisy(expected, values, partial(self.noise.draw, rng=rng))

    def coupled_draw(self, expected: np.ndarray, values: Values, seed: int) -> np.ndarray:
        """Like ``draw``, but slower, and with common random numbers.

        Each cell is the quantile at a level that depends on the seed and the cell alone, so two
        scenarios differ only where their expected values do. Levels are drawn in date order, so a
        longer run begins like a shorter one.
        """
        draws, periods, regions = expected.shape
        rng = np.random.default_rng([seed, *self.name.encode()])
        levels = rng.uniform(np.finfo(float).tiny, 1, (periods, draws, regions)).swapaxes(0, 1)
        return self._noisy(expected, values, partial(self.noise.quantile, levels))

    def _noisy(self, expected: np.ndarray, values: Values, noise: Callable[..., Any]) -> np.ndarray:
        spread = np.broadcast_to(self.spread(values, np), expected.shape)
        solved = np.isfinite(expected) & (expected > -1e-6)
        usable = np.where(solved, np.maximum(expected, 0), 0)
        return np.where(solved, noise(usable, spread), np.nan)
