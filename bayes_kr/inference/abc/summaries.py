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
    # With few periods, each is a summary already, and their bends are the epidemic's own.
    if length > 1:
        found["roughness"] = _roughness(grids, series.is_observed)
    if by_weekday:
        days = series.dates.day_of_week
        totals = np.arcsinh([grids[:, days == day].sum(axis=(1, 2)) for day in range(_WEEKDAYS)])
        found["weekday"] = (totals - totals.mean(axis=0)).T
    return {f"{series.name} {name}": values for name, values in found.items()}


def _roughness(grids: np.ndarray, is_observed: np.ndarray) -> np.ndarray:
    """The log mean square of second differences, counted by what each says of a dispersion.

    Weights come from each data set's own counts. The observed ones would favour the places where
    the data happen to be smooth, and so make every simulation look too rough.
    """
    level = np.abs(grids[:, 2:] + grids[:, 1:-1] + grids[:, :-2]) / 3
    weights = (level / (level + _LARGE_COUNT)) ** 2
    weights = weights * (is_observed[2:] & is_observed[1:-1] & is_observed[:-2])
    squares = (np.diff(np.arcsinh(grids), 2, axis=1) ** 2 * weights).sum(axis=(1, 2))
    return np.asarray(np.log(squares / (weights.sum(axis=(1, 2)) + 1e-300) + 1e-6))


def element_labels(named: dict[str, Any]) -> list[str]:
    """A label for each number of one data set's summaries, such as ``weekly[3]``."""
    return [
        f"{name}[{', '.join(map(str, index))}]" if index else str(name)
        for name, values in named.items()
        for index in np.ndindex(np.shape(values))
    ]
