"""Gaussian anamorphosis: the scale on which the filter updates a constant parameter.

A linear update keeps the shape of an ensemble, and a skewed ensemble gives wrong variances. So most
parameters are held as normal scores. A parameter with a narrow positive range is held as its
logarithm, in which log counts are nearly linear, and is reflected at the ends of the range.
"""

import numpy as np
from scipy import special

from bayes_kr.core.priors import Prior

_ALREADY_NORMAL = ("Normal", "LogNormal")
_WIDEST_RANGE = 10
_FARTHEST_SCORE = 8.0


def is_reflected(prior: Prior) -> bool:
    lower, upper = prior.support
    return prior.family == "Uniform" and 0 < upper <= _WIDEST_RANGE * lower


def to_scale(prior: Prior, values: np.ndarray) -> np.ndarray:
    if prior.family in _ALREADY_NORMAL:
        return prior.unconstrain(values)
    if is_reflected(prior):
        return np.log(values)
    return special.ndtri(prior.scipy.cdf(values)).clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)


def from_scale(prior: Prior, carried: np.ndarray) -> np.ndarray:
    if prior.family in _ALREADY_NORMAL:
        return prior.constrain(carried)
    if is_reflected(prior):
        return np.exp(reflected(prior, carried))
    return prior.scipy.ppf(special.ndtr(carried.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)))


def reflected(prior: Prior, logs: np.ndarray) -> np.ndarray:
    low, high = np.log(prior.support)
    return high - np.abs((logs - low) % (2 * (high - low)) - (high - low))
