"""Whether ranks are uniform, by their ECDF with simultaneous bands (Säilynoja et al. 2022)."""

from functools import lru_cache

import numpy as np
from scipy import stats

# A rank is how many of these draws are below the truth, so it takes 100 values.
DRAWS = 99
GRID = np.arange(1, DRAWS + 1) / (DRAWS + 1)
_SIMULATIONS = 20_000


def rank_of(truth: float, draws: np.ndarray, rng: np.random.Generator) -> int:
    """The number of draws below the truth. Ties are broken at random."""
    return int(np.sum(draws < truth) + rng.integers(np.sum(draws == truth) + 1))


def counts_below(ranks: np.ndarray) -> np.ndarray:
    return np.bincount(ranks, minlength=DRAWS + 1).cumsum()[:-1]


@lru_cache(maxsize=8)
def _tails(size: int) -> np.ndarray:
    """``[count, point]``: the smaller binomial tail of each count at each point of the grid."""
    counts = np.arange(size + 1)[:, None]
    return np.minimum(stats.binom.cdf(counts, size, GRID), stats.binom.sf(counts - 1, size, GRID))


def _smallest_tail(counts: np.ndarray, size: int) -> np.ndarray:
    return np.asarray(_tails(size)[counts, np.arange(DRAWS)].min(axis=-1))


@lru_cache(maxsize=8)
def _if_uniform(size: int) -> np.ndarray:
    probabilities = np.full(DRAWS + 1, 1 / (DRAWS + 1))
    counts = np.random.default_rng(0).multinomial(size, probabilities, _SIMULATIONS).cumsum(axis=1)
    return np.sort(_smallest_tail(counts[:, :-1], size))


def p_value(ranks: np.ndarray) -> float:
    """The probability that the ECDF of uniform ranks is as extreme as this one at some point.

    If that is too small for the simulations to estimate, it is the Bonferroni bound.
    """
    size = len(ranks)
    tail = _smallest_tail(counts_below(ranks), size)
    as_far = np.searchsorted(_if_uniform(size), tail, side="right")
    return float(min((as_far + 1) / (_SIMULATIONS + 1), 2 * DRAWS * tail))


def band(size: int, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper counts that uniform ranks cross with probability ``level``."""
    tail = level / (2 * DRAWS)  # the Bonferroni bound, for a level too small to simulate
    if level * _SIMULATIONS > 1:
        tail = max(tail, _if_uniform(size)[int(level * _SIMULATIONS)])
    inside = _tails(size) >= tail
    return inside.argmax(axis=0), size - inside[::-1].argmax(axis=0)
