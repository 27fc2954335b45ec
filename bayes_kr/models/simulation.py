"""Running a model forward at given parameter values, with labelled results."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.core.arrays import PROCESS_SEED, labelled_dataset
from bayes_kr.core.variables import noise_scales
from bayes_kr.errors import InputError
from bayes_kr.models.bound_declaration import BoundDeclaration
from bayes_kr.models.error_control import accurate_paths

_SAMPLE_DIMS = ("chain", "draw", "sample")


def simulate(bound: BoundDeclaration, draws: xr.Dataset | None, seed: int) -> xr.Dataset:
    values, leading = values_from(bound, draws, seed)
    found, completed = accurate_paths(bound, values), bound.completed(values)
    for series in bound.series:
        dims, expected = found[f"{series.name}_expected"]
        found[series.name] = (dims, series.coupled_draw(expected, completed, seed))
    coords = bound.coords | {"date": bound.timeline.reported_dates}
    return labelled_dataset(found | bound.derived(values), leading, coords)


def values_from(
    bound: BoundDeclaration, draws: xr.Dataset | None, seed: int, wander: float = 1
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Arrays with one axis of draws, and the dimensions that this axis unfolds into.

    Past its fitted days a random walk takes new steps, ``wander`` times their usual size.
    """
    if draws is None:
        return bound.prior_medians() | _process_seeds(bound, 1, seed), {}
    if not isinstance(draws, xr.Dataset):
        raise InputError(f"draws must be a dataset such as result.posterior, not {draws!r}.")
    leading = {dim: draws[dim].values for dim in _SAMPLE_DIMS if dim in draws.dims}
    count = math.prod(map(len, leading.values()))
    # With every parameter fixed, this is all that says how many draws there are.
    values = bound.completed({"": np.empty(count)})
    for name, variable in bound.variables.items():
        if name in draws:
            found = _aligned(bound, draws[name], leading)
            values[name] = found.reshape(count, *found.shape[len(leading) :])
            if variable.is_innovation:
                rng = np.random.default_rng([seed, *name.encode()])
                step_sd = values[str(variable.scale)] * wander
                values[name] = _continued(values[name], step_sd, variable.shape, rng)
        elif name.endswith("_weekday_contrasts"):  # a fit to weekly totals estimates none
            values[name] = np.zeros((count, *variable.shape))
        elif variable.role == "noise_scale":
            raise InputError(
                f"The draws have no {name!r}; least squares, for one, estimates no noise. Fix it "
                f"first, as in model.with_parameters({name}=0.2)."
            )
        else:
            raise InputError(f"The draws have no {name!r}; do they come from another model?")
    return values | _process_seeds(bound, count, seed), leading


def with_noise_levels(bound: BoundDeclaration, draws: xr.Dataset | None) -> xr.Dataset | None:
    """Least squares estimates no noise scale, so each takes its prior median."""
    if not isinstance(draws, xr.Dataset):
        return draws
    levels = noise_scales(bound.variables)
    missing = {
        name: xr.DataArray(np.full(u.shape, u.prior.median), [(d, bound.coords[d]) for d in u.dims])
        for name, u in bound.variables.items()
        if name not in draws and name in levels
    }
    return draws.assign(missing)


def _process_seeds(bound: BoundDeclaration, count: int, seed: int) -> dict[str, np.ndarray]:
    seeds = np.random.default_rng([seed, *PROCESS_SEED.encode()]).integers(2**62, size=count)
    return {PROCESS_SEED: seeds} if bound.is_stochastic else {}


def _continued(
    steps: np.ndarray, step_sd: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """A walk's steps, cut or drawn afresh to ``shape``. A longer run begins like a shorter one."""
    more = rng.standard_normal((max(shape[0] - steps.shape[1], 0), len(steps), *shape[1:]))
    return np.concatenate([steps[:, : shape[0]], (more.swapaxes(0, 1).T * step_sd).T], axis=1)


def _aligned(
    bound: BoundDeclaration, given: xr.DataArray, leading: Mapping[str, Any]
) -> np.ndarray:
    """One variable's draws, sample dimensions first, and with the patches in the model's order."""
    name = str(given.name)
    dims = bound.variables[name].dims
    if set(given.dims) - set(leading) != set(dims):
        raise InputError(
            f"The draws of {name!r} have the dimensions {given.dims}, but the model needs "
            f"{(*leading, *dims)}. Draws go along {', '.join(_SAMPLE_DIMS)}."
        )
    for dim in dims:
        wanted = bound.coords[dim]
        if dim == "region" and set(given[dim].values) == set(wanted):
            given = given.sel(region=wanted)
        elif dim == "region":
            raise InputError(f"The draws of {name!r} need the regions {', '.join(wanted)}.")
        elif not np.array_equal(given[dim][: len(wanted)], wanted[: given.sizes[dim]]):
            raise InputError(
                f"The draws of {name!r} are for other dates. Start on the first fitted date."
            )
    shared = {dim: len(labels) for dim, labels in leading.items() if dim not in given.dims}
    return given.expand_dims(shared).transpose(*leading, *dims).values
