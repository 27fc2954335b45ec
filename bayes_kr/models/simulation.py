"""Running a model forward at given parameter values, with labelled results."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.errors import InputError
from bayes_kr.models.accuracy import accurate_paths
from bayes_kr.models.problem import Problem
from bayes_kr.models.protocol import Labelled

_SAMPLE_DIMS = ("chain", "draw", "sample")


def simulate(problem: Problem, draws: xr.Dataset | None, seed: int) -> xr.Dataset:
    values, leading = _values(problem, draws)
    found, completed = accurate_paths(problem, values), problem.completed(values)
    for series in problem.series:
        dims, expected = found[f"{series.name}_expected"]
        found[series.name] = (dims, series.coupled_draw(expected, completed, seed))
    timeline = problem.process.timeline
    coords = problem.coords | {"date": timeline.dates[timeline.lead + 1 :]}
    return labelled_dataset(found | problem.derived(values), leading, coords)


def labelled_dataset(
    arrays: Labelled, leading: Mapping[str, Any], coords: Mapping[str, Any]
) -> xr.Dataset:
    """A dataset in which each array's axis of draws is unfolded into the ``leading`` dimensions."""
    shape = [len(labels) for labels in leading.values()]
    variables = {
        name: ((*leading, *dims), array.reshape((*shape, *array.shape[1:])))
        for name, (dims, array) in arrays.items()
    }
    used = {dim for dims, _ in arrays.values() for dim in dims}
    return xr.Dataset(variables, {**leading, **{k: v for k, v in coords.items() if k in used}})


def _values(problem: Problem, draws: xr.Dataset | None) -> tuple[dict[str, Any], dict[str, Any]]:
    if draws is None:
        medians = {k: np.full((1, *u.shape), u.prior.median) for k, u in problem.unknowns.items()}
        return medians, {}
    if not isinstance(draws, xr.Dataset):
        raise InputError(f"draws must be a dataset such as result.posterior, not {draws!r}.")
    leading = {dim: draws[dim].values for dim in _SAMPLE_DIMS if dim in draws.dims}
    count = math.prod(map(len, leading.values()))
    # With every parameter fixed, this is all that says how many draws there are.
    values = problem.completed({"": np.empty(count)})
    for name, unknown in problem.unknowns.items():
        if name in draws:
            found = _aligned(problem, draws[name], leading)
            values[name] = found.reshape(count, *unknown.shape)
        elif name.endswith("_weekday_contrasts"):  # a fit to weekly totals estimates none
            values[name] = np.zeros((count, *unknown.shape))
        elif unknown.describes_noise:
            raise InputError(
                f"The draws have no {name!r}; least squares, for one, estimates no noise. Fix it "
                f"first, as in model.with_parameters({name}=0.2)."
            )
        else:
            raise InputError(f"The draws have no {name!r}; do they come from another model?")
    return values, leading


def _aligned(problem: Problem, given: xr.DataArray, leading: Mapping[str, Any]) -> np.ndarray:
    """One unknown's draws, sample dimensions first, and with the patches in the model's order."""
    name = str(given.name)
    dims = problem.unknowns[name].dims
    if set(given.dims) - set(leading) != set(dims):
        raise InputError(
            f"The draws of {name!r} have the dimensions {given.dims}, but the model needs "
            f"{(*leading, *dims)}. Draws go along {', '.join(_SAMPLE_DIMS)}."
        )
    for dim in dims:
        wanted = problem.coords[dim]
        if dim == "region" and set(given[dim].values) == set(wanted):
            given = given.sel(region=wanted)
        elif dim == "region":
            raise InputError(f"The draws of {name!r} need the regions {', '.join(wanted)}.")
        elif not np.array_equal(given[dim], wanted):
            raise InputError(
                f"The draws of {name!r} are for other dates. Simulate the fitted days."
            )
    shared = {dim: len(labels) for dim, labels in leading.items() if dim not in given.dims}
    return given.expand_dims(shared).transpose(*leading, *dims).values
