"""Finding a posterior's modes from dispersed starts, so that chains begin around each of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayes_kr.core.contract import BoundModel
from bayes_kr.core.variables import STEP_UNIT, ParameterVector, noise_scales
from bayes_kr.errors import InputError
from bayes_kr.inference.nuts.nutpie_adapter import Density
from bayes_kr.inference.nuts.reparam.laplace import Walk, Whitening
from bayes_kr.inference.nuts.reparam.random_walk import Path
from bayes_kr.inference.optimize import CurveFitter, is_large

_NEWTON_ITERATIONS, _LARGE_ITERATIONS = 60, 5
_FINITE_DIFFERENCE = 1e-6
_BENDS = np.linspace(0, 0.8, 17)
_BEND_DRAWS = 100
_SCALE_GRID = np.linspace(-0.7, 0.7, 15)


@dataclass(frozen=True)
class Mode:
    """``log_mass`` is Laplace's approximation, up to a constant that all modes share."""

    whitening: Whitening
    log_mass: float


def rough_optima(bound: BoundModel, rng: np.random.Generator) -> np.ndarray:
    """The distinct ends of rough fits from draws of the prior, the best first."""
    fitter = CurveFitter(bound)
    # Change points bring many optima and few unknowns; random walks bring the reverse.
    count = 16 if fitter.vector.size <= 20 else 4
    starts = [fitter.median] if is_large(fitter.vector) else fitter.dispersed_starts(count, rng)
    fits = sorted(map(fitter.rough_fit, starts), key=lambda fit: fit.sum_of_squares)
    kept: list[np.ndarray] = []
    for fit in fits:
        is_hopeless = fit.sum_of_squares > 3 * fits[0].sum_of_squares + 50
        distances = [np.abs((fit.point - other) / fitter.spread).max() for other in kept]
        if not is_hopeless and min(distances, default=np.inf) > 0.1:
            kept.append(fit.point)
    return np.array(kept)


def find_modes(bound: BoundModel, density: Density, starts: np.ndarray) -> list[Mode]:
    """The distinct modes that Newton's method reaches from ``starts``, the heaviest first."""
    climber = _Climber(bound, density)
    reached = [climber.climb(start) for start in starts if np.isfinite(density(start)[0])]
    modes: list[Mode] = []
    for mode in sorted(filter(None, reached), key=lambda mode: -mode.log_mass):
        if all(_distance(mode, other) > 1 for other in modes):
            modes.append(mode)
    if not modes:
        raise InputError(
            "The log posterior has no finite gradient near the best fit, so NUTS cannot start. "
            "Look for a division by an empty compartment, or a root or logarithm of one."
        )
    return [_straightened(mode, ParameterVector(bound.variables), density) for mode in modes]


def recentred(bound: BoundModel, density: Density, mode: Mode, pilot: np.ndarray) -> Mode:
    """The mode again, with step sizes and dispersions held where ``pilot`` draws put them.

    At a joint mode a random walk overfits, so the curvature there is not that of typical draws.
    """
    vector = ParameterVector(bound.variables)
    held = vector.coordinates(noise_scales(bound.variables))
    start = mode.whitening.centre.copy()
    start[held] = np.median(pilot[:, held], axis=0)
    variances = np.maximum(pilot[:, held].var(axis=0), 1e-4)
    reached = _Climber(bound, density).climb(start, dict(zip(held, variances, strict=True)))
    return _straightened(replace(reached or mode, log_mass=mode.log_mass), vector, density)


def _straightened(mode: Mode, vector: ParameterVector, density: Density) -> Mode:
    """The mode with the bend under which its normal approximation fits the posterior best."""
    paths = []
    for name, variable in vector.variables.items():
        patches = math.prod(variable.shape[1:]) if variable.is_innovation else 0
        origin = variable.origin or ""
        anchors = vector.coordinates([origin]) if origin in vector.variables else [-1]
        for patch in range(patches):
            first = vector.slices[name].start + patch
            paths.append(
                Path(int(anchors[patch % len(anchors)]), first, patches, variable.shape[0])
            )
    if not paths:
        return mode
    draws = np.random.default_rng(0).standard_normal((_BEND_DRAWS, vector.size))

    def typical_log_density(whitening: Whitening) -> float:
        points, log_jacobians = whitening.points(draws)
        return float(np.median(log_jacobians + [density(x)[0] for x in points]))

    candidates = (replace(mode.whitening, paths=paths, bend=bend) for bend in _BENDS)
    return replace(mode, whitening=max(candidates, key=typical_log_density))


def curvature_at(gradient: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> np.ndarray:
    """The negative Hessian, by finite differences."""
    nudged = point + _FINITE_DIFFERENCE * np.eye(len(point))
    changes = gradient(point) - np.array([gradient(near) for near in nudged])
    return np.asarray((changes + changes.T) / (2 * _FINITE_DIFFERENCE))


def funnels(vector: ParameterVector) -> dict[str, Walk]:
    """Each estimated step size by name, with the walk that it scales."""
    return {
        variable.scale: Walk(vector.coordinates([name]), vector.slices[variable.scale].start)
        for name, variable in vector.variables.items()
        if variable.is_innovation and variable.scale and variable.scale in vector.variables
    }


def _distance(mode: Mode, other: Mode) -> float:
    """In the other mode's standard deviations, along the direction where it is largest."""
    gap = mode.whitening.centre - other.whitening.centre
    return float(np.abs(np.linalg.solve(other.whitening.basis, gap)).max())


class _Climber:
    def __init__(self, bound: BoundModel, density: Density) -> None:
        self._density, self._space = density, ParameterVector(bound.variables)
        walks = funnels(self._space)
        self._scales, self._walks = list(walks), list(walks.values())
        # A large problem's mode is slow to reach, and only starts the pilot chains.
        self._iterations = _LARGE_ITERATIONS if is_large(self._space) else _NEWTON_ITERATIONS

    def climb(self, point: np.ndarray, held: dict[int, float] | None = None) -> Mode | None:
        """Newton's method, but with step sizes set by their marginal density.

        The joint density is highest where a walk's step size is zero, and has no mass there.
        ``held`` maps coordinates that must not move to their posterior variances.
        """
        mode = None
        for _ in range(self._iterations):
            value, gradient = self._density(point)
            curvature = curvature_at(lambda near: self._density(near)[1], point)
            if not np.isfinite(curvature).all():
                break
            for k, variance in (held or {}).items():
                gradient[k] = curvature[k] = curvature[:, k] = 0.0
                curvature[k, k] = 1 / variance
            draws = self._space.constrain(point[None])
            precisions = [(STEP_UNIT / draws[scale][0]) ** 2 for scale in self._scales]
            whitening = Whitening.at(point, curvature, self._walks, precisions)
            mode = Mode(whitening, value + whitening.log_volume)
            root = whitening.basis[:, len(self._walks) :]
            if np.sum((gradient @ root) ** 2) > 1e-3:
                moved = self._line_search(point, value, root @ (gradient @ root))
            else:
                moved = point if held else self._best_step_sizes(whitening)
            if np.allclose(moved, point, rtol=0, atol=1e-10):
                break
            point = moved
        return mode

    def _line_search(self, point: np.ndarray, value: float, direction: np.ndarray) -> np.ndarray:
        for halvings in range(25):
            if self._density(moved := point + direction / 2**halvings)[0] > value:
                return np.asarray(moved)
        return point

    def _best_step_sizes(self, whitening: Whitening) -> np.ndarray:
        """Maximise the density with the steps integrated out, as if the model were linear."""
        best = whitening.centre
        for row, walk in enumerate(self._walks):
            trials = np.tile(best, (len(_SCALE_GRID), 1))
            trials[:, walk.scale] += _SCALE_GRID
            excess = np.expm1(-2 * _SCALE_GRID)[:, None]
            precision, shift = 1 + excess * whitening.share[row], excess * whitening.pull[row]
            gain = 0.5 * (shift**2 / precision - np.log(precision)).sum(axis=1)
            best = trials[np.argmax(gain + [self._density(x)[0] for x in trials])]
        return best
