"""The named arrays that models and methods pass to each other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

# Arrays by name. NumPy arrays have a leading axis of draws; PyTensor variables do not.
Values = Mapping[str, Any]
# Arrays by name, each with the names of its dimensions after the draw.
Labelled = dict[str, tuple[tuple[str, ...], np.ndarray]]
# An array ``[draw, period, region]`` for each observed series.
Grids = dict[str, np.ndarray]

# Among draws of a stochastic model, the whole number that seeds each draw's epidemic.
PROCESS_SEED = "process_seed"


def draw_count(values: Values) -> int:
    return len(next(iter(values.values()))) if values else 1


def fresh_seeds(count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.integers(np.iinfo(np.int64).max, size=count)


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
