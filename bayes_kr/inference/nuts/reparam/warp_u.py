"""The Warp-U transformation, which maps several modes onto one so that every chain visits all.

NUTS crosses between modes rarely, so it weighs them badly. Here a mixture of normals shares every
point ``x`` among its components, in proportions ``r_k(x)``, and each component's share of the
posterior is moved to the origin by ``x_k = centre_k + basis_k @ z``. The sampler sees their sum,

    q(z) = sum over k of  posterior(x_k) * r_k(x_k) * |basis_k|,

which is a standard normal if the mixture is right. Choosing ``x_k`` in proportion to its term turns
a draw of ``q`` into a draw of the posterior. That holds for any mixture, so a poor mixture makes
sampling slower but not wrong. The method is from Wang, Jones and Meng (arXiv:1609.07690).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from bayes_kr.inference.nuts.reparam.laplace import Array, add_product

_EM_ITERATIONS = 30
# Two equal normals share this many of their draws when they are 3.8 standard deviations apart.
_SHARED_DRAWS = 0.045


@dataclass(frozen=True)
class WarpU:
    """A mixture of normals, with covariances ``bases[k] @ bases[k].T``."""

    log_weights: Array
    centres: Array
    bases: Array

    def log_shares(self, points: Array) -> Array:
        """``log r_k(x)`` as ``[point, k]``."""
        gaps = points[None] - self.centres[:, None]
        distances = ((gaps @ np.linalg.inv(self.bases).mT) ** 2).sum(axis=2)
        heights = self.log_weights - np.linalg.slogdet(self.bases)[1]
        return np.asarray(special.log_softmax(heights - distances.T / 2, axis=1))

    def refitted(self, draws: Array) -> "WarpU":
        """The mixture fitted to ``draws`` by EM. A component with few draws changes little."""
        pull, fitted = 2.0 * draws.shape[1], self
        for _ in range(_EM_ITERATIONS):
            shares = np.exp(fitted.log_shares(draws)).T
            counts = shares.sum(axis=1) + pull
            centres = (shares @ draws + pull * self.centres) / counts[:, None]
            gaps = draws[None] - centres[:, None]
            scatter = (shares[..., None] * gaps).mT @ gaps + pull * self.bases @ self.bases.mT
            bases = np.linalg.cholesky(scatter / counts[:, None, None])
            fitted = WarpU(np.log(counts / counts.sum()), centres, bases)
        return fitted

    def packed(self) -> Array:
        """The mixture in one array, in the order in which ``log_density`` reads it."""
        inverses, volumes = np.linalg.inv(self.bases), np.linalg.slogdet(self.bases)[1]
        parts = [[len(volumes)], volumes, self.log_weights - volumes, self.centres]
        parts += [self.bases, self.bases.mT, inverses, inverses.mT]
        return np.concatenate([np.ravel(part) for part in parts])

    def chosen(
        self, z: Array, original: Callable[[Array], Any], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """A posterior draw for each row of ``z``, and its log density."""
        candidates = self.centres[:, None] + z @ self.bases.mT
        values = np.array([[original(x)[0] for x in points] for points in candidates])
        own = np.array([self.log_shares(points)[:, k] for k, points in enumerate(candidates)])
        terms = values + own + np.linalg.slogdet(self.bases)[1][:, None]
        choice = np.argmax(terms + rng.gumbel(size=terms.shape), axis=0), np.arange(len(z))
        return candidates[choice], values[choice]

    def mode_of(self, draws: Array) -> np.ndarray:
        """Each draw's mode, 0 for the commonest. Components that share many draws are one mode."""
        shares = np.exp(self.log_shares(draws))
        counts = shares.sum(axis=0)
        joined = shares.T @ shares > _SHARED_DRAWS * np.minimum.outer(counts, counts)
        found = connected_components(joined, directed=False)[1][shares.argmax(axis=1)]
        return np.argsort(np.argsort(-np.bincount(found), kind="stable"))[found]


@numba.njit(error_model="numpy")
def _log_share(x: Array, own: int, packed: Any, slope: Array) -> float:
    """``log r_own(x)``; its gradient is added to ``slope``."""
    size, count = len(x), int(packed[0])
    centres_at, square = 1 + 2 * count, size * size
    inverses_at = centres_at + count * (size + 2 * square)
    gap, scaled, heights = np.empty(size), np.zeros((count, size)), np.empty(count)
    for k in range(count):
        for i in range(size):
            gap[i] = x[i] - packed[centres_at + k * size + i]
        add_product(scaled[k], packed, inverses_at + k * square, gap)
        heights[k] = packed[1 + count + k]
        for i in range(size):
            heights[k] -= 0.5 * scaled[k, i] ** 2
    total = -np.inf
    for k in range(count):
        total = np.logaddexp(total, heights[k])
    for k in range(count):
        weight = np.exp(heights[k] - total) - (k == own)
        for i in range(size):
            gap[i] = weight * scaled[k, i]
        add_product(slope, packed, inverses_at + (count + k) * square, gap)
    return float(heights[own] - total)


@numba.njit(error_model="numpy", inline="always")
def log_density(original: Any, z: Array, packed: Any, gradient: Array) -> float:
    """``log q(z)`` and its gradient, given ``original(x, packed) -> (value, gradient)``."""
    size, count = len(z), int(packed[0])
    centres_at, square = 1 + 2 * count, size * size
    bases_at = centres_at + count * size
    total, x, z_bar = -np.inf, np.empty(size), np.empty(size)
    for i in range(size):
        gradient[i] = 0.0
    for k in range(count):
        for i in range(size):
            x[i], z_bar[i] = packed[centres_at + k * size + i], 0.0
        add_product(x, packed, bases_at + k * square, z)
        value, x_bar = original(x, packed)
        term = value.item() + packed[1 + k] + _log_share(x, k, packed, x_bar)
        add_product(z_bar, packed, bases_at + (count + k) * square, x_bar)
        if np.isfinite(term + z_bar.sum()):  # the density is zero where the solver fails
            total = np.logaddexp(total, term)
            for i in range(size):
                gradient[i] += np.exp(term - total) * (z_bar[i] - gradient[i])
    return float(total)
