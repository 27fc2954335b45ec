"""Finding a posterior's modes from dispersed starts, so that chains begin around each of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayes_kr.core.contract import BoundModel
from bayes_kr.core.variables import STEP_UNIT, ParameterVector, noise_scales
from bayes_kr.errors import InputError
from bayes_kr.inference.nuts.logp import LogDensity
from bayes_kr.inference.nuts.reparam.laplace import Funnel, Preconditioner
from bayes_kr.inference.nuts.reparam.random_walk import Array, WalkIndices
from bayes_kr.inference.optimize import CurveFitter, is_large

_NEWTON_ITERATIONS, _LARGE_ITERATIONS = 60, 5
_FINITE_DIFFERENCE = 1e-6
_CONCAVITIES = np.linspace(0, 0.8, 17)
_CONCAVITY_DRAWS = 100
_SCALE_GRID = np.linspace(-0.7, 0.7, 15)


@dataclass(frozen=True)
class Mode:
    """``log_mass`` is Laplace's approximation, up to a constant that all modes share."""

    preconditioner: Preconditioner
    log_mass: float


def rough_optima(bound: BoundModel, rng: np.random.Generator) -> np.ndarray:
    """The distinct points that rough fits reach from draws of the prior, the best first."""
    fitter = CurveFitter(bound)
    # Models with change points have many optima and few variables. With random walks, the reverse.
    count = 16 if fitter.vector.size <= 20 else 4
    starts = [fitter.median] if is_large(fitter.vector) else fitter.dispersed_starts(count, rng)
    fits = sorted(map(fitter.rough_fit, starts), key=lambda fit: fit.sum_of_squares)
    kept: list[np.ndarray] = []
    for fit in fits:
        is_poor = fit.sum_of_squares > 3 * fits[0].sum_of_squares + 50
        distances = [np.abs((fit.point - other) / fitter.spread).max() for other in kept]
        if not is_poor and min(distances, default=np.inf) > 0.1:
            kept.append(fit.point)
    return np.array(kept)


def find_modes(density: LogDensity, starts: np.ndarray) -> list[Mode]:
    """The distinct modes that Newton's method reaches from ``starts``, the most massive first."""
    reached = [_newton(density, start, {}) for start in starts if np.isfinite(density(start)[0])]
    modes: list[Mode] = []
    for mode in sorted(filter(None, reached), key=lambda mode: -mode.log_mass):
        if all(_distance(mode, other) > 1 for other in modes):
            modes.append(mode)
    if not modes:
        raise InputError(
            "The log posterior has no finite gradient near the best fit, so NUTS cannot start. "
            "Look for a division by an empty compartment, or a root or logarithm of one."
        )
    return [Mode(_with_level_map(density, mode.preconditioner), mode.log_mass) for mode in modes]


def recentred(density: LogDensity, mode: Mode, pilot: np.ndarray) -> Preconditioner:
    """Find the mode again, with innovation sds and dispersions held at their ``pilot`` medians.

    At a joint mode a random walk overfits, so the curvature there is not that of typical draws.
    """
    held = density.vector.coordinates(noise_scales(density.vector.variables))
    start = mode.preconditioner.centre.copy()
    start[held] = np.median(pilot[:, held], axis=0)
    variances = np.maximum(pilot[:, held].var(axis=0), 1e-4)
    reached = _newton(density, start, dict(zip(held, variances, strict=True)))
    return _with_level_map(density, (reached or mode).preconditioner)


def _with_level_map(density: LogDensity, preconditioner: Preconditioner) -> Preconditioner:
    """Add the level map of the random walks whose concavity fits the posterior best."""
    vector, walks = density.vector, []
    for name, variable in vector.variables.items():
        patches = math.prod(variable.shape[1:]) if variable.is_innovation else 0
        origin, first = variable.origin or "", vector.slices[name].start
        origins = vector.coordinates([origin]).tolist() if origin in vector.variables else [-1]
        walks += [
            WalkIndices(origins[patch % len(origins)], first + patch, patches, variable.shape[0])
            for patch in range(patches)
        ]
    if not walks:
        return preconditioner
    draws = np.random.default_rng(0).standard_normal((_CONCAVITY_DRAWS, vector.size))

    def typical_log_density(candidate: Preconditioner) -> float:
        points, log_jacobians = candidate.points(draws)
        return float(np.median(log_jacobians + [density(x)[0] for x in points]))

    candidates = (replace(preconditioner, walks=walks, concavity=one) for one in _CONCAVITIES)
    return max(candidates, key=typical_log_density)


def curvature_at(gradient: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> np.ndarray:
    """The negative Hessian, by finite differences."""
    nudged = point + _FINITE_DIFFERENCE * np.eye(len(point))
    changes = gradient(point) - np.array([gradient(near) for near in nudged])
    return np.asarray((changes + changes.T) / (2 * _FINITE_DIFFERENCE))


def funnels_of(vector: ParameterVector) -> dict[str, Funnel]:
    """The funnel of each estimated innovation sd, by the name of that sd."""
    return {
        variable.scale: Funnel(vector.coordinates([name]), vector.slices[variable.scale].start)
        for name, variable in vector.variables.items()
        if variable.is_innovation and variable.scale and variable.scale in vector.variables
    }


def _distance(mode: Mode, other: Mode) -> float:
    """The gap between two modes, in the other's sds, along the axis on which it is largest."""
    gap = mode.preconditioner.centre - other.preconditioner.centre
    return float(np.abs(np.linalg.solve(other.preconditioner.basis, gap)).max())


def _newton(density: LogDensity, point: np.ndarray, held: dict[int, float]) -> Mode | None:
    """Newton's method, except that each innovation sd maximises its marginal density.

    The joint density is highest where an innovation sd is zero, but it has no mass there.
    ``held`` maps the coordinates that must not move to their posterior variances.
    """
    mode, vector, funnels = None, density.vector, funnels_of(density.vector)
    # A large model's mode is slow to reach, and it is needed only to start the pilot chains.
    for _ in range(_LARGE_ITERATIONS if is_large(vector) else _NEWTON_ITERATIONS):
        value, gradient = density(point)
        curvature = curvature_at(lambda near: density(near)[1], point)
        if not np.isfinite(curvature).all():
            break
        for k, variance in held.items():
            gradient[k] = curvature[k] = curvature[:, k] = 0.0
            curvature[k, k] = 1 / variance
        draws = vector.constrain(point[None])
        precisions = [(STEP_UNIT / draws[scale][0]) ** 2 for scale in funnels]
        preconditioner = Preconditioner.at(point, curvature, list(funnels.values()), precisions)
        mode = Mode(preconditioner, value + preconditioner.log_volume)
        root = preconditioner.basis[:, len(funnels) :]
        if np.sum((gradient @ root) ** 2) > 1e-3:
            moved = _line_search(density, point, value, root @ (gradient @ root))
        else:
            moved = point if held else _best_innovation_sds(density, preconditioner)
        if np.allclose(moved, point, rtol=0, atol=1e-10):
            break
        point = moved
    return mode


def _line_search(density: LogDensity, point: Array, value: float, direction: Array) -> Array:
    trials = (point + direction / 2**halvings for halvings in range(25))
    return next((trial for trial in trials if density(trial)[0] > value), point)


def _best_innovation_sds(density: LogDensity, laplace: Preconditioner) -> np.ndarray:
    """Maximise the density with the walks' steps integrated out, as if the model were linear."""
    best = laplace.centre
    for row, funnel in enumerate(funnels_of(density.vector).values()):
        trials = np.tile(best, (len(_SCALE_GRID), 1))
        trials[:, funnel.scale] += _SCALE_GRID
        excess = np.expm1(-2 * _SCALE_GRID)[:, None]
        precision, shift = 1 + excess * laplace.share[row], excess * laplace.pull[row]
        gain = 0.5 * (shift**2 / precision - np.log(precision)).sum(axis=1)
        best = trials[np.argmax(gain + [density(x)[0] for x in trials])]
    return best
