"""Named blocks of rows in the one matrix that the filter updates."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from bayes_kr.core.markov import SHARED


class Layout:
    def __init__(self) -> None:
        self._blocks: dict[str, tuple[slice, tuple[int, ...]]] = {}
        self.regions = np.empty(0, int)

    def add(self, name: str, shape: tuple[int, ...], regions: int | np.ndarray) -> None:
        """``regions`` says whose each row is, and broadcasts to ``shape``."""
        first = len(self.regions)
        self._blocks[name] = slice(first, first + math.prod(shape)), shape
        self.regions = np.append(self.regions, np.broadcast_to(regions, shape))

    def of(self, matrix: np.ndarray, name: str) -> np.ndarray:
        """A block of ``[row, ...]`` in its own shape. Writing to it changes the matrix."""
        rows, shape = self._blocks[name]
        return matrix[rows].reshape(*shape, *matrix.shape[1:])

    def by_draw(self, records: np.ndarray, name: str) -> np.ndarray:
        """A block of ``[row, day, draw]``, as ``[draw, day, ...]``."""
        return np.moveaxis(self.of(records, name), (-1, -2), (0, 1))

    def rows(self, names: Iterable[str]) -> np.ndarray:
        every = np.arange(len(self.regions))
        return np.concatenate([every[:0], *(every[self._blocks[name][0]] for name in names)])

    def localisation(self, regions: int) -> sparse.csr_array:
        """A region's observation updates its own rows, and shared ones by its part of a mean."""
        rows = np.arange(len(self.regions))
        own, shared = rows[self.regions >= 0], rows[self.regions == SHARED]
        sites = np.concatenate([self.regions[own], np.repeat(np.arange(regions), len(shared))])
        targets = np.concatenate([own, np.tile(shared, regions)])
        weights = np.where(np.arange(len(sites)) < len(own), 1.0, 1 / regions)
        return sparse.csr_array((weights, (sites, targets)), shape=(regions, len(rows)))
