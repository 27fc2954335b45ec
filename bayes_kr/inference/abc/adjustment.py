"""Regression adjustment: moving each particle to where it would be had it matched the data."""

import numpy as np

from bayes_kr.inference.abc.particles import Particles, moments

# Against summaries of variance 1. The last leaves the particles as they are.
_PENALTIES = np.append(np.logspace(-6, 2, 17), 1e12)


def adjusted(particles: Particles, observed: np.ndarray) -> np.ndarray:
    """The points after a weighted ridge regression on the summaries.

    Each parameter's penalty is the one that best predicts particles left out in turn. Their
    residuals are the ones kept, so that many summaries cannot narrow the result by overfitting.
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
