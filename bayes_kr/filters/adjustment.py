"""The serial update of Anderson (2001, 2003): adjust one prediction, then regress the rest on it.

Members are on the last axis of every array, so each inner loop is contiguous.
"""

from typing import Any

import numpy as np

from bayes_kr import jit

Array = np.ndarray

_compiled = jit.cached(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
# Below this share of its mean, a prediction's spread is rounding error.
_NO_SPREAD = 1e-12


@_compiled
def _centre(values: Array, anomalies: Array) -> tuple[float, float]:
    """Fill ``anomalies``, and return the mean and the sum of squares."""
    mean, squares = values.sum() / len(values), 0.0
    for member in range(len(values)):
        anomalies[member] = values[member] - mean
        squares += anomalies[member] ** 2
    return mean, squares


@_compiled
def _slope(values: Array, anomalies: Array, squares: float, significance: float) -> float:
    """The regression of ``values`` on the prediction, shrunk to zero below ``significance``.

    ``significance`` is in standard errors of a correlation. Without it, spurious correlations keep
    reducing the spread of a variable that has no process noise.
    """
    count, first = len(values), values[0]
    product = total = own_squares = 0.0
    for member in range(count):
        offset = values[member] - first
        product += offset * anomalies[member]
        total += offset
        own_squares += offset * offset
    if significance == 0 or product == 0:
        return product / squares
    z_squared = count * product**2 / (squares * (own_squares - total**2 / count))
    return max(1 - significance**2 / z_squared, 0.0) * product / squares


@_compiled
def _add(values: Array, slope: float, increments: Array) -> None:
    if slope != 0:
        for member in range(len(values)):
            values[member] += slope * increments[member]


@_compiled
def adjust(
    ensemble: Array, predicted: Array, history: Array, evidence: Any, links: Any, roles: Any
) -> None:
    """Update the first three arrays in place, one observation after another.

    ``evidence`` is each observation's precision, its precision times its value, and a factor that
    first widens its prediction. ``links`` are sparse rows of weights, from an observation to the
    variables and then to the other predictions. ``roles`` gives for each variable its row in
    ``history`` (``[cycle, row, member]``), its row among the shared ones, and its significance.
    """
    precision, information, inflation = evidence
    starts, targets, weights = links
    tracked, shared, significance = roles
    variables, members = ensemble.shape
    anomalies, increments = np.empty(members), np.empty(members)
    later = np.zeros((shared.max() + 1, members))

    for site in range(len(predicted)):
        mean, squares = _centre(predicted[site], anomalies)
        variance = squares / (members - 1)
        if not np.isfinite(information[site]) or variance <= (_NO_SPREAD * mean) ** 2:
            continue
        widened = variance * inflation[site] ** 2
        gained = 1 + widened * precision[site]
        if gained <= 0:
            continue
        shift = widened * (information[site] - precision[site] * mean) / gained
        contraction = inflation[site] / np.sqrt(gained) - 1
        for member in range(members):
            increments[member] = shift + contraction * anomalies[member]

        for link in range(starts[site], starts[site + 1]):
            target, weight = targets[link], weights[link]
            if target >= variables:
                other = predicted[target - variables]
                _add(other, weight * _slope(other, anomalies, squares, 0.0), increments)
                continue
            values, least = ensemble[target], significance[target]
            changed = values if shared[target] < 0 else later[shared[target]]
            _add(changed, weight * _slope(values, anomalies, squares, least), increments)
            for cycle in range(len(history) if tracked[target] >= 0 else 0):
                past = history[cycle, tracked[target]]
                _add(past, weight * _slope(past, anomalies, squares, least), increments)

    for variable in range(variables):
        if shared[variable] >= 0:
            _add(ensemble[variable], 1.0, later[shared[variable]])
