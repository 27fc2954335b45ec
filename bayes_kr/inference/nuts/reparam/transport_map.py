"""An additive triangular transport map, fitted to pilot draws, that follows curved ridges.

Each coordinate is a sum of smooth functions of the earlier ones, plus a skewed residual:

    x[i] = sum over j < i of f[i, j](x[j])  +  spread[i] * (z[i] + skew[i] * hinge(z[i])).

The functions are linear far from the draws, so they extrapolate safely. The map is a bijection and
its Jacobian is included, so a poor map makes sampling slower but not wrong.
"""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from bayes_kr.inference.nuts.reparam.random_walk import Array

# Each function is a sum of a straight line and of hinges at these standardised values.
_KNOTS = (-1.0, 1.0)
_TERMS = 1 + len(_KNOTS)
_MOST_SKEW = 0.6
_MOST_DIMENSIONS = 30
# The ridge penalty on the hinges' weights. It counts as this many draws that show no curvature.
_SHRINKAGE = 1.0


def _hinge(u: Any) -> Any:
    return np.sqrt(u * u + 1.0)


def _terms(u: Array) -> Array:
    return np.stack([u, *(_hinge(u - knot) for knot in _KNOTS)], axis=-1)


def _regression(terms: Array, target: Array) -> tuple[Any, Array, Array]:
    """The intercept, the weights ``[earlier, term]`` and the residuals."""
    flat = terms.reshape(len(terms), -1)
    centred = flat - flat.mean(axis=0)
    penalty = np.tile([1e-9, *[_SHRINKAGE] * len(_KNOTS)], terms.shape[1])
    weights = np.linalg.solve(centred.T @ centred + np.diag(penalty), centred.T @ target)
    residuals = target - centred @ weights - target.mean()
    return target.mean() - flat.mean(axis=0) @ weights, weights.reshape(-1, _TERMS), residuals


@dataclass(frozen=True)
class TransportMap:
    """``order[i]`` is the coordinate that comes i-th; all the other arrays are in that order."""

    order: np.ndarray
    centre: Array
    unit: Array
    offset: Array
    spread: Array
    skew: Array
    weights: Array

    @classmethod
    def of_normal(cls, centre: Array, basis: Array) -> "TransportMap":
        """The linear map to a normal with covariance ``basis @ basis.T``."""
        size, upper = len(centre), np.linalg.qr(basis.T, mode="r")
        root = upper.T * np.sign(np.diag(upper))
        weights, zeros = np.zeros((size, size, _TERMS)), np.zeros(size)
        weights[..., 0] = -np.tril(np.diag(root)[:, None] * np.linalg.inv(root), -1)
        return cls(np.arange(size), centre, np.ones(size), zeros, np.diag(root), zeros, weights)

    @staticmethod
    def can_learn_from(draws: Array) -> bool:
        """Whether the draws are enough to fit the weights, in few enough dimensions to be quick."""
        size = draws.shape[1]
        return size <= _MOST_DIMENSIONS and len(np.unique(draws[:, 0])) >= 100 + 5 * _TERMS * size

    @classmethod
    def fitted(cls, draws: Array) -> "TransportMap":
        centre, unit = draws.mean(axis=0), draws.std(axis=0)
        standard = (draws - centre) / unit
        terms, size = _terms(standard), draws.shape[1]
        offset, spread, skew = np.zeros((3, size))
        weights, left = np.zeros((size, size, _TERMS)), list(range(size))
        order: list[int] = []
        # Whichever coordinate the others predict best goes last.
        while left:
            fits = {
                k: _regression(terms[:, [j for j in left if j != k]], standard[:, k]) for k in left
            }
            last = min(left, key=lambda k: fits[k][2].var())
            left.remove(last)
            order.insert(0, last)
            intercept, weights[last, left], residuals = fits[last]
            low, middle, high = np.quantile(residuals, [0.0228, 0.5, 0.9772])
            spread[last] = (high - low) / 4
            asymmetry = ((high + low) / 2 - middle) / (spread[last] * (_hinge(2.0) - 1))
            skew[last] = np.clip(asymmetry, -_MOST_SKEW, _MOST_SKEW)
            offset[last] = intercept + middle - spread[last] * skew[last]
        parts = [part[order] for part in (centre, unit, offset, spread, skew)]
        parts.append(weights[np.ix_(order, order)])
        return cls(np.array(order), *parts)

    def packed(self) -> Array:
        """All the fields in one array, in the order in which ``log_density`` reads them."""
        columns = [self.order, self.centre, self.unit, self.offset, self.spread, self.skew]
        return np.concatenate([np.column_stack(columns).ravel(), self.weights.ravel()])

    def points(self, z: Array) -> tuple[Array, Array]:
        """``x`` and the log Jacobian, for each row of ``z``."""
        standard = self.offset + self.spread * (z + self.skew * _hinge(z))
        for j in range(len(self.order)):
            standard += _terms(standard[:, j]) @ self.weights[:, j].T
        x = (self.centre + self.unit * standard)[:, np.argsort(self.order)]
        slopes = self.unit * self.spread * (1 + self.skew * z / _hinge(z))
        return x, np.log(slopes).sum(axis=1)


# The number of columns in ``packed``.
_ROW = 6
_compiled_hinge = numba.njit(_hinge)


@numba.njit(error_model="numpy")
def _push_forward(z: Array, packed: Any, x: Array, terms: Array) -> float:
    """Fill ``x`` and the ``terms`` of each coordinate, and return the log Jacobian."""
    size, log_jacobian = len(z), 0.0
    for i in range(size):
        row, weights = _ROW * i, size * (_ROW + _TERMS * i)
        hinge = _compiled_hinge(z[i])
        u = packed[row + 3] + packed[row + 4] * (z[i] + packed[row + 5] * hinge)
        for k in range(_TERMS * i):
            u += packed[weights + k] * terms[k]
        terms[_TERMS * i] = u
        for k in range(1, _TERMS):
            terms[_TERMS * i + k] = _compiled_hinge(u - _KNOTS[k - 1])
        x[int(packed[row])] = packed[row + 1] + packed[row + 2] * u
        slope = packed[row + 2] * packed[row + 4] * (1 + packed[row + 5] * z[i] / hinge)
        log_jacobian += np.log(slope)
    return log_jacobian


@numba.njit(error_model="numpy")
def _pull_back(z: Array, packed: Any, x_bar: Array, terms: Array, z_bar: Array) -> None:
    """Apply the chain rule from ``x_bar`` to ``z_bar``, and add the log Jacobian's gradient."""
    size, terms_bar = len(z), np.zeros(len(terms))
    for i in range(size - 1, -1, -1):
        row, weights, own = _ROW * i, size * (_ROW + _TERMS * i), _TERMS * i
        u_bar = packed[row + 2] * x_bar[int(packed[row])] + terms_bar[own]
        for k in range(1, _TERMS):
            u_bar += terms_bar[own + k] * (terms[own] - _KNOTS[k - 1]) / terms[own + k]
        for k in range(own):
            terms_bar[k] += packed[weights + k] * u_bar
        hinge = _compiled_hinge(z[i])
        slope = 1 + packed[row + 5] * z[i] / hinge
        z_bar[i] = u_bar * packed[row + 4] * slope + packed[row + 5] / (slope * hinge**3)


@numba.njit(error_model="numpy", inline="always")
def log_density(original: Any, z: Array, packed: Any, gradient: Array) -> float:
    """The log density of ``z`` and its gradient, given those of ``original(x, packed)``."""
    x, terms = np.empty(len(z)), np.empty(len(z) * _TERMS)
    log_jacobian = _push_forward(z, packed, x, terms)
    value, x_bar = original(x, packed)
    _pull_back(z, packed, x_bar, terms, gradient)
    return float(value.item() + log_jacobian)
