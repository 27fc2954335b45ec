"""Scoring forecasts by their quantiles, as the forecast hubs do (Bracher et al. 2021)."""

import numpy as np

# The hubs' 23 quantile levels. They are rounded so that a CSV file shows 0.15 as 0.15.
LEVELS = np.round([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99], 3)
# The median, and the ends of the central 50% and 95% intervals, by the name of their column.
INTERVALS = {"q2.5": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q97.5": 0.975}


def quantiles(draws: np.ndarray) -> np.ndarray:
    """``[..., level]`` from ``[draw, ...]``."""
    return np.moveaxis(np.quantile(draws, LEVELS, axis=0), 0, -1)


def weighted_interval_score(
    values: np.ndarray, observed: np.ndarray, levels: np.ndarray = LEVELS
) -> np.ndarray:
    """Twice the mean quantile loss, in the units of the counts. Smaller is better."""
    miss = np.asarray(observed)[..., None] - values
    return np.asarray(2 * np.maximum(levels * miss, (levels - 1) * miss).mean(axis=-1))


def scored(values: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    """The scores of quantiles ``[..., level]``. They are NaN where nothing was observed."""

    def holds(tail: float) -> np.ndarray:
        (k,) = np.flatnonzero(tail == LEVELS)
        inside = (values[..., k] <= observed) & (observed <= values[..., -1 - k])
        return np.where(np.isnan(observed), np.nan, inside)

    logs = (np.log1p(np.maximum(counts, 0)) for counts in (values, observed))
    return {
        "wis": weighted_interval_score(values, observed),
        "log_wis": weighted_interval_score(*logs),
        "coverage_50": holds(0.25),
        "coverage_95": holds(0.025),
    }
