"""What a method hands back, and the ArviZ groups that every method shares."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.core.contract import Labelled, Values
from bayes_kr.models.bound_model import BoundModel
from bayes_kr.models.observation.process import ObservedSeries
from bayes_kr.models.simulation import labelled_dataset
from bayes_kr.results.diagnostics import Check

# Sample dimensions and their labels, such as {"chain": [0, 1], "draw": [0, ..., 999]}.
Leading = dict[str, np.ndarray]

PRIOR_DRAWS = 2000
# Trajectories are the bulk of a run, and a thousand draws fix a 95% band well enough.
_TRAJECTORY_DRAWS = 1000
# Many regions over many days get fewer.
_FEWEST_TRAJECTORY_DRAWS, _MOST_TRAJECTORY_VALUES = 300, 2_000_000
_COMPLETE = 0.95


@dataclass
class FitResult:
    groups: dict[str, xr.Dataset]
    checks: list[Check]
    cautions: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


def sample_dims(chains: int, draws: int) -> Leading:
    return {"chain": np.arange(chains), "draw": np.arange(draws)}


def by_variable(bound: BoundModel, arrays: Values) -> Labelled:
    return {name: (variable.dims, arrays[name]) for name, variable in bound.variables.items()}


def parameter_group(bound: BoundModel, draws: Values, leading: Leading) -> xr.Dataset:
    """The unknowns, and what is derived from them."""
    arrays = by_variable(bound, draws) | bound.derived(draws)
    period = int(bound.process.timeline.period_days)  # Model.simulate spaces a walk's steps by it
    return labelled_dataset(arrays, leading, bound.coords).assign_attrs(period_days=period)


def observed_group(bound: BoundModel, cells: Values, leading: Leading) -> xr.Dataset:
    """Arrays ``[draw, observation]`` in the layout of ``observed_data``, which has no holes."""
    arrays: Labelled = {}
    coords: dict[str, Any] = {}
    where = {}
    for series in bound.series:
        layout = bound.observed_layout(series)
        shape = [len(labels) for labels in layout.values()]
        arrays[series.name] = (tuple(layout), cells[series.name].reshape(-1, *shape))
        coords |= layout
        if len(layout) == 1:
            periods, regions = np.nonzero(series.is_observed)
            where[f"{series.name}_date"] = (*layout, series.dates[periods])
            where[f"{series.name}_region"] = (*layout, np.array(bound.coords["region"])[regions])
    return labelled_dataset(arrays, leading, coords).assign_coords(where)


def observed_cells(bound: BoundModel, grids: Values) -> dict[str, np.ndarray]:
    """The observed cells of arrays ``[draw, period, region]``; counts become integers."""
    cells = {}
    for series in bound.series:
        kept = grids[series.name][:, series.is_observed]
        is_whole = series.noise.is_count and np.isfinite(kept).all()
        cells[series.name] = kept.astype(np.int64) if is_whole else kept
    return cells


def period_group(bound: BoundModel, grids: Values, leading: Leading) -> xr.Dataset:
    """Arrays ``[draw, period, region]`` on one calendar, NaN where a series has no period."""
    parts = [_on_periods(bound, one, one.name, grids[one.name], leading) for one in bound.series]
    return xr.merge(parts, join="outer", compat="override")


def _on_periods(
    bound: BoundModel, series: ObservedSeries, name: str, grid: np.ndarray, leading: Leading
) -> xr.Dataset:
    coords = {
        "date": pd.DatetimeIndex(series.dates, name="date"),
        "region": bound.coords["region"],
    }
    return labelled_dataset({name: (("date", "region"), grid)}, leading, coords)


def data_groups(bound: BoundModel, draws: Values) -> dict[str, xr.Dataset]:
    """``observed_data`` for ArviZ, and ``constant_data``: the same with its holes and flags."""
    counts = {series.name: series.counts[None] for series in bound.series}
    calendar = period_group(bound, counts, {})
    for series in bound.series:
        incomplete = series.completeness(bound.completed(draws)) < _COMPLETE
        calendar[f"{series.name}_incomplete"] = calendar["date"].isin(series.dates[incomplete])
    observed = observed_group(bound, observed_cells(bound, counts), {})
    return {"observed_data": observed, "constant_data": calendar}


def path_count(bound: BoundModel) -> int:
    """How many draws' trajectories a run keeps, unless it is told."""
    cells = bound.process.timeline.days * len(bound.coords["region"])
    return min(max(_MOST_TRAJECTORY_VALUES // cells, _FEWEST_TRAJECTORY_DRAWS), _TRAJECTORY_DRAWS)


def trajectory_group(
    bound: BoundModel, draws: Values, leading: Leading, most: int | None = None
) -> xr.Dataset:
    """Daily paths from the first day on, for evenly spaced draws that keep their labels."""
    chains, count = (len(labels) for labels in leading.values())
    kept = np.arange(0, count, max(1, chains * count // (most or path_count(bound))))
    rows = (np.arange(chains)[:, None] * count + kept).ravel()
    paths = bound.trajectories({name: value[rows] for name, value in draws.items()})
    first = bound.process.timeline.lead + 1
    arrays = {
        name: (dims, path[:, first:].astype(np.float32)) for name, (dims, path) in paths.items()
    }
    coords = bound.coords | {"date": bound.process.timeline.dates[first:]}
    return labelled_dataset(arrays, leading | {"draw": kept}, coords)


def prior_groups(bound: BoundModel, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    draws, leading = bound.prior_draws(PRIOR_DRAWS, rng), sample_dims(1, PRIOR_DRAWS)
    predicted = observed_cells(bound, bound.predict(draws, rng))
    return {
        "prior": parameter_group(bound, draws, leading),
        "prior_predictive": observed_group(bound, predicted, leading),
    }
