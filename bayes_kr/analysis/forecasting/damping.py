"""Bringing a forecast's Rt towards 1, as a daily factor on the model's random walk."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_kr.core.arrays import Values
from bayes_kr.core.timeline import DAY
from bayes_kr.errors import InputError
from bayes_kr.inference.forecast_options import ForecastOptions
from bayes_kr.models.binding import DeclaredSpec
from bayes_kr.models.bound_declaration import BoundDeclaration
from bayes_kr.models.latent.time_varying import adjustment_keys
from bayes_kr.models.simulation import values_from
from bayes_kr.models.spec.declaration import Declaration


def damped_walk(declaration: Declaration, date: pd.Timestamp) -> str:
    """The name of the walk to which Rt is proportional, tested by raising the walk by 1%."""
    plain = replace(declaration, process="deterministic")
    first = pd.Timestamp(plain.start) + DAY if plain.start else date
    if len(plain.walks) == 1:
        (name,) = plain.walks
        bound = DeclaredSpec(plain, [name]).without_data(1, first)
        values = {k: np.repeat(v, 2, axis=0) for k, v in values_from(bound, None, 0)[0].items()}
        scale = np.ones((2, bound.timeline.days, plain.patch_count))
        scale[1, -1] = 1.01
        paths = bound.trajectories(values | _adjustment(name, scale))
        rt = paths["rt"][1][:, -1] if "rt" in paths else np.ones(2)
        if np.allclose(rt[1], 1.01 * rt[0], rtol=0.002):
            return name
    raise InputError("damping needs a model with one random walk, to which Rt is proportional.")


def _adjustment(name: str, scale: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(adjustment_keys(name), (scale, np.zeros(scale.shape)), strict=True))


def damping_of(
    bound: BoundDeclaration,
    values: Values,
    name: str,
    origin: pd.Timestamp,
    options: ForecastOptions,
) -> Values:
    """The daily factors on the walk ``name`` that take each draw's Rt towards 1."""
    days, row = bound.timeline.days, bound.timeline.row(origin)
    patches = bound.dynamics.declaration.patch_count
    scale = np.ones((len(values[f"{name}_steps"]), days, patches))
    paths = bound.trajectories({**values, **_adjustment(name, scale)})
    rt = paths[bound.dynamics.declaration.walks[name].rt_name(patches)][1][:, row]
    scale[:, row:] = np.exp(options.log_factors(rt.reshape(len(rt), -1), days - row))
    return _adjustment(name, scale)
