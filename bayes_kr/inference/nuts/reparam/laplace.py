"""Preconditioning by the Laplace approximation, with random walks partly non-centred.

Around a mode, ``x = centre + basis @ z`` removes the correlations that an ODE creates. A random
walk adds a funnel: the spread of its steps depends on its innovation sd where the data say little,
but not where they say much. So each direction k is rescaled by its own precision,

    1 + share[k] * (ratio - 1),    ratio = (innovation sd at the centre / innovation sd) ** 2,

where ``share[k]`` is the part of that precision which comes from the walk's prior. This is exact
for a linear Gaussian model, and lies between the centred and non-centred forms. The map is a
bijection and its Jacobian is included, so a poor map makes sampling slower but not wrong.

In this folder, ``x`` is the unconstrained vector, ``z`` is the sampler's position, and a name that
ends in ``_bar`` is the gradient of the log density with respect to that quantity.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numba
import numpy as np
from scipy import special

from bayes_kr.inference.nuts.reparam import random_walk
from bayes_kr.inference.nuts.reparam.random_walk import Array, WalkIndices

# Roughly the posterior sd of a log innovation sd; the sampler's warm-up tunes the rest.
SCALE_UNIT = 0.3
_LEAST_CURVATURE = 0.05
# The number of fields of ``WalkIndices``.
_INDICES = 4

compiled = numba.njit(error_model="numpy", fastmath={"contract", "reassoc"})


@dataclass(frozen=True)
class Funnel:
    """The positions in ``x`` of a random walk's steps, and of its estimated innovation sd."""

    steps: np.ndarray
    scale: int


@dataclass(frozen=True)
class Preconditioner:
    """The map from ``z`` to ``x``. The first coordinates of ``z`` are the funnels' innovation sds.

    ``share`` and ``pull`` have a row for each funnel. ``pull`` is the precision of the walk's prior
    times the centre, in the basis. It moves the steps towards zero as the innovation sd falls.
    ``walks`` and ``concavity`` define the level map of ``random_walk``.

    ``shears`` gives, for the position of a bounded variable, how far the other coordinates move as
    it crosses its range. They move with its value, and not with the logit that is sampled.
    """

    centre: Array
    basis: Array
    share: Array
    pull: Array
    walks: list[WalkIndices] = field(default_factory=list)
    concavity: float = 0.0
    shears: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def at(
        cls,
        centre: Array,
        curvature: Array,
        funnels: list[Funnel],
        precisions: Any,
        separate: Sequence[int] = (),
        least: float = _LEAST_CURVATURE,
    ) -> "Preconditioner":
        """Build the map from the negative Hessian and the prior precision of each funnel's steps.

        The positions in ``separate`` get coordinates of their own, after the innovation sds. The
        curvature in any direction is taken to be at least ``least``.
        """
        size, scales = len(centre), [*(funnel.scale for funnel in funnels), *separate]
        rest = np.setdiff1d(np.arange(size), scales)
        values, vectors = np.linalg.eigh(curvature[np.ix_(rest, rest)])
        root = np.zeros((size, len(rest)))
        root[rest] = vectors / np.sqrt(np.maximum(np.abs(values), least))

        from_prior = np.zeros((len(funnels), size))
        for row, funnel, precision in zip(from_prior, funnels, precisions, strict=True):
            row[funnel.steps] = precision
        if funnels:
            # Unequal weights keep the directions of different walks apart.
            weighted = np.arange(1, len(funnels) + 1) @ from_prior
            root = root @ np.linalg.eigh(root.T @ (weighted[:, None] * root))[1]
        basis = np.hstack([SCALE_UNIT * np.eye(size)[:, scales], root])
        share = from_prior @ basis**2
        share /= np.maximum(share.sum(axis=0), 1.0)
        return cls(centre, basis, share, (from_prior * centre) @ basis)

    @property
    def log_volume(self) -> float:
        return float(np.linalg.slogdet(self.basis)[1])

    def packed(self) -> Array:
        """All the fields in one array, in the order in which ``log_density`` reads them."""
        header = [len(self.share), len(self.walks), self.concavity, len(self.shears)]
        parts = (self.centre, header, self.basis, self.basis.T, self.share, self.pull, self.walks)
        shears = [[position, *shear] for position, shear in self.shears.items()]
        return np.concatenate([np.ravel(part) for part in (*parts, shears)])

    def points(self, z: Array) -> tuple[Array, Array]:
        """``x`` and the part of the log Jacobian that is not constant, for each row of ``z``."""
        excess = np.exp(-2 * SCALE_UNIT * z[:, : len(self.share)]) - 1
        precision = 1 + excess @ self.share
        moved = z / np.sqrt(precision) - excess @ self.pull / precision
        x = self.centre + moved @ self.basis.T
        for k, shear in self.shears.items():
            x += np.outer(special.expit(x[:, k]) - special.expit(self.centre[k]), shear)
        x, log_jacobian = random_walk.map_levels(x, self.centre, self.walks, self.concavity)
        return x, log_jacobian - 0.5 * np.log(precision).sum(axis=1)


@compiled
def add_product(out: Array, matrix: Any, first: int, vector: Array) -> None:
    """``out += M @ vector``, for the square matrix M stored by rows from ``matrix[first]``."""
    size = np.uint64(len(out))
    for i in range(size):
        total, row = 0.0, np.uint64(first) + i * size
        for k in range(size):
            total += matrix[row + k] * vector[k]
        out[i] += total


@compiled
def _walk_indices(packed: Any, walks_at: int, walk: int) -> tuple[int, int, int, int]:
    at = walks_at + _INDICES * walk
    return int(packed[at]), int(packed[at + 1]), int(packed[at + 2]), int(packed[at + 3])


@compiled
def _shear(x: Array, packed: Any, first: int) -> None:
    position = int(packed[first])
    crossed = 1 / (1 + np.exp(-x[position])) - 1 / (1 + np.exp(-packed[position]))
    for k in range(len(x)):
        x[k] += crossed * packed[first + 1 + k]


@compiled
def _unshear_gradient(x: Array, x_bar: Array, packed: Any, first: int) -> None:
    position, crossed_bar = int(packed[first]), 0.0
    for k in range(len(x)):
        crossed_bar += x_bar[k] * packed[first + 1 + k]
    x_bar[position] += crossed_bar / (2 + 2 * np.cosh(x[position]))


@numba.njit(error_model="numpy", inline="always")
def log_density(original: Any, z: Array, packed: Any, gradient: Array) -> float:
    """The log density of ``z`` and its gradient, given those of ``original(x, packed)``."""
    size = len(z)
    funnels, walks, concavity = int(packed[size]), int(packed[size + 1]), packed[size + 2]
    shears, basis_at = int(packed[size + 3]), size + 4
    share_at = basis_at + 2 * size * size
    pull_at = share_at + funnels * size
    walks_at = pull_at + funnels * size
    shears_at = walks_at + _INDICES * walks
    work = np.zeros((7, size))
    x, moved, moved_bar, precision, shift = work[0], work[1], work[2], work[3], work[4]

    value = 0.0
    for k in range(size):
        x[k], moved[k], precision[k] = packed[k], z[k], 1.0
    for funnel in range(funnels):
        excess = np.exp(-2 * SCALE_UNIT * z[funnel]) - 1
        for k in range(size):
            precision[k] += excess * packed[share_at + funnel * size + k]
            shift[k] += excess * packed[pull_at + funnel * size + k]
    for k in range(size if funnels else 0):
        moved[k] = z[k] / np.sqrt(precision[k]) - shift[k] / precision[k]
        value -= 0.5 * np.log(precision[k])
    add_product(x, packed, basis_at, moved)

    for shear in range(shears):
        _shear(x, packed, shears_at + shear * (size + 1))
    for walk in range(walks):
        indices = _walk_indices(packed, walks_at, walk)
        value += random_walk.map_walk(x, packed, indices, concavity, work[5:])

    original_value, x_bar = original(x, packed)

    for walk in range(walks):
        random_walk.pull_back_walk(x_bar, _walk_indices(packed, walks_at, walk), work[5:])
    for shear in range(shears):
        _unshear_gradient(x, x_bar, packed, shears_at + shear * (size + 1))

    add_product(moved_bar, packed, basis_at + size * size, x_bar)
    for k in range(size):
        gradient[k] = moved_bar[k] / np.sqrt(precision[k])
    for funnel in range(funnels):
        by_ratio = 0.0
        for k in range(size):
            share, pull = packed[share_at + funnel * size + k], packed[pull_at + funnel * size + k]
            by_precision = shift[k] / precision[k] - 0.5 * z[k] / np.sqrt(precision[k])
            by_ratio += (moved_bar[k] * (share * by_precision - pull) - 0.5 * share) / precision[k]
        gradient[funnel] -= 2 * SCALE_UNIT * np.exp(-2 * SCALE_UNIT * z[funnel]) * by_ratio
    return float(value + original_value.item())
