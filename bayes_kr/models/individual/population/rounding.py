"""Stochastic rounding, and the indices of an array that is divided into consecutive parts."""

import numpy as np


def apportion(weights: np.ndarray, total: float, rng: np.random.Generator) -> np.ndarray:
    """Divide ``total`` into integer counts in proportion to ``weights``, by systematic sampling.

    Each count is its share of ``total`` rounded up or down without bias, and so is their sum.
    """
    if total == 0:
        return np.zeros(np.shape(weights), np.int64)
    running = np.cumsum(weights, dtype=float)
    edges = np.floor(running / running[-1] * total + rng.random()).astype(np.int64)
    return np.diff(edges, prepend=0).reshape(np.shape(weights))


def even_sizes(total: int, parts: int) -> np.ndarray:
    """Divide ``total`` into ``parts`` counts that differ by at most 1."""
    return np.diff(np.arange(parts + 1) * total // parts)


def starts_of(sizes: np.ndarray) -> np.ndarray:
    """The index at which each consecutive part begins, and then the end of the last part."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def positions_within(sizes: np.ndarray) -> np.ndarray:
    """Each element's position, from 0, within its own part."""
    return np.arange(sizes.sum()) - np.repeat(starts_of(sizes)[:-1], sizes)
