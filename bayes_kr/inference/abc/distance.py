"""How far a simulation is from the data, and how near it must be."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

# Counts tie, and a tie with the threshold must not hang on rounding.
_ROUNDING = 1 + 1e-9
_LEAST_RELEVANCE = 0.05
_FEWEST_TO_SCALE = 20
_FARTHEST_QUANTILE = 0.9
# A threshold that keeps more of the effective sample than this is stuck on a tie.
_STUCK = 0.95


@dataclass(frozen=True, eq=False)
class Region:
    """The summaries within the threshold of every generation so far, each on its own scales.

    Regions are thus nested (Prangle 2017, Adapting the ABC distance function), so a particle
    rejected once need never be looked at again.
    """

    observed: np.ndarray
    scales: np.ndarray
    thresholds: np.ndarray

    @classmethod
    def everything(cls, observed: np.ndarray) -> "Region":
        return cls(observed, np.empty((0, len(observed))), np.empty(0))

    def narrowed(self, scales: np.ndarray, threshold: float) -> "Region":
        thresholds = np.append(self.thresholds, threshold)
        return Region(self.observed, np.vstack([self.scales, scales]), thresholds)

    def widened(self, factor: float) -> "Region":
        return Region(self.observed, self.scales, self.thresholds * factor)

    def distances(self, summaries: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The root mean square of scaled misses. An unknown (NaN) summary counts as no miss."""
        misses = np.where(np.isnan(summaries), 0, summaries - self.observed)
        with np.errstate(over="ignore"):
            return np.sqrt(misses**2 @ scales.T**-2.0 / len(self.observed))

    def may_hold(self, summaries: np.ndarray) -> np.ndarray:
        """False only if no values of the unknown summaries could bring a run inside."""
        return np.all(within(self.distances(summaries, self.scales), self.thresholds), axis=-1)

    def holds(self, summaries: np.ndarray) -> np.ndarray:
        return np.asarray(np.isfinite(summaries).all(axis=-1) & self.may_hold(summaries))

    def rescaled(self, points: np.ndarray, summaries: np.ndarray) -> np.ndarray:
        """New scales from a generation's runs, accepted or not. Hopeless ones are NaN.

        A scale is the median miss, and so is large for a summary that the model cannot reach.
        It is larger still for one that is mostly noise.
        """
        known = np.isfinite(summaries).all(axis=1)
        before = self.scales[-1] if len(self.scales) else np.ones(len(self.observed))
        if known.sum() < _FEWEST_TO_SCALE:
            return before
        misses = np.abs(summaries[known] - self.observed)
        # The median of all the runs, with the hopeless ones beyond every other.
        typical = np.quantile(misses, min(0.5 / known.mean(), _FARTHEST_QUANTILE), axis=0)
        typical = np.where(typical > 0, typical, misses.mean(axis=0))
        scales = typical / np.sqrt(_relevance(points[known], summaries[known]))
        return np.where(typical > 0, scales, before)


def within(distances: np.ndarray, threshold: float | np.ndarray) -> np.ndarray:
    return distances <= threshold * _ROUNDING


def _relevance(points: np.ndarray, summaries: np.ndarray) -> np.ndarray:
    """The share of the variance in each summary's ranks that the parameters explain."""
    runs, size = points.shape
    ranks = stats.rankdata(summaries, axis=0) - (runs + 1) / 2
    basis = np.linalg.qr(points - points.mean(axis=0))[0]
    explained = ((basis.T @ ranks) ** 2).sum(axis=0) / np.maximum((ranks**2).sum(axis=0), 1e-12)
    beyond_chance = 1 - (1 - explained) * (runs - 1) / max(runs - size - 1, 1)
    return np.clip(beyond_chance, _LEAST_RELEVANCE, 1)


def threshold_keeping(
    distances: np.ndarray, weights: np.ndarray, wanted: float, least: float
) -> float:
    """The smallest threshold that keeps an effective sample of ``wanted``, or else the largest.

    Many runs can tie, as when most die out. The threshold then goes below them, if that keeps
    ``least``.
    """
    order = np.argsort(distances, kind="stable")
    ordered, ordered_weights = distances[order], weights[order]
    ends = np.flatnonzero(np.append(~within(ordered[1:], ordered[:-1]), True))
    sizes = (ordered_weights.cumsum() ** 2 / ((ordered_weights**2).cumsum() + 1e-300))[ends]
    chosen = int(np.argmax(sizes >= wanted)) if sizes.max() >= wanted else len(ends) - 1
    if chosen and sizes[chosen] > _STUCK * sizes[-1] and sizes[chosen - 1] >= least:
        chosen -= 1
    return float(ordered[ends[chosen]])
