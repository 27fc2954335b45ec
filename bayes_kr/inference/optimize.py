"""Nonlinear least squares on a problem's unconstrained vector, with no gradient from PyMC."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bayes_kr.core.contract import BoundModel
from bayes_kr.core.variables import STEP_UNIT, ParameterVector, noise_scales
from bayes_kr.errors import InputError

# Residuals for each row of a batch of points.
Residuals = Callable[[np.ndarray], np.ndarray]

_FINITE_DIFFERENCE = 1e-6
_FAILED_SOLVE = 1e12
# The scatter, on the log scale, that a rough fit assumes before any dispersion is estimated.
_ROUGH_SCATTER = 0.3
# With more unknowns than this, SciPy's decomposition of the whole Jacobian takes most of the time.
_MOST_FOR_SCIPY = 200
_DAMPED_ITERATIONS, _DAMPED_TOLERANCE = 40, 3e-3
_DAMPINGS = np.logspace(-1, 7, 25)


@dataclass(frozen=True)
class CurveFit:
    point: np.ndarray
    sum_of_squares: float
    jacobian: np.ndarray


def is_large(vector: ParameterVector) -> bool:
    return vector.size > _MOST_FOR_SCIPY


class CurveFitter:
    """Fits the unknowns that shape the expected curve; the others stay at their prior medians."""

    def __init__(self, bound: BoundModel) -> None:
        self.bound, self.vector = bound, ParameterVector(bound.variables)
        variables = bound.variables
        self.held = noise_scales(variables)
        self.free = self.vector.coordinates([name for name in variables if name not in self.held])
        self._steps = self.vector.coordinates(
            [name for name, u in variables.items() if u.is_innovation]
        )
        low, self.median, high = self.prior_quantiles([0.1587, 0.5, 0.8413])
        self.spread = (high - low) / 2

    def prior_quantiles(self, levels: list[float]) -> np.ndarray:
        """Unconstrained points, one for each level; a walk's steps are at its median step size."""
        variables, points = self.bound.variables, np.empty((len(levels), self.vector.size))
        typical = {**self.bound.fixed} | {k: u.prior.median for k, u in variables.items()}
        for name, variable in variables.items():
            values = variable.prior.scipy.ppf(levels)
            with np.errstate(divide="ignore"):
                free = variable.prior.unconstrain(values)
            scale = typical[str(variable.scale)] / STEP_UNIT if variable.is_innovation else 1.0
            points[:, self.vector.slices[name]] = (free * scale)[:, None]
        return points

    def dispersed_starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Solvable draws from the prior, with walks flat: a drawn walk is rarely an epidemic."""
        points = np.tile(self.median, (20 * count, 1))
        drawn = np.setdiff1d(self.free, self._steps)
        draws = self.vector.unconstrain(self.bound.prior_draws(len(points), rng))
        points[:, drawn] = draws[:, drawn]
        solvable = np.isfinite(
            self.bound.likelihood.total_log_likelihood(self.vector.constrain(points))
        )
        if not solvable.any():
            raise InputError(
                f"None of {len(points)} draws from the prior can produce these data. Check that no "
                "initial size is negative, that rates are per day and not far above 10, and that "
                "the observed quantity can be positive."
            )
        return points[solvable][:count]

    def rough_fit(self, start: np.ndarray) -> CurveFit:
        """Match the data on the log scale, with the prior as a penalty.

        Log counts are nearly linear in the rates, so this converges from far away, where the
        likelihood itself is flat or explains everything as noise.
        """
        if is_large(self.vector):
            return self._damped_fit(start)
        return self.solve(self._rough_residuals, start, tolerance=1e-4, evaluations=80)

    def _damped_fit(self, point: np.ndarray) -> CurveFit:
        """Levenberg-Marquardt on the normal equations, trying several dampings at once."""
        spread = self.spread[self.free]
        nudges = np.zeros((len(self.free) + 1, len(point)))
        nudges[1:, self.free] = _FINITE_DIFFERENCE * np.diag(spread)
        for _ in range(_DAMPED_ITERATIONS):
            found = self._rough_residuals(point + nudges)
            slopes = np.nan_to_num((found[1:] - found[0]) / _FINITE_DIFFERENCE, posinf=0, neginf=0)
            values, vectors = np.linalg.eigh(slopes @ slopes.T)
            moves = (vectors.T @ (slopes @ found[0])) / (values + _DAMPINGS[:, None]) @ vectors.T
            trials = np.tile(point, (len(moves) + 1, 1))
            trials[1:, self.free] -= moves * spread
            squares = np.nan_to_num(np.sum(self._rough_residuals(trials) ** 2, axis=1), nan=np.inf)
            point = trials[np.argmin(squares)]
            if squares.min() > (1 - _DAMPED_TOLERANCE) * squares[0]:
                break
        return CurveFit(point, float(squares.min()), slopes.T / spread)

    def _rough_residuals(self, points: np.ndarray) -> np.ndarray:
        expected = self.bound.likelihood.expected(self.vector.constrain(points))
        parts = [((points - self.median) / self.spread)[:, self.free]]
        for series in self.bound.series:
            offset = 0.5 if series.is_count else 0.0
            seen = series.counts[series.is_observed] + offset
            scatter = np.sqrt(_ROUGH_SCATTER**2 + series.is_count / seen)
            with np.errstate(all="ignore"):
                modelled = np.log(expected[series.name][:, series.is_observed] + offset)
            parts.append((modelled - np.log(seen)) / scatter)
        return np.hstack(parts)

    def solve(
        self,
        residuals: Residuals,
        start: np.ndarray,
        tolerance: float,
        evaluations: int,
        limits: np.ndarray | None = None,
    ) -> CurveFit:
        """Minimise the sum of squares from ``start``, within ``limits`` (two points) if given."""
        spread, origin = self.spread[self.free], start[self.free]

        # Moves are measured from the start in prior sds, so the first trust region is one sd wide.
        def points(moves: np.ndarray) -> np.ndarray:
            full = np.tile(start, (len(moves), 1))
            full[:, self.free] = origin + moves * spread
            return full

        def at(move: np.ndarray) -> np.ndarray:
            found = residuals(points(move[None]))[0]
            return np.where(np.abs(found) < _FAILED_SOLVE, found, _FAILED_SOLVE)

        def jacobian(move: np.ndarray) -> np.ndarray:
            nudges = np.vstack([np.zeros(len(move)), _FINITE_DIFFERENCE * np.eye(len(move))])
            found = residuals(points(move + nudges))
            slopes = (found[1:] - found[0]).T / _FINITE_DIFFERENCE
            return np.where(np.isfinite(slopes), slopes, 0.0)

        if not len(self.free):
            return CurveFit(start, float(np.sum(at(origin) ** 2)), np.empty((0, 0)))
        bounds = (-np.inf, np.inf) if limits is None else (limits[:, self.free] - origin) / spread
        with np.errstate(all="ignore"):
            found = optimize.least_squares(
                at, np.zeros(len(origin)), jacobian, bounds, ftol=tolerance, max_nfev=evaluations
            )
        return CurveFit(points(found.x[None])[0], 2 * float(found.cost), found.jac / spread)
