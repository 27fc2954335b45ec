"""A random walk on the log scale, as a whole path and one day at a time."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayes_kr.core.arrays import Values
from bayes_kr.core.priors import Prior
from bayes_kr.core.timeline import Timeline
from bayes_kr.core.variables import Variable
from bayes_kr.models.spec.declaration import RandomWalk

_STANDARD_NORMAL = Prior("Normal", {"mu": 0.0, "sigma": 1.0})


class Walk:
    """The first day has the initial value. Each step is then spread evenly over its days."""

    def __init__(self, name: str, declared: RandomWalk, timeline: Timeline, patches: int) -> None:
        self.declared, self.steps_name = declared, f"{name}_steps"
        self.width = patches if declared.per_patch else 1
        self._every = declared.days_per_step(timeline.period_days)
        self._step_of_day = np.maximum(np.arange(timeline.days) - 1, 0) // self._every
        count, axes = self._step_of_day[-1] + 1, 1 + declared.per_patch
        reached = pd.date_range(timeline.dates[1], periods=count + 1, freq=f"{self._every}D")
        self.coords = {f"{name}_date": reached[1:]}
        self.variable = Variable(
            _STANDARD_NORMAL,
            (f"{name}_date", "region")[:axes],
            (count, patches)[:axes],
            role="innovation",
            scale=declared.step_sd,
            origin=declared.initial.name if declared.initial.is_Symbol else None,
        )

    def path(self, initial: Any, values: Values, xp: Any) -> Any:
        """The value on every day, ``[..., day, patch]``, from the steps in ``values``."""
        steps, initial = self._given_steps(values), xp.atleast_1d(initial)
        if reversion := self.declared.reversion:
            kept = (1 - reversion) ** np.arange(self.variable.shape[0])
            of_earlier_steps = linalg.toeplitz(np.append(0, kept[:-1]), np.zeros(len(kept)))
            first_level = xp.log(initial)[..., None, :]
            steps = steps - reversion * (of_earlier_steps @ steps + kept[:, None] * first_level)
        share = np.minimum(np.arange(len(self._step_of_day)), 1)[:, None] / self._every
        change = xp.cumsum(steps[..., self._step_of_day, :] * share, axis=-2)
        return initial[..., None, :] * xp.exp(change)

    def advance(
        self, level: np.ndarray, step: np.ndarray, values: Values, day: int, rng: Any
    ) -> None:
        """Move the log ``level`` and its present ``step``, each ``[patch, member]``, to ``day``."""
        if day == 0:
            return
        if (day - 1) % self._every == 0:
            if self.steps_name in values:
                innovation = self._given_steps(values)[:, self._step_of_day[day]].T
            else:
                innovation = values[self.declared.step_sd] * rng.standard_normal(step.shape)
            step[:] = innovation - self.declared.reversion * level
        level += step / self._every

    def _given_steps(self, values: Values) -> Any:
        steps = values[self.steps_name]
        return steps if self.declared.per_patch else steps[..., None]
