"""A change of coordinates that makes a posterior look like a standard normal to the sampler.

Around a mode, ``x = centre + basis @ z`` removes the correlations that an ODE creates. A random
walk adds a funnel: the spread of its steps depends on its step size wherever the data say little,
and not where they say much. So each direction k is rescaled by its own precision,

    1 + share[k] * (ratio - 1),    ratio = (step size at the centre / step size) ** 2,

where ``share[k]`` is the part of that precision which comes from the walk's prior. This is exact
for a linear Gaussian model, and lies between the centred and non-centred forms. The map is a
bijection whose Jacobian is accounted for, so a poor one costs speed but not correctness.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayes_kr.inference.nuts.reparam.random_walk import (
    PATH_FIELDS,
    Path,
    bend_path,
    bent,
    unbend_gradient,
)

Array = NDArray[np.float64]

# Roughly the posterior sd of a log step size; the sampler's warm-up tunes the rest.
SCALE_UNIT = 0.3
_LEAST_CURVATURE = 0.05

compiled = numba.njit(error_model="numpy", fastmath={"contract", "reassoc"})


@dataclass(frozen=True)
class Walk:
    """Positions in the unconstrained vector of a walk's steps, and of its estimated step size."""

    steps: np.ndarray
    scale: int


@dataclass(frozen=True)
class Whitening:
    """The first coordinates of ``z`` are the walks' step sizes, one for each row of ``share``.

    ``shears`` maps the position of a bounded unknown to how far the others move as it crosses its
    range. They follow its value, and not the logit that it is sampled as.
    """

    centre: Array
    basis: Array
    share: Array
    pull: Array
    paths: list[Path] = field(default_factory=list)
    bend: float = 0.0
    shears: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def at(
        cls,
        centre: Array,
        curvature: Array,
        walks: list[Walk],
        precisions: Any,
        aside: Sequence[int] = (),
        least: float = _LEAST_CURVATURE,
    ) -> "Whitening":
        """From the negative Hessian at a mode, and the prior precision of each walk's steps.

        The positions ``aside`` get coordinates of their own, after those of the step sizes.
        """
        size, scales = len(centre), [*(walk.scale for walk in walks), *aside]
        rest = np.setdiff1d(np.arange(size), scales)
        values, vectors = np.linalg.eigh(curvature[np.ix_(rest, rest)])
        root = np.zeros((size, len(rest)))
        root[rest] = vectors / np.sqrt(np.maximum(np.abs(values), least))

        from_prior = np.zeros((len(walks), size))
        for row, walk, precision in zip(from_prior, walks, precisions, strict=True):
            row[walk.steps] = precision
        if walks:
            # Unequal weights keep the directions of different walks apart.
            weighted = np.arange(1, len(walks) + 1) @ from_prior
            root = root @ np.linalg.eigh(root.T @ (weighted[:, None] * root))[1]
        basis = np.hstack([SCALE_UNIT * np.eye(size)[:, scales], root])
        share = from_prior @ basis**2
        share /= np.maximum(share.sum(axis=0), 1.0)
        return cls(centre, basis, share, (from_prior * centre) @ basis)

    @property
    def log_volume(self) -> float:
        return float(np.linalg.slogdet(self.basis)[1])

    def packed(self) -> Array:
        """One buffer, as ``log_density`` reads it."""
        header = [len(self.share), len(self.paths), self.bend, len(self.shears)]
        paths = [astuple(path) for path in self.paths]
        parts = (self.centre, header, self.basis, self.basis.T, self.share, self.pull, paths)
        shears = [[position, *shear] for position, shear in self.shears.items()]
        return np.concatenate([np.ravel(part) for part in (*parts, shears)])

    def points(self, whitened: Array) -> tuple[Array, Array]:
        """``x`` and the varying part of the log Jacobian, for each row of ``whitened``."""
        excess = np.exp(-2 * SCALE_UNIT * whitened[:, : len(self.share)]) - 1
        precision = 1 + excess @ self.share
        moved = whitened / np.sqrt(precision) - excess @ self.pull / precision
        x = self.centre + moved @ self.basis.T
        for k, shear in self.shears.items():
            x += np.outer(special.expit(x[:, k]) - special.expit(self.centre[k]), shear)
        x, log_jacobian = bent(x, self.centre, self.paths, self.bend)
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
def _path(packed: Any, paths_at: int, path: int) -> tuple[int, int, int, int]:
    at = paths_at + PATH_FIELDS * path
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
    walks, paths, bend = int(packed[size]), int(packed[size + 1]), packed[size + 2]
    shears, basis_at = int(packed[size + 3]), size + 4
    share_at = basis_at + 2 * size * size
    pull_at = share_at + walks * size
    paths_at = pull_at + walks * size
    shears_at = paths_at + PATH_FIELDS * paths
    work = np.zeros((7, size))
    x, moved, moved_bar, precision, shift = work[0], work[1], work[2], work[3], work[4]

    value = 0.0
    for k in range(size):
        x[k], moved[k], precision[k] = packed[k], z[k], 1.0
    for walk in range(walks):
        excess = np.exp(-2 * SCALE_UNIT * z[walk]) - 1
        for k in range(size):
            precision[k] += excess * packed[share_at + walk * size + k]
            shift[k] += excess * packed[pull_at + walk * size + k]
    for k in range(size if walks else 0):
        moved[k] = z[k] / np.sqrt(precision[k]) - shift[k] / precision[k]
        value -= 0.5 * np.log(precision[k])
    add_product(x, packed, basis_at, moved)

    for shear in range(shears):
        _shear(x, packed, shears_at + shear * (size + 1))
    for path in range(paths):
        value += bend_path(x, packed, _path(packed, paths_at, path), bend, work[5], work[6])

    original_value, x_bar = original(x, packed)

    for path in range(paths):
        unbend_gradient(x_bar, _path(packed, paths_at, path), work[5], work[6])
    for shear in range(shears):
        _unshear_gradient(x, x_bar, packed, shears_at + shear * (size + 1))

    add_product(moved_bar, packed, basis_at + size * size, x_bar)
    for k in range(size):
        gradient[k] = moved_bar[k] / np.sqrt(precision[k])
    for walk in range(walks):
        by_ratio = 0.0
        for k in range(size):
            share, pull = packed[share_at + walk * size + k], packed[pull_at + walk * size + k]
            by_precision = shift[k] / precision[k] - 0.5 * z[k] / np.sqrt(precision[k])
            by_ratio += (moved_bar[k] * (share * by_precision - pull) - 0.5 * share) / precision[k]
        gradient[walk] -= 2 * SCALE_UNIT * np.exp(-2 * SCALE_UNIT * z[walk]) * by_ratio
    return float(value + original_value.item())
