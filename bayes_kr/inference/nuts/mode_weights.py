"""The share of the draws in each separate mode, for chains that moved between the modes."""

from typing import Any

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from bayes_kr.results.tables import QUANTILES, scalar_draws

# Fewer draws than this say nothing about a mode, and could not move a 95% interval.
_FEWEST_DRAWS = 20


def describe_modes(posterior: xr.Dataset, mode: np.ndarray) -> list[dict[str, Any]]:
    """Each mode's share of the draws, with its error, and its parameters' quantiles.

    ``mode[chain, draw]`` is each draw's mode. The list is empty unless there are several modes.
    """
    scalars = {
        label: draws
        for variable in posterior.data_vars.values()
        for label, draws in scalar_draws(variable)
        if np.isfinite(draws).all() and np.ptp(draws) > 0
    }
    numbers = np.flatnonzero(np.bincount(mode.ravel()) >= _FEWEST_DRAWS)
    if len(numbers) < 2:
        return []
    return [
        {
            "share": float(inside.mean()),
            "share_error": float(array_stats.mcse(inside.astype(float), method="mean")),
            "share_by_chain": inside.mean(axis=1).tolist(),
            "quantiles": {
                label: np.quantile(draws[inside], [*QUANTILES.values()]).tolist()
                for label, draws in scalars.items()
            },
        }
        for inside in (mode == number for number in numbers)
    ]


def mode_cautions(modes: list[dict[str, Any]]) -> list[str]:
    if not modes:
        return []
    first, second = (mode["quantiles"] for mode in modes[:2])

    def gap(label: str) -> float:
        """The distance between the two medians, relative to the widths of the intervals."""
        both = np.array([first[label], second[label]])
        both = np.log(both) if (both > 0).all() else both
        return float(abs(both[0, 1] - both[1, 1]) / (np.ptp(both, axis=1).sum() + 1e-300))

    widest = max(first, key=gap)
    parts = (f"{m['share']:.1%} near {m['quantiles'][widest][1]:,.4g}" for m in modes)
    return [
        f"The posterior has {len(modes)} separate modes, which differ most in {widest}: "
        f"{'; '.join(parts)}. The intervals weight the modes by those shares, and may include "
        "values between the modes that do not fit the data."
    ]
