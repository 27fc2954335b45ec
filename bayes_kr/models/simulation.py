"""Running a model forward at given parameter values, with labelled results."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.errors import InputError
from bayes_kr.models.problem import Problem
from bayes_kr.models.protocol import Labelled

# Nothing is fitted here, so the step is fine enough to need no check at ordinary rates.
_STEPS_PER_DAY = 16


def simulate(problem: Problem, draws: xr.Dataset | None, seed: int) -> xr.Dataset:
    problem = problem.with_steps(_STEPS_PER_DAY)
    values, leading = _values(problem, draws)
    first = problem.process.timeline.lead + 1
    found = {
        name: (dims, array[:, first:])
        for name, (dims, array) in problem.trajectories(values).items()
    }
    noisy = problem.predict(values, np.random.default_rng(seed))
    for name, expected in problem.expected(values).items():
        found[name] = (("date", "region"), noisy[name])
        found[f"{name}_expected"] = (("date", "region"), expected)
    coords = problem.coords | {"date": problem.process.timeline.dates[first:]}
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
    leading = {dim: draws[dim].values for dim in ("chain", "draw") if dim in draws.dims}
    values = {}
    for name, unknown in problem.unknowns.items():
        if name not in draws:
            if name.endswith("_weekday_contrasts"):  # a fit to weekly totals estimates none
                values[name] = np.zeros((int(np.prod([len(v) for v in leading.values()])), 6))
                continue
            raise InputError(f"The draws have no {name!r}; do they come from another model?")
        for dim in unknown.dims:
            if dim != "region" and not np.array_equal(draws[dim], problem.coords[dim]):
                raise InputError(
                    f"The draws of {name!r} are for other dates. Simulate the fitted days."
                )
        values[name] = draws[name].transpose(*leading, ...).values.reshape(-1, *unknown.shape)
    return values, leading
