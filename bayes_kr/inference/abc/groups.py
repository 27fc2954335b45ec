"""The groups of an ABC result, for a declared model and for a user's simulator."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.inference.abc.targets import FunctionTarget, ModelTarget, Runs, Target, fresh_seeds
from bayes_kr.models.simulation import labelled_dataset
from bayes_kr.results import groups as outcome
from bayes_kr.results.groups import Leading


def parameters(
    target: Target, values: np.ndarray, seeds: np.ndarray, leading: Leading
) -> xr.Dataset:
    if isinstance(target, ModelTarget):
        return outcome.parameter_group(target.bound, target.draws(values, seeds), leading)
    arrays: Any = {name: ((), own) for name, own in target.scores.by_name(values).items()}
    return labelled_dataset(arrays, leading, {})


def prior_groups(target: Target, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """A user's simulator is not run on the prior's draws, some of which can be very costly."""
    count = outcome.PRIOR_DRAWS
    values = target.scores.values(rng.standard_normal((count, target.scores.size)))
    seeds, leading = fresh_seeds(count, rng), outcome.sample_dims(1, count)
    groups = {"prior": parameters(target, values, seeds, leading)}
    if isinstance(target, ModelTarget):
        bound = target.bound
        cells = outcome.observed_cells(bound, bound.predict(target.draws(values, seeds), rng))
        groups["prior_predictive"] = outcome.observed_group(bound, cells, leading)
    return groups


def model_groups(
    target: ModelTarget,
    grids: Mapping[str, np.ndarray],
    leading: Leading,
    draws: Mapping[str, np.ndarray],
) -> dict[str, xr.Dataset]:
    """``grids`` are predictions for the draws in ``leading``; ``draws`` give the trajectories."""
    bound, cells = target.bound, outcome.observed_cells(target.bound, grids)
    every = outcome.sample_dims(1, len(next(iter(draws.values()))))
    return {
        "predictions": outcome.period_group(bound, grids, leading),
        "posterior_predictive": outcome.observed_group(bound, cells, leading),
        "trajectories": outcome.trajectory_group(bound, draws, every),
        **outcome.data_groups(bound, draws),
    }


def simulator_groups(
    target: FunctionTarget, grids: Mapping[str, np.ndarray], leading: Leading
) -> dict[str, xr.Dataset]:
    """Series share ``region``, and are NaN under the labels of the others."""
    counts = {one.name: one.counts[None] for one in target.series}
    calendar = _on_calendar(target, counts, {})
    for one in target.series:
        calendar[f"{one.name}_incomplete"] = xr.zeros_like(calendar["date"], bool)
    return {
        "predictions": _on_calendar(target, grids, leading),
        "posterior_predictive": _observed_cells(target, grids, leading),
        "observed_data": _observed_cells(target, counts, {}),
        "constant_data": calendar,
    }


def simulator_trajectories(runs: list[Runs], leading: Leading) -> xr.Dataset:
    tables = [run.trajectories or {} for run in runs]
    parts = []
    for name, first in tables[0].items():
        alike = [own.get(name, pd.DataFrame()).reindex_like(first) for own in tables]
        values = np.array(alike, np.float32)
        parts.append(_dated(name, values, first.index, list(first.columns), leading))
    return _merged(parts) if parts else xr.Dataset()


def _on_calendar(
    target: FunctionTarget, grids: Mapping[str, np.ndarray], leading: Leading
) -> xr.Dataset:
    return _merged(
        [_dated(s.name, grids[s.name], s.dates, s.regions, leading) for s in target.series]
    )


def _dated(
    name: str, values: np.ndarray, dates: Any, regions: list[str], leading: Leading
) -> xr.Dataset:
    coords = {"date": pd.DatetimeIndex(dates, name="date"), "region": regions}
    return labelled_dataset({name: (("date", "region"), values)}, leading, coords)


def _merged(parts: list[xr.Dataset]) -> xr.Dataset:
    """An outer join that leaves the labels in the user's order."""
    regions = list(dict.fromkeys(str(label) for part in parts for label in part["region"].values))
    return xr.merge(
        [part.reindex(region=regions) for part in parts], join="outer", compat="override"
    )


def _observed_cells(
    target: FunctionTarget, grids: Mapping[str, np.ndarray], leading: Leading
) -> xr.Dataset:
    found = xr.Dataset()
    for one in target.series:
        dim, (periods, columns) = f"{one.name}_observation", np.nonzero(one.is_observed)
        cells: Any = {one.name: ((dim,), grids[one.name][:, one.is_observed])}
        found.update(labelled_dataset(cells, leading, {dim: np.arange(len(periods))}))
        found.coords[f"{one.name}_date"] = dim, one.dates[periods]
        found.coords[f"{one.name}_region"] = dim, np.array(one.regions)[columns]
    return found
