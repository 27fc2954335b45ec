"""The renewal equation's recursion over days, and its adjoint.

``sources`` are infectious people from outside the recursion. They begin ``len(weights)`` days
before it does, and ``weights[lag]`` is the generation interval, with nothing at lag 0.
"""

import numpy as np
from numpy.typing import NDArray

from bayes_kr import jit

Array = NDArray[np.float64]

_compiled = jit.cached(error_model="numpy", fastmath={"contract", "reassoc"})


@_compiled
def infectiousness(rt: Array, weights: Array, sources: Array) -> Array:
    """Each day's weighted sum of earlier cases. Times ``rt``, it is that day's infections."""
    lags, cases, found = len(weights), sources.copy(), np.empty(len(rt))
    for day in range(len(rt)):
        total = 0.0
        for lag in range(1, lags):
            total += weights[lag] * cases[lags + day - lag]
        found[day] = total
        cases[lags + day] += rt[day] * total
    return found


@_compiled
def infectiousness_pullback(
    rt: Array, weights: Array, sources: Array, found: Array, found_bar: Array
) -> tuple[Array, Array, Array]:
    lags, cases = len(weights), sources.copy()
    rt_bar, weights_bar, cases_bar = np.empty(len(rt)), np.zeros(lags), np.zeros(len(cases))
    for day in range(len(rt)):
        cases[lags + day] += rt[day] * found[day]
    for day in range(len(rt) - 1, -1, -1):
        rt_bar[day] = cases_bar[lags + day] * found[day]
        total_bar = found_bar[day] + cases_bar[lags + day] * rt[day]
        for lag in range(1, lags):
            weights_bar[lag] += total_bar * cases[lags + day - lag]
            cases_bar[lags + day - lag] += total_bar * weights[lag]
    return rt_bar, weights_bar, cases_bar
