"""From draws to the rows, curves and phrases that the three scripts show."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

SAMPLES = ("chain", "draw")
ENDS = {"q2.5": 0.025, "q50": 0.5, "q97.5": 0.975}
SMOKE = "Smoke run: too few members and draws to quote."
# Cases a day in a province, as a centred 7-day mean.
LEVELS = {
    "Under 0.5 cases a day": (0, 0.5),
    "0.5 to 5 cases a day": (0.5, 5),
    "5 or more cases a day": (5, np.inf),
}


def pooled(draws: xr.DataArray) -> np.ndarray:
    """The values, with chains and draws as one first axis."""
    values = draws.transpose(*SAMPLES, ...).values
    return values.reshape(-1, *values.shape[2:]).astype(float)


def quantiles(draws: Any) -> dict[str, float]:
    return {name: float(np.quantile(np.ravel(draws), level)) for name, level in ENDS.items()}


def written(middle: float, low: float, high: float) -> str:
    form = ",.0f" if high >= 100 else ".2f"
    return f"{middle:{form}} ({low:{form}} to {high:{form}})"


def mean_and_interval(draws: Any) -> str:
    ends = quantiles(draws)
    return written(float(np.mean(draws)), ends["q2.5"], ends["q97.5"])


def band(draws: xr.DataArray, **labels: str) -> pd.DataFrame:
    """A path of one place, in the columns of a ``lines`` exhibit."""
    ends = np.quantile(pooled(draws), list(ENDS.values()), axis=0).round(4)
    return pd.DataFrame({"x": draws["date"].values, **dict(zip(ENDS, ends, strict=True)), **labels})


def holds(draws: xr.DataArray, truth: Any) -> np.ndarray:
    """Whether each 95% interval holds its true value."""
    low, high = np.quantile(pooled(draws), [0.025, 0.975], axis=0)
    return np.asarray((low <= np.asarray(truth)) & (np.asarray(truth) <= high))


def at_each_level(cases: pd.DataFrame) -> dict[str, np.ndarray]:
    """Masks ``[date, province]``."""
    level = cases.rolling(7, center=True, min_periods=1).mean().to_numpy()
    return {name: (low <= level) & (level < high) for name, (low, high) in LEVELS.items()}
