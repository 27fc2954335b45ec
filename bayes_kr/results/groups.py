"""The ArviZ groups that every method shares."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.core.arrays import Labelled, Values, draw_count, labelled_dataset
from bayes_kr.core.contract import BoundModel
from bayes_kr.results.diagnostics import band_coverage, fit_cautions
from bayes_kr.results.fit_result import FitResult, Traits

# Sample dimensions and their labels, such as {"chain": [0, 1], "draw": [0, ..., 999]}.
Leading = dict[str, np.ndarray]

PRIOR_DRAWS = 2000
# Trajectories are the bulk of a run, and a thousand draws fix a 95% band well enough.
_TRAJECTORY_DRAWS = 1000
# Many regions over many days get fewer.
_FEWEST_TRAJECTORY_DRAWS, _MOST_TRAJECTORY_VALUES = 300, 2_000_000
_COMPLETE = 0.95


def sample_dims(chains: int, draws: int) -> Leading:
    return {"chain": np.arange(chains), "draw": np.arange(draws)}


PRIOR_DIMS = sample_dims(1, PRIOR_DRAWS)


def by_variable(bound: BoundModel, arrays: Values) -> Labelled:
    return {name: (variable.dims, arrays[name]) for name, variable in bound.variables.items()}


def parameter_group(bound: BoundModel, draws: Values, leading: Leading) -> xr.Dataset:
    """The variables, and what is derived from them."""
    arrays = by_variable(bound, draws) | bound.derived(draws)
    period = int(bound.timeline.period_days)  # Model.simulate spaces a walk's steps by it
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
            where[f"{series.name}_region"] = (*layout, np.array(series.regions)[regions])
    return labelled_dataset(arrays, leading, coords).assign_coords(where)


def cell_group(bound: BoundModel, grids: Values, leading: Leading) -> xr.Dataset:
    """The observed cells of arrays ``[draw, period, region]``. Counts become integers."""
    cells = {}
    for series in bound.series:
        kept = grids[series.name][:, series.is_observed]
        is_whole = series.is_count and np.isfinite(kept).all()
        cells[series.name] = kept.astype(np.int64) if is_whole else kept
    return observed_group(bound, cells, leading)


def period_group(bound: BoundModel, grids: Values, leading: Leading) -> xr.Dataset:
    """Arrays ``[draw, period, region]`` on one calendar, NaN where a series has no period."""
    parts = {one.name: (grids[one.name], one.dates, one.regions) for one in bound.series}
    return dated_group(parts, leading)


def dated_group(parts: Mapping[str, tuple[Any, Any, list[str]]], leading: Leading) -> xr.Dataset:
    """Arrays with their own dates and regions, joined with the regions in the user's order."""
    regions = list(dict.fromkeys(region for _, _, own in parts.values() for region in own))
    datasets = [
        labelled_dataset(
            {name: (("date", "region"), values)},
            leading,
            {"date": pd.DatetimeIndex(dates, name="date"), "region": own},
        ).reindex(region=regions)
        for name, (values, dates, own) in parts.items()
    ]
    return xr.merge(datasets, join="outer", compat="override")


def predictive_groups(bound: BoundModel, grids: Values, leading: Leading) -> dict[str, xr.Dataset]:
    """Predicted data on their calendar, and in the layout of ``observed_data``."""
    return {
        "predictions": period_group(bound, grids, leading),
        "posterior_predictive": cell_group(bound, grids, leading),
    }


def data_groups(bound: BoundModel, draws: Values) -> dict[str, xr.Dataset]:
    """``observed_data`` for ArviZ, and ``constant_data``: the same with its holes and flags."""
    counts = {series.name: series.counts[None] for series in bound.series}
    calendar = period_group(bound, counts, {})
    for series in bound.series:
        incomplete = series.completeness(bound.completed(draws)) < _COMPLETE
        calendar[f"{series.name}_incomplete"] = calendar["date"].isin(series.dates[incomplete])
    observed = cell_group(bound, counts, {})
    return {"observed_data": observed, "constant_data": calendar}


def path_count(bound: BoundModel) -> int:
    """How many draws' trajectories a run keeps, unless it is told."""
    cells = bound.timeline.days * len(bound.series[0].regions)
    return min(max(_MOST_TRAJECTORY_VALUES // cells, _FEWEST_TRAJECTORY_DRAWS), _TRAJECTORY_DRAWS)


def trajectory_group(
    bound: BoundModel, draws: Values, leading: Leading, most: int | None = None
) -> xr.Dataset:
    """Daily paths from the first day on, for evenly spaced draws that keep their labels."""
    chains, count = (len(labels) for labels in leading.values())
    kept = np.arange(0, count, max(1, chains * count // (most or path_count(bound))))
    rows = (np.arange(chains)[:, None] * count + kept).ravel()
    paths = bound.trajectories({name: value[rows] for name, value in draws.items()})
    first = bound.timeline.lead + 1
    arrays = {
        name: (dims, path[:, first:].astype(np.float32)) for name, (dims, path) in paths.items()
    }
    coords = bound.coords | {"date": bound.timeline.reported_dates}
    return labelled_dataset(arrays, leading | {"draw": kept}, coords)


def prior_groups(
    bound: BoundModel, rng: np.random.Generator, draws: Values | None = None
) -> dict[str, xr.Dataset]:
    draws = draws or bound.prior_draws(PRIOR_DRAWS, rng)
    return {
        "prior": parameter_group(bound, draws, PRIOR_DIMS),
        "prior_predictive": cell_group(bound, bound.predict(draws, rng), PRIOR_DIMS),
    }


def result_of_draws(
    bound: BoundModel, draws: Values, chains: int, traits: Traits, rng: np.random.Generator
) -> FitResult:
    """The usual groups and predictive cautions, from equally weighted draws of each variable.

    The draws are in the order of their chains.
    """
    leading, predicted = sample_dims(chains, draw_count(draws) // chains), bound.predict(draws, rng)
    groups = {
        "posterior": parameter_group(bound, draws, leading),
        **predictive_groups(bound, predicted, leading),
        "trajectories": trajectory_group(bound, draws, leading),
        **prior_groups(bound, rng),
        **data_groups(bound, draws),
    }
    cautions = [text for one in bound.series for text in fit_cautions(one, predicted[one.name])]
    return FitResult(traits, groups, [], cautions, coverage_details(bound, predicted))


def coverage_details(bound: BoundModel, predicted: Values) -> dict[str, Any]:
    return {"coverage": {s.name: band_coverage(s, predicted[s.name]) for s in bound.series}}
