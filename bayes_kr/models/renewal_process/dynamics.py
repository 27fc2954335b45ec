"""The renewal equation: local cases are Rt times earlier cases, weighted by generation interval.

``RenewalDynamics`` goes from Rt to cases, and ``GrowthDynamics`` from a curve of cases to Rt.
"""

from functools import cached_property
from typing import Any

import numpy as np

from bayes_kr.core.arrays import Labelled, Values
from bayes_kr.core.backends import NUMPY, Backend
from bayes_kr.core.contract import RenewalTerms
from bayes_kr.models.compartmental.dynamics import CompartmentDynamics
from bayes_kr.models.latent.dynamics import Dynamics
from bayes_kr.models.observation.delays import DiscreteDelay
from bayes_kr.models.renewal_process.kernel import infectiousness
from bayes_kr.models.spec.declaration import Renewal
from bayes_kr.models.spec.expressions import Expr, names_in

_BY_DAY = ("date", "region")
# Rt from a curve is left undefined until the curve covers this much of the generation interval.
_COVERED = 0.95


class _Generations(Dynamics):
    """Arrays here are of the one region, and end in the day or the lag."""

    @property
    def renewal(self) -> Renewal:
        assert self.declaration.renewal is not None
        return self.declaration.renewal

    @cached_property
    def _interval(self) -> DiscreteDelay:
        return DiscreteDelay(self.renewal.generation_interval, self.declaration.given)

    def generation_weights(self, values: Values, backend: Backend) -> Any:
        """From lag 0, whose share goes to lag 1: no one infects on the day they are infected."""
        chances = self._interval.probabilities(values, backend)
        moved = np.zeros(self._interval.lags)
        moved[:2] = -1, 1
        return chances + chances[..., :1] * moved

    def imported(self, values: Values, xp: Any) -> Any:
        return self.daily(self.renewal.imported, values, xp)

    def daily(self, expression: Expr, values: Values, xp: Any, adjusted: bool = True) -> Any:
        """An expression on each day, with a scenario's changes if ``adjusted``."""
        found = self.by_day(expression, values, self.daily_inputs(values, xp), xp, adjusted)
        return (found * np.ones((self.timeline.days, 1)))[..., 0]


class RenewalDynamics(_Generations):
    def outputs(self, values: Values, backend: Backend) -> dict[str, Any]:
        xp, (_, infections) = backend.xp, self._epidemic(values, backend)
        found = {
            name: infections * self.daily(observation.fraction, values, xp)
            for name, observation in self.declaration.observations.items()
        }
        return {name: _as_rows(daily, xp) for name, daily in found.items()} | {
            "infections": _as_rows(infections, xp)
        }

    def trajectories(self, values: Values) -> Labelled:
        rt, infections = self._epidemic(values, NUMPY)
        return {
            "infections": (_BY_DAY, _as_rows(infections, np)),
            "rt": (_BY_DAY, _as_rows(rt, np)),
        }

    def renewal_terms(self, values: Values) -> RenewalTerms:
        # The model's imports are infections, and the counts are only those that are reported.
        first, *_ = self.declaration.observations.values()
        imports = self.renewal.imported * first.fraction
        used = {*self.renewal.generation_interval.arguments.values(), *names_in(imports)}
        weights, imported = self.generation_weights(values, NUMPY), self.daily(imports, values, np)
        return RenewalTerms(imported.ravel(), weights.ravel(), sorted(used & self.variables.keys()))

    def _epidemic(self, values: Values, backend: Backend) -> tuple[Any, Any]:
        xp, weights = backend.xp, self.generation_weights(values, backend)
        rt = self.daily(self.declaration.flows[0].rate, values, xp)
        history, imported = self._history(values, weights, backend), self.imported(values, xp)
        return rt, _infections(rt, weights, history, imported, backend)

    def _history(self, values: Values, weights: Any, backend: Backend) -> Any:
        """Infections before the timeline, growing at about the rate that its first Rt implies.

        That rate is exact for a gamma generation interval of the same mean and variance. They are
        scaled to cause the seed on the first day of the data. Seeding the start of a delay's lead
        instead would tie the seed to every Rt in it, along a ridge on which NUTS diverges.
        """
        xp, lags = backend.xp, np.arange(self._interval.lags, dtype=float)
        days = self.timeline.lead + 1
        rt = self.daily(self.declaration.flows[0].rate, values, xp, adjusted=False)[..., :days]
        mean = (weights * lags).sum(axis=-1, keepdims=True)
        spread = (weights * lags**2).sum(axis=-1, keepdims=True) / mean**2 - 1 + 1e-6
        growth = xp.expm1(spread * xp.log(rt[..., :1])) / (spread * mean)
        shape = xp.exp(growth * (lags - len(lags)))
        caused = _infections(rt, weights, shape, np.zeros(days), backend)[..., -1:]
        assert self.renewal.seed is not None
        return self.constant(self.renewal.seed, values, xp) * shape / caused


class GrowthDynamics(CompartmentDynamics, _Generations):
    def trajectories(self, values: Values) -> Labelled:
        (reported,) = self.outputs(values, NUMPY).values()
        local, weights = reported[:, 1:], self.generation_weights(values, NUMPY)
        earlier = NUMPY.convolve(local + self.imported(values, np)[..., None], weights)
        last_lag = np.minimum(np.arange(self.timeline.days), self._interval.lags - 1)
        is_covered = weights.cumsum(axis=-1)[..., last_lag] >= _COVERED
        rt = np.where(is_covered, (local / earlier)[..., 0], np.nan)
        return super().trajectories(values) | {"rt": (_BY_DAY, _as_rows(rt, np))}


def _infections(rt: Any, weights: Any, history: Any, imported: Any, backend: Backend) -> Any:
    if backend is not NUMPY:
        from bayes_kr.models.renewal_process.op import Infectiousness

        return rt * Infectiousness()(rt, weights, backend.xp.concatenate([history, imported]))
    parts = [np.atleast_2d(part) for part in (rt, weights, history, imported)]
    draws = max(map(len, parts))
    # Copies, because numba would compile again for read-only or strided arrays.
    rt, weights, *sources = (
        np.array(np.broadcast_to(part, (draws, part.shape[1])), order="C") for part in parts
    )
    by_draw = zip(rt, weights, np.hstack(sources), strict=True)
    return rt * np.array([infectiousness(*draw) for draw in by_draw])


def _as_rows(daily: Any, xp: Any) -> Any:
    """``[..., day]`` as ``[..., row, region]``, where row 0 stands for the initial state."""
    return xp.concatenate([0 * daily[..., :1], daily], axis=-1)[..., None]
