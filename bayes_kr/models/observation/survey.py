"""A serosurvey: a test for past infection, in a random sample of all the regions."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.core.backends import NUMPY, Backend
from bayes_kr.core.families import Binomial
from bayes_kr.core.markov import Prediction
from bayes_kr.core.timeline import Timeline
from bayes_kr.errors import InputError
from bayes_kr.models.spec.declaration import Serosurvey


class Survey:
    """The sample is spread evenly over ``rows``, so it measures the mean number ever infected."""

    name = "serosurvey"

    def __init__(self, declared: Serosurvey, timeline: Timeline, population: float) -> None:
        first, last = (timeline.row(pd.Timestamp(date)) for date in (declared.start, declared.end))
        self.rows = range(first, last + 1)
        self._tested, self._positive = declared.tested, declared.positive
        self._population = population

    def validate(self, timeline: Timeline) -> None:
        if self.rows[0] <= 0 or self.rows[-1] > timeline.days:
            raise InputError(
                "The serosurvey must lie within the dates of the cases, "
                f"{timeline.dates[1]:%Y-%m-%d} to {timeline.dates[-1]:%Y-%m-%d}."
            )

    def log_likelihood(self, infections: Any, backend: Backend) -> Any:
        """The whole-path view, from daily infections ``[..., row, region]``."""
        ever_infected = backend.xp.cumsum(infections.sum(axis=-1), axis=-1)
        mean = self._positives(ever_infected[..., self.rows.start : self.rows.stop].mean(axis=-1))
        if backend is NUMPY:
            return Binomial().log_density(self._positive, mean, self._tested)
        import pymc as pm

        return pm.logp(Binomial().in_pymc(mean, np.int64(self._tested)), self._positive)

    def prediction(self, mean_ever_infected: np.ndarray) -> Prediction:
        """The one-day view, on the survey's last day."""
        mean = self._positives(mean_ever_infected.clip(0))[None]
        return Prediction(Binomial(), mean, np.array([[self._tested]]), np.array([self._positive]))

    def _positives(self, mean_ever_infected: Any) -> Any:
        return self._tested * mean_ever_infected / self._population
