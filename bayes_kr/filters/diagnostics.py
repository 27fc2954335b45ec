"""Whether a filter still follows its data, as its one-step forecasts show."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_kr.errors import InputError

# A calibrated filter misses its 95% band on one side this often in a row about once in 1e16.
LONGEST_MISS = 10
LARGEST_ERROR = 2.0
# If every member forecasts zero, a single case would be infinitely many standard deviations away.
_LARGEST_INNOVATION = 10.0
_RANK_BINS = 10


@dataclass(frozen=True)
class Cycle:
    """One forecast and its observations. Arrays have a row for each, with NaN if it was missing.

    Attributes
    ----------
    simulated
        What each member would have observed, error included.
    innovations
        The observation less the forecast's mean, in its standard deviations.
    ranks
        The observation's place among ``simulated``, from 0 to 1, with ties broken at random.
    log_scores
        The log density of the observation under the forecast.
    repairs
        How many values left their bounds and were replaced.
    """

    simulated: np.ndarray
    innovations: np.ndarray
    ranks: np.ndarray
    log_scores: np.ndarray
    repairs: int


def innovations_and_ranks(
    simulated: np.ndarray, observed: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The standardised innovation and the rank of each observation."""
    below = (simulated < observed[:, None]).sum(axis=1)
    tied = (simulated == observed[:, None]).sum(axis=1)
    ranks = (below + rng.random(len(observed)) * (tied + 1)) / (simulated.shape[1] + 1)
    error, spread = observed - simulated.mean(axis=1), simulated.std(axis=1, ddof=1)
    with np.errstate(all="ignore"):
        innovations = np.where(error == 0, 0.0, error / spread)
    return innovations, np.where(np.isnan(observed), np.nan, ranks)


@dataclass(frozen=True)
class Divergence:
    """How the forecasts of a whole run compare with the data.

    Attributes
    ----------
    error_to_spread
        The root mean square of the innovations: 1 if the spread matches the error.
    bias
        Their mean, which is positive if the forecasts are too low.
    rank_histogram
        The share of observations in each tenth of the forecast.
    longest_miss, longest_miss_of
        The most observations in a row outside the 95% band on one side, and which one's they were.
    """

    error_to_spread: float
    bias: float
    rank_histogram: list[float]
    longest_miss: int
    longest_miss_of: int

    @property
    def diverged(self) -> bool:
        return self.longest_miss >= LONGEST_MISS or self.error_to_spread > LARGEST_ERROR


def divergence(cycles: Sequence[Cycle]) -> Divergence:
    """Measure whether a filter has diverged, that is, has stopped following its data.

    Parameters
    ----------
    cycles : sequence of Cycle
        What `Eakf.assimilate` returned in each cycle, in order.

    Returns
    -------
    Divergence
        ``error_to_spread`` is the root mean square of the standardised innovations, and is near 1
        if the ensemble has the right spread. ``bias`` is their mean. ``rank_histogram`` is the
        share of the observations in each tenth of the forecast. ``longest_miss`` is the longest run
        of observations on one side of the 95% interval, and ``longest_miss_of`` is the position of
        that observation. ``diverged`` is true if ``error_to_spread`` is above 2, or if
        ``longest_miss`` is 10 or more.

    Examples
    --------
    A model of constant incidence cannot follow made-up counts that keep rising.

    >>> import bayes_kr as kr
    >>> import numpy as np
    >>> prior = np.random.default_rng(1).normal(100, 20, (1, 500))
    >>> eakf = kr.filters.Eakf(prior)
    >>> cycles = [eakf.assimilate(eakf.ensemble, [count], 100) for count in range(100, 300, 10)]
    >>> summary = kr.filters.divergence(cycles)
    >>> summary.diverged, summary.bias > 0
    (True, True)
    """
    return summarise(np.array([c.innovations for c in cycles]), np.array([c.ranks for c in cycles]))


def summarise(innovations: np.ndarray, ranks: np.ndarray) -> Divergence:
    """Summarise the innovations and ranks of a run. Both are ``[cycle, observation]``."""
    is_seen = np.isfinite(ranks)
    if not is_seen.any():
        raise InputError("Nothing was observed, so divergence cannot be measured.")
    errors = np.clip(innovations[is_seen], -_LARGEST_INNOVATION, _LARGEST_INNOVATION)
    misses = [_longest_miss(column[np.isfinite(column)]) for column in ranks.T]
    histogram = (np.histogram(ranks[is_seen], _RANK_BINS, (0, 1))[0] / len(errors)).tolist()
    error_to_spread, bias = float(np.sqrt(np.mean(errors**2))), float(errors.mean())
    return Divergence(error_to_spread, bias, histogram, max(misses), int(np.argmax(misses)))


def _longest_miss(ranks: np.ndarray) -> int:
    longest = 0
    for missed in (ranks < 0.025, ranks > 0.975):
        edges = np.flatnonzero(np.diff(np.concatenate([[0], missed, [0]])))
        longest = max(longest, int((edges[1::2] - edges[::2]).max(initial=0)))
    return longest
