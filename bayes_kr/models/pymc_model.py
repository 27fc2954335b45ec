"""A bound model as an ordinary ``pm.Model``."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_kr.core.backends import PYTENSOR
from bayes_kr.core.contract import BoundModel
from bayes_kr.core.families import GREATEST_MEAN, Binomial, Family
from bayes_kr.core.variables import STEP_UNIT
from bayes_kr.models.latent.dynamics import Dynamics
from bayes_kr.models.observation.process import ObservedSeries


class _InStepUnits(Transform):
    name = "scaled"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / STEP_UNIT

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value * STEP_UNIT

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.full_like(value, np.log(STEP_UNIT))


def build_pymc_model(
    bound: BoundModel,
    dynamics: Dynamics,
    observed: list[ObservedSeries],
    auxiliary_terms: Callable[..., dict[str, Any]],
) -> pm.Model:
    coords = dict(bound.coords)
    for series in bound.series:
        coords |= bound.observed_layout(series)
    with pm.Model(coords=coords) as model:
        values: dict[str, Any] = dict(bound.fixed)
        for name, variable in bound.variables.items():
            # A static shape lets PyTensor drop its run-time checks from every gradient.
            size = {"dims": variable.dims or None, "shape": variable.shape}
            if variable.is_innovation:
                scale = values[str(variable.scale)]
                values[name] = pm.Normal(name, 0.0, scale, default_transform=_InStepUnits(), **size)
            else:
                arguments = {key: np.float64(v) for key, v in variable.prior.arguments.items()}
                values[name] = getattr(pm, variable.prior.family)(name, **arguments, **size)
        latent = dynamics.outputs(values, PYTENSOR)
        for name, term in auxiliary_terms(latent, values, PYTENSOR).items():
            pm.Potential(name, term)
        for one in observed:
            expected = one.expected(latent[one.name], values, PYTENSOR)
            _observe(one, expected, values, bound.observed_layout(one))
    return model


def _observe(series: ObservedSeries, expected: Any, values: Any, layout: dict[str, Any]) -> None:
    spread, counts = series.spread(values, pt), series.counts
    if len(layout) == 1 or not series.is_observed.all():
        cells = np.nonzero(
            series.is_observed if len(layout) == 1 else series.is_observed.any(axis=1)
        )
        xp = np if isinstance(spread, np.ndarray) else pt
        spread = xp.broadcast_to(spread, counts.shape)[cells]
        expected, counts = expected[cells], counts[cells]
    dims = tuple(layout)
    mean = pm.Deterministic(f"{series.name}_expected", expected, dims=dims)
    # As floats, which PyMC casts to the variable's own type. It would wrap integers to 32 bits.
    observed = counts.astype(float)
    draw, logp = partial(_draw, series.family), partial(_log_density, series.family)
    pm.CustomDist(series.name, mean, spread, dist=draw, logp=logp, observed=observed, dims=dims)


def _log_density(noise: Family, value: Any, mean: Any, spread: Any) -> Any:
    return pm.logp(noise.in_pymc(mean, spread), value)


def _draw(noise: Family, mean: Any, spread: Any, size: Any) -> Any:
    """Simulated data: -1, or NaN if they are not counts, where the solver failed.

    Wide priors make it fail now and then. At such a draw PyMC's own distributions raise an error,
    or under numba give zeros that pass for data.
    """
    solved = (mean > -1e-6) & (mean < np.inf)
    most = spread if isinstance(noise, Binomial) else GREATEST_MEAN
    drawn = noise.in_pymc(pt.clip(pt.where(solved, mean, 0), 0, most), spread, size)
    return pt.where(solved, drawn, -1 if noise.is_count else np.nan)
