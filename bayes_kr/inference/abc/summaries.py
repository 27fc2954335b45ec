"""The default summaries of a series: its shape over time, its total and its roughness."""

from typing import Any

import numpy as np

_MOST_BLOCKS = 14
_WEEKDAYS = 7
# Above this a count's noise is mostly dispersion, so all such counts say as much about it.
_LARGE_COUNT = 50


def block_summaries(series: Any, grids: np.ndarray, by_weekday: bool = False) -> dict[str, Any]:
    """Named arrays ``[draw, ...]`` from ``[draw, period, region]``, with 0 where not observed.

    Totals are taken through asinh, a logarithm that allows zero: growth is then about linear in
    the parameters, and a runaway epidemic does not set the scale.
    """
    periods = len(series.dates)
    length = -(-periods // _MOST_BLOCKS)
    if series.cases.period_days == 1 and length > _WEEKDAYS / 2:
        length = _WEEKDAYS * -(-length // _WEEKDAYS)
    found = {
        "block": np.arcsinh(np.add.reduceat(grids, np.arange(0, periods, length), axis=1)),
        "total": np.arcsinh(grids.sum(axis=1)),
    }
    seen = np.where(series.is_observed, np.minimum(np.abs(series.counts), _LARGE_COUNT), 0)
    weights = np.minimum.reduce([seen[2:], seen[1:-1], seen[:-2]])
    # With few periods, each is a summary already, and their bends are the epidemic's own.
    if length > 1 and weights.any():
        bends = np.diff(np.arcsinh(grids), 2, axis=1)
        found["roughness"] = np.log((bends**2 * weights).sum(axis=(1, 2)) / weights.sum() + 1e-6)
    if by_weekday:
        days = series.dates.day_of_week
        totals = np.arcsinh([grids[:, days == day].sum(axis=(1, 2)) for day in range(_WEEKDAYS)])
        found["weekday"] = (totals - totals.mean(axis=0)).T
    return {f"{series.name} {name}": values for name, values in found.items()}


def element_labels(named: dict[str, Any]) -> list[str]:
    """A label for each number of one data set's summaries, such as ``weekly[3]``."""
    return [
        f"{name}[{', '.join(map(str, index))}]" if index else str(name)
        for name, values in named.items()
        for index in np.ndindex(np.shape(values))
    ]
