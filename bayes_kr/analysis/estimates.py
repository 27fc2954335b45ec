"""The quantities on which methods are compared and checked, each as ``[chain, draw]``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.results.tables import scalar_draws


def estimates_of(groups: Any, rt_dates: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """A result's constant quantities, its Rt on each of ``rt_dates``, and its total infections.

    ``rt_dates`` maps the label of each estimate of Rt to its date.
    """
    parameters = groups["posterior"].data_vars.values()
    chosen = [one for one in parameters if set(one.dims) <= {"chain", "draw", "region"}]
    paths = groups["trajectories"]
    for name, date in rt_dates.items():
        if "rt" in paths and date in paths.indexes["date"]:
            chosen.append(paths["rt"].sel(date=date, drop=True).rename(name))
    if "infections" in paths:
        total = paths["infections"].astype(float).sum("date", min_count=1)
        chosen.append(total.rename("total infections"))
    return {
        label: draws.astype(float)
        for variable in chosen
        for label, draws in scalar_draws(_without_lone_region(variable))
        if np.isfinite(draws).all()
    }


def _without_lone_region(variable: xr.DataArray) -> xr.DataArray:
    return variable.squeeze("region", drop=True) if variable.sizes.get("region") == 1 else variable
