"""Straightening the curved ridge that a random walk of a rate makes in a posterior.

Counts pin down the running sum of an epidemic's growth rate, but not each week's part in it.
Growth is convex in the logarithm of the transmission rate, so wiggles that cancel on the log scale
add up to extra growth, and the set of walks that fit is curved. Passing each level's distance ``u``
from the mode through a concave map, about ``u - bend * u**2 / 2``, takes most of that curve out.
"""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from bayes_kr.core.variables import STEP_UNIT

Array = NDArray[np.float64]

# The map's slope stays within 1 +- this, which keeps it a bijection with mild tails.
_MOST_TILT = 0.6
PATH_FIELDS = 4


@dataclass(frozen=True)
class Path:
    """One walk in one patch: where its steps are, and its log initial value (-1 if nowhere)."""

    anchor: int
    first: int
    stride: int
    count: int


def _offset(u: Any, bend: float) -> Any:
    """The map less the identity, with its first two derivatives."""
    radius = np.sqrt(1 + (u * bend / _MOST_TILT) ** 2)
    return -bend * u * u / (radius + 1), -bend * u / radius, -bend / radius**3


_compiled_offset = numba.njit(_offset, error_model="numpy")


def bent(points: Array, centre: Array, paths: list[Path], bend: float) -> tuple[Array, Array]:
    """Rows of ``points`` after the map, and the log Jacobian of each."""
    result, log_jacobian, distance = points.copy(), np.zeros(len(points)), points - centre
    for path in paths:
        steps = path.first + path.stride * np.arange(path.count)
        start = distance[:, [path.anchor]] if path.anchor >= 0 else 0.0
        offset, slope, _ = _offset(start + STEP_UNIT * distance[:, steps].cumsum(axis=1), bend)
        result[:, steps] += np.diff(offset, axis=1, prepend=0.0) / STEP_UNIT
        log_jacobian += np.log1p(slope).sum(axis=1)
    return result, log_jacobian


def unbent(points: Array, centre: Array, paths: list[Path], bend: float) -> Array:
    """The inverse of ``bent``. Each round leaves at most ``_MOST_TILT`` of the error."""
    result = points.copy()
    for _ in range(30):
        result += points - bent(result, centre, paths, bend)[0]
    return result


@numba.njit(error_model="numpy")
def bend_path(x: Array, centre: Any, path: Any, bend: float, slopes: Array, pulls: Array) -> float:
    """Apply the map to ``x`` and return its log Jacobian, keeping what the gradient needs."""
    anchor, first, stride, count = path
    u = x[anchor] - centre[anchor] if anchor >= 0 else 0.0
    log_jacobian = previous = 0.0
    for step in range(count):
        k = first + stride * step
        u += STEP_UNIT * (x[k] - centre[k])
        offset, slope, curvature = _compiled_offset(u, bend)
        x[k] += (offset - previous) / STEP_UNIT
        previous, slopes[k], pulls[k] = offset, slope, curvature / (1 + slope)
        log_jacobian += np.log(1 + slope)
    return log_jacobian


@numba.njit(error_model="numpy")
def unbend_gradient(x_bar: Array, path: Any, slopes: Array, pulls: Array) -> None:
    """Turn a gradient after the map into the gradient before it, log Jacobian included."""
    anchor, first, stride, count = path
    later = levels_bar = 0.0
    for step in range(count - 1, -1, -1):
        k = first + stride * step
        levels_bar += (x_bar[k] - later) / STEP_UNIT * slopes[k] + pulls[k]
        later = x_bar[k]
        x_bar[k] += STEP_UNIT * levels_bar
    if anchor >= 0:
        x_bar[anchor] += levels_bar
