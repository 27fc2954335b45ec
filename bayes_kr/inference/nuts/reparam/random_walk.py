"""A nonlinear map of a random walk's levels, which removes a curved ridge from the posterior.

Counts determine the running sum of an epidemic's growth rate, but not each week's part in it.
Growth is convex in the logarithm of the transmission rate, so changes that cancel on the log scale
add up to extra growth. The walks that fit the data therefore lie on a curved ridge. The level map
removes most of that curvature. It passes each level's distance ``u`` from the mode through a
concave function, which is about ``u - concavity * u**2 / 2``.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from bayes_kr.core.variables import STEP_UNIT

Array = NDArray[np.float64]

# The map's slope stays within 1 +- this, so the map is a bijection with mild tails.
_MOST_SLOPE_CHANGE = 0.6


class WalkIndices(NamedTuple):
    """Where one random walk of one patch is in the unconstrained vector.

    ``origin`` is the position of its log initial value, or -1 if that is not estimated. The other
    fields give the positions of its steps.
    """

    origin: int
    first: int
    stride: int
    length: int


def _offset(u: Any, concavity: float) -> Any:
    """The level map minus the identity, and the first two derivatives of that difference."""
    radius = np.sqrt(1 + (u * concavity / _MOST_SLOPE_CHANGE) ** 2)
    return -concavity * u * u / (radius + 1), -concavity * u / radius, -concavity / radius**3


_compiled_offset = numba.njit(_offset, error_model="numpy")


def map_levels(
    points: Array, centre: Array, walks: list[WalkIndices], concavity: float
) -> tuple[Array, Array]:
    """The rows of ``points`` after the level map, and the log Jacobian of each row."""
    result, log_jacobian, distance = points.copy(), np.zeros(len(points)), points - centre
    for walk in walks:
        steps = walk.first + walk.stride * np.arange(walk.length)
        start = distance[:, [walk.origin]] if walk.origin >= 0 else 0.0
        offset, slope, _ = _offset(start + STEP_UNIT * distance[:, steps].cumsum(axis=1), concavity)
        result[:, steps] += np.diff(offset, axis=1, prepend=0.0) / STEP_UNIT
        log_jacobian += np.log1p(slope).sum(axis=1)
    return result, log_jacobian


def unmap_levels(points: Array, centre: Array, walks: list[WalkIndices], concavity: float) -> Array:
    """The inverse of ``map_levels``. The iteration converges, because the slope is close to 1."""
    result = points.copy()
    for _ in range(30):
        result += points - map_levels(result, centre, walks, concavity)[0]
    return result


@numba.njit(error_model="numpy")
def map_walk(x: Array, centre: Any, walk: Any, concavity: float, saved: Array) -> float:
    """Apply the level map to one walk in ``x``, in place, and return the log Jacobian.

    The two rows of ``saved`` receive the derivatives of the offset and of the log Jacobian.
    """
    origin, first, stride, length = walk
    u = x[origin] - centre[origin] if origin >= 0 else 0.0
    log_jacobian = previous = 0.0
    for step in range(length):
        k = first + stride * step
        u += STEP_UNIT * (x[k] - centre[k])
        offset, slope, curvature = _compiled_offset(u, concavity)
        x[k] += (offset - previous) / STEP_UNIT
        previous, saved[0, k], saved[1, k] = offset, slope, curvature / (1 + slope)
        log_jacobian += np.log(1 + slope)
    return log_jacobian


@numba.njit(error_model="numpy")
def pull_back_walk(x_bar: Array, walk: Any, saved: Array) -> None:
    """Apply the chain rule through ``map_walk`` to the gradient ``x_bar``, with the Jacobian."""
    origin, first, stride, length = walk
    later = levels_bar = 0.0
    for step in range(length - 1, -1, -1):
        k = first + stride * step
        levels_bar += (x_bar[k] - later) / STEP_UNIT * saved[0, k] + saved[1, k]
        later = x_bar[k]
        x_bar[k] += STEP_UNIT * levels_bar
    if origin >= 0:
        x_bar[origin] += levels_bar
