"""Coordinates for a posterior with hundreds of unknowns, from its curvature at typical draws.

With so many, the mode is far from every draw, and its curvature misleads. Pilot draws are too few
to give a covariance, but a handful of them give a steady mean curvature. The scalar unknowns, on
which all the others depend, get axes of their own, so that warm-up can correct their scales.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from bayes_kr.core.contract import BoundModel
from bayes_kr.core.variables import STEP_UNIT, ParameterVector
from bayes_kr.inference.nuts.mode_search import curvature_at, funnels
from bayes_kr.inference.nuts.nutpie_adapter import Density
from bayes_kr.inference.nuts.reparam.laplace import Array, Whitening
from bayes_kr.inference.nuts.reparam.random_walk import bend_path, unbend_gradient, unbent

_DRAWS_AVERAGED = 6
# Keeps a scalar that the pilot hardly moved from having no width.
_LEAST_VARIANCE = 1e-4


def averaged(bound: BoundModel, density: Density, home: Whitening, pilot: Array) -> Whitening:
    """``home`` refitted to ``pilot`` draws, keeping its bend."""
    vector, home = ParameterVector(bound.variables), replace(home, centre=pilot.mean(axis=0))
    chosen = pilot[np.linspace(0, len(pilot) - 1, _DRAWS_AVERAGED).astype(int)]
    points = unbent(chosen, home.centre, home.paths, home.bend)
    curvatures = [curvature_at(lambda y: _unbent_gradient(density, home, y), x) for x in points]
    curvature = np.nan_to_num(np.mean(curvatures, axis=0), posinf=0, neginf=0)

    values, walks = bound.completed(vector.constrain(home.centre[None])), funnels(vector)
    scales = {variable.scale for variable in vector.variables.values() if variable.scale}
    precisions = {scale: (STEP_UNIT / values[scale][0]) ** 2 for scale in scales}
    scalars = [
        k for k, variable in vector.variables.items() if not variable.shape and k not in walks
    ]
    hubs = vector.coordinates(scalars)
    found = Whitening.at(
        home.centre,
        curvature,
        list(walks.values()),
        [precisions[scale] for scale in walks],
        aside=list(hubs),
        least=min(0.1, *precisions.values()) / 2,
    )

    own = slice(len(walks), len(walks) + len(hubs))
    root, shears = found.basis[:, own.stop :], {}
    followers = -root @ (root.T @ curvature[:, hubs])
    for column, (name, k) in enumerate(zip(scalars, hubs, strict=True)):
        if np.isfinite(vector.variables[name].prior.support).all():
            crossed = special.expit(points[:, k])
            shears[int(k)] = followers[:, column] / np.mean(crossed * (1 - crossed))
            followers[:, column] = 0.0
        followers[k, column] = 1.0
    offsets = (pilot - home.centre)[:, hubs]
    covariance = offsets.T @ offsets / len(pilot) + _LEAST_VARIANCE * np.eye(len(hubs))
    found.basis[:, own] = followers @ np.linalg.cholesky(covariance)
    return replace(found, paths=home.paths, bend=home.bend, shears=shears)


def _unbent_gradient(density: Density, home: Whitening, point: Array) -> Array:
    x, (slopes, pulls) = point.copy(), np.zeros((2, len(point)))
    paths = [tuple(map(int, vars(path).values())) for path in home.paths]
    for path in paths:
        bend_path(x, home.centre, path, home.bend, slopes, pulls)
    gradient = density(x)[1]
    for path in paths:
        unbend_gradient(gradient, path, slopes, pulls)
    return gradient
