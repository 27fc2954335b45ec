"""Resampling and averaging for particle methods, on plain arrays."""

import numpy as np
from scipy import special


def systematic_resampling(weights: np.ndarray, count: int, offset: float = 0.5) -> np.ndarray:
    """Indices in which each particle appears within one of its expected number of times.

    The weights sum to 1. The result is unbiased if ``offset`` is uniform between 0 and 1.
    """
    rows = np.searchsorted(np.cumsum(weights), (np.arange(count) + offset) / count)
    return np.minimum(rows, len(weights) - 1)


def log_mean_exp(logs: np.ndarray) -> tuple[float, float]:
    """The logarithm of the mean of independent estimates, and its jackknife standard error."""
    count = len(logs)
    estimate = float(special.logsumexp(logs) - np.log(count))
    if count < 2 or estimate == -np.inf:
        return estimate, np.nan
    before, after = (
        np.append(-np.inf, np.logaddexp.accumulate(ordered)[:-1]) for ordered in (logs, logs[::-1])
    )
    left_out = np.logaddexp(before, after[::-1])
    if not np.isfinite(left_out).all():
        return estimate, np.inf
    return estimate, float(np.sqrt(count - 1) * left_out.std())
