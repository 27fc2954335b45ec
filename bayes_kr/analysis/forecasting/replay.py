"""Simulating a fit's draws again. A stochastic fit saves the seed of each draw."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.core.arrays import PROCESS_SEED
from bayes_kr.errors import InputError
from bayes_kr.models.bound_declaration import BoundDeclaration
from bayes_kr.models.simulation import values_from

# Rounding on another processor may change a rare random draw, and with it one whole path. So a
# few paths may differ.
_PATHS_COMPARED, _LEAST_SHARE_SAME = 20, 0.9


def draws_to_replay(result: xr.DataTree, most: int | None = None) -> xr.Dataset:
    """The posterior draws that have their seeds if any have, thinned to about ``most``.

    A stochastic epidemic is near the data only with the parameters and the seed that were
    accepted together, so draws that were adjusted afterwards cannot be replayed.
    """
    groups = (result.get(name) for name in ("posterior_plain", "posterior"))
    seeded = [one for one in groups if one is not None and PROCESS_SEED in one.coords]
    draws = (seeded[0] if seeded else result["posterior"]).to_dataset()
    return draws.thin(draw=-(-draws.sizes["chain"] * draws.sizes["draw"] // most) if most else 1)


def validate_replay(
    result: xr.DataTree, bound: BoundDeclaration, origin: pd.Timestamp
) -> list[str]:
    """Refuse a fit whose seeds do not give its saved epidemics again, up to the day ``origin``.

    That happens if the library draws its random numbers in another order than when it was fitted.
    The result is a caution if the user has left no saved epidemic to compare with.
    """
    saved, draws = (
        result.children.get("trajectories", xr.DataTree()).to_dataset(),
        draws_to_replay(result),
    )
    chosen = draws.indexes["draw"].intersection(saved.indexes.get("draw", []))[:_PATHS_COMPARED]
    if chosen.empty:
        return ["These draws have no saved trajectories, so their replay could not be verified."]
    saved, draws = saved.sel(draw=chosen), draws.sel(draw=chosen)
    values, _ = values_from(bound, draws, seed=0)
    paths = bound.trajectories(values | {PROCESS_SEED: draws[PROCESS_SEED].values.ravel()})
    rows = slice(bound.timeline.lead + 1, bound.timeline.row(origin) + 1)
    is_same = [
        np.isclose(paths[name][1][:, rows], saved[name].values[0], 1e-6).all(axis=(1, 2))
        for name in bound.dynamics.compartments
    ]
    if (same := np.all(is_same, axis=0)).mean() < _LEAST_SHARE_SAME:
        raise InputError(
            f"Cannot forecast from this run: {np.sum(~same)} of {len(same)} of its saved "
            "epidemics came out differently when they were simulated again from their seeds, "
            "so they would no longer match the data. Fit the model again, or install the "
            "versions of bayes-kr, NumPy and numba that are listed in run.json."
        )
    return []
