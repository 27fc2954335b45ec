"""Nonlinear least squares on a model's unconstrained vector, with finite-difference gradients."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from bayes_kr.core.contract import BoundModel
from bayes_kr.core.variables import STEP_UNIT, ParameterVector, noise_scales
from bayes_kr.errors import InputError
from bayes_kr.inference import solver_step

# Residuals for each row of a batch of points.
Residuals = Callable[[np.ndarray], np.ndarray]

_FINITE_DIFFERENCE = 1e-6
_FAILED_SOLVE = 1e12
# The scatter, on the log scale, that a rough fit assumes before any dispersion is estimated.
_ROUGH_SCATTER = 0.3
# With more variables than this, SciPy's decomposition of the whole Jacobian takes most of the time.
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
    """Fits the variables that shape the expected curve. The others stay at their prior medians."""

    def __init__(self, bound: BoundModel) -> None:
        self.bound, self.vector = bound, ParameterVector(bound.variables)
        variables = bound.variables
        self.held = noise_scales(variables)
        self.free = self.vector.coordinates([name for name in variables if name not in self.held])
        low, self.median, high = self.prior_quantiles([0.1587, 0.5, 0.8413])
        self.spread = (high - low) / 2

    def prior_quantiles(self, levels: list[float]) -> np.ndarray:
        """One unconstrained point for each level. A walk has its median innovation sd."""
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
        """Solvable prior draws. Walks are flat, because a drawn walk rarely gives an epidemic."""
        points = np.tile(self.median, (20 * count, 1))
        names = [name for name, one in self.bound.variables.items() if one.role == "parameter"]
        drawn = self.vector.coordinates(names)
        draws = self.vector.unconstrain(self.bound.prior_draws(len(points), rng))
        points[:, drawn] = draws[:, drawn]
        log_likelihood = solver_step.of_series(self.bound, self.vector.constrain(points))
        if not (solvable := np.isfinite(log_likelihood)).any():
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

    def _moved(self, start: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """A point for each row of ``moves``, which shift the free coordinates in prior sds."""
        points = np.tile(start, (len(moves), 1))
        points[:, self.free] += moves * self.spread[self.free]
        return points

    def _linearised(self, residuals: Residuals, start: np.ndarray, move: np.ndarray) -> Any:
        """The residuals at ``move`` from ``start``, and their slopes ``[coordinate, residual]``."""
        nudges = np.vstack([np.zeros(len(move)), _FINITE_DIFFERENCE * np.eye(len(move))])
        found = residuals(self._moved(start, move + nudges))
        slopes = (found[1:] - found[0]) / _FINITE_DIFFERENCE
        return found[0], np.where(np.isfinite(slopes), slopes, 0.0)

    def _damped_fit(self, point: np.ndarray) -> CurveFit:
        """Levenberg-Marquardt on the normal equations, trying several dampings at once."""
        no_move = np.zeros(len(self.free))
        for _ in range(_DAMPED_ITERATIONS):
            found, slopes = self._linearised(self._rough_residuals, point, no_move)
            values, vectors = np.linalg.eigh(slopes @ slopes.T)
            moves = (vectors.T @ (slopes @ found)) / (values + _DAMPINGS[:, None]) @ vectors.T
            trials = self._moved(point, np.vstack([no_move, -moves]))
            squares = np.nan_to_num(np.sum(self._rough_residuals(trials) ** 2, axis=1), nan=np.inf)
            point = trials[np.argmin(squares)]
            if squares.min() > (1 - _DAMPED_TOLERANCE) * squares[0]:
                break
        return CurveFit(point, float(squares.min()), slopes.T / self.spread[self.free])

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
        def at(move: np.ndarray) -> np.ndarray:
            found = residuals(self._moved(start, move[None]))[0]
            return np.where(np.abs(found) < _FAILED_SOLVE, found, _FAILED_SOLVE)

        def jacobian(move: np.ndarray) -> np.ndarray:
            return self._linearised(residuals, start, move)[1].T

        if not len(self.free):
            return CurveFit(start, float(np.sum(at(origin) ** 2)), np.empty((0, 0)))
        bounds = (-np.inf, np.inf) if limits is None else (limits[:, self.free] - origin) / spread
        with np.errstate(all="ignore"):
            found = optimize.least_squares(
                at, np.zeros(len(origin)), jacobian, bounds, ftol=tolerance, max_nfev=evaluations
            )
        (point,) = self._moved(start, found.x[None])
        return CurveFit(point, 2 * float(found.cost), found.jac / spread)
