"""A preconditioner for hundreds of variables, from the Hessian averaged over pilot draws.

With so many variables the mode is far from every draw, so its curvature is misleading. The pilot
draws are too few to estimate a covariance, but a few of them give a stable mean Hessian. All other
variables depend on the scalar ones. These get axes of their own, so that warm-up can rescale them.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from bayes_kr.core.contract import BoundModel
from bayes_kr.core.variables import STEP_UNIT
from bayes_kr.inference.nuts.logp import LogDensity
from bayes_kr.inference.nuts.mode_search import curvature_at, funnels_of
from bayes_kr.inference.nuts.reparam.laplace import Preconditioner
from bayes_kr.inference.nuts.reparam.random_walk import map_walk, pull_back_walk, unmap_levels

_DRAWS_AVERAGED = 6
# Added to each scalar's variance, which is otherwise near zero if the pilot hardly moved it.
_LEAST_VARIANCE = 1e-4


def mean_hessian_preconditioner(
    bound: BoundModel, density: LogDensity, previous: Preconditioner, pilot: np.ndarray
) -> Preconditioner:
    """Refit ``previous`` to the ``pilot`` draws, and keep its level map."""
    vector, centre = density.vector, pilot.mean(axis=0)
    walks, concavity = previous.walks, previous.concavity

    def gradient_before_level_map(point: np.ndarray) -> np.ndarray:
        x, saved = point.copy(), np.zeros((2, len(point)))
        for walk in walks:
            map_walk(x, centre, tuple(walk), concavity, saved)
        gradient = density(x)[1]
        for walk in walks:
            pull_back_walk(gradient, tuple(walk), saved)
        return gradient

    chosen = pilot[np.linspace(0, len(pilot) - 1, _DRAWS_AVERAGED).astype(int)]
    points = unmap_levels(chosen, centre, walks, concavity)
    curvatures = [curvature_at(gradient_before_level_map, point) for point in points]
    curvature = np.nan_to_num(np.mean(curvatures, axis=0), posinf=0, neginf=0)

    values, funnels = bound.completed(vector.constrain(centre[None])), funnels_of(vector)
    scales = {str(one.scale) for one in vector.variables.values() if one.is_innovation}
    precisions = {scale: (STEP_UNIT / values[scale][0]) ** 2 for scale in scales}
    names = [k for k, one in vector.variables.items() if not one.shape and k not in funnels]
    scalars, least = vector.coordinates(names), min(0.1, *precisions.values()) / 2
    estimated = [precisions[scale] for scale in funnels]
    found = Preconditioner.at(centre, curvature, [*funnels.values()], estimated, [*scalars], least)

    # Each column of ``responses`` is how the other coordinates' means change with one scalar.
    own = slice(len(funnels), len(funnels) + len(scalars))
    root, shears = found.basis[:, own.stop :], {}
    responses = -root @ (root.T @ curvature[:, scalars])
    for column, (name, k) in enumerate(zip(names, scalars, strict=True)):
        if np.isfinite(vector.variables[name].prior.support).all():
            crossed = special.expit(points[:, k])
            shears[int(k)] = responses[:, column] / np.mean(crossed * (1 - crossed))
            responses[:, column] = 0.0
        responses[k, column] = 1.0
    offsets = (pilot - centre)[:, scalars]
    covariance = offsets.T @ offsets / len(pilot) + _LEAST_VARIANCE * np.eye(len(scalars))
    found.basis[:, own] = responses @ np.linalg.cholesky(covariance)
    return replace(found, walks=walks, concavity=concavity, shears=shears)
