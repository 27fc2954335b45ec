"""Regression adjustment, which corrects each particle for its summaries' distance from the data."""

from itertools import compress

import numpy as np

from bayes_kr.inference.abc.particles import Particles, moments, quantiles

# Ridge penalties, for summaries of variance 1. The last one leaves the particles as they are.
_PENALTIES = np.append(np.logspace(-6, 2, 17), 1e12)
# A normal score with one millionth of the prior beyond it.
_EDGE_OF_PRIOR = 4.75


def adjusted(particles: Particles, observed: np.ndarray) -> np.ndarray:
    """The points after a weighted ridge regression on the summaries.

    Each parameter's penalty is chosen by leave-one-out cross-validation. The leave-one-out
    residuals are used, so that many summaries cannot narrow the result by overfitting.
    """
    points, weights = particles.points, particles.weights
    centre, spread = moments(particles.summaries, weights)
    varies = np.ptp(particles.summaries, axis=0) > 0
    if not varies.any():
        return points
    design = (particles.summaries - centre)[:, varies] / spread[varies]
    data = (observed - centre)[varies] / spread[varies]
    mean = weights @ points
    variances, axes = np.linalg.eigh(design.T * weights @ design)
    components, data = design @ axes, data @ axes
    covariances = components.T * weights @ (points - mean)

    candidates, errors = [], []
    for penalty in _PENALTIES:
        inverse = 1 / (np.maximum(variances, 0) + penalty)
        slopes = inverse[:, None] * covariances
        leverage = weights * (1 + components**2 @ inverse)
        residuals = (points - mean - components @ slopes) / np.maximum(1 - leverage, 1e-6)[:, None]
        candidates.append(mean + data @ slopes + residuals)
        errors.append(weights @ residuals**2)
    return np.column_stack([candidates[best][:, k] for k, best in enumerate(np.argmin(errors, 0))])


def extrapolations(
    particles: Particles, moved: np.ndarray, labels: list[str]
) -> dict[str, list[str]]:
    """The parameters whose adjustment is an extrapolation, grouped by where it moves them.

    A 95% interval may lie beyond the prior's range as far as the accepted draws themselves do.
    """
    points = particles.points
    low, median, high = quantiles(moved, particles.weights, [0.025, 0.5, 0.975])
    least, most = quantiles(points, particles.weights, [0.005, 0.995])
    lowest, highest = points.min(0, initial=-_EDGE_OF_PRIOR), points.max(0, initial=_EDGE_OF_PRIOR)
    is_outside = (low < lowest) | (high > highest)
    is_far = ~is_outside & ~((least <= median) & (median <= most))
    found = {"outside the prior's range": is_outside, "far from the accepted draws": is_far}
    return {where: [*compress(labels, chosen)] for where, chosen in found.items() if chosen.any()}
