"""The distance between a simulation's summaries and the data's, and the threshold on it."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

# Counts often tie, and rounding must not decide whether a tie with the threshold is accepted.
_ROUNDING = 1 + 1e-9
_LEAST_RELEVANCE = 0.05
_FEWEST_TO_SCALE = 20
_FARTHEST_QUANTILE = 0.9
# A threshold that keeps more of the effective sample than this lies on a tie.
_TIED_SHARE = 0.95


@dataclass(frozen=True, eq=False)
class AcceptanceRegion:
    """The summaries within the threshold of every generation so far, each on its own scales.

    Acceptance regions are therefore nested (Prangle 2017, Adapting the ABC distance function), so
    a particle that was rejected once can be discarded.
    """

    observed: np.ndarray
    scales: np.ndarray
    thresholds: np.ndarray

    @classmethod
    def everything(cls, observed: np.ndarray) -> "AcceptanceRegion":
        return cls(observed, np.empty((0, len(observed))), np.empty(0))

    def narrowed(self, scales: np.ndarray, threshold: float) -> "AcceptanceRegion":
        thresholds = np.append(self.thresholds, threshold)
        return AcceptanceRegion(self.observed, np.vstack([self.scales, scales]), thresholds)

    def widened(self, factor: float) -> "AcceptanceRegion":
        return AcceptanceRegion(self.observed, self.scales, self.thresholds * factor)

    def distances(self, summaries: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The root mean square of the scaled errors. A summary that is NaN counts as no error."""
        errors = np.where(np.isnan(summaries), 0, summaries - self.observed)
        with np.errstate(over="ignore"):
            return np.sqrt(errors**2 @ scales.T**-2.0 / len(self.observed))

    def may_hold(self, summaries: np.ndarray) -> np.ndarray:
        """False only if the run is outside, whatever values its NaN summaries take later."""
        return np.all(within(self.distances(summaries, self.scales), self.thresholds), axis=-1)

    def holds(self, summaries: np.ndarray) -> np.ndarray:
        return np.asarray(np.isfinite(summaries).all(axis=-1) & self.may_hold(summaries))

    def rescaled(self, points: np.ndarray, summaries: np.ndarray) -> np.ndarray:
        """New scales from a generation's runs, accepted or not. Runs far outside are given as NaN.

        A scale is the median absolute error, so it is large for a summary that the model cannot
        reproduce. It is made larger still for a summary that is mostly noise.
        """
        known = np.isfinite(summaries).all(axis=1)
        before = self.scales[-1] if len(self.scales) else np.ones(len(self.observed))
        if known.sum() < _FEWEST_TO_SCALE:
            return before
        errors = np.abs(summaries[known] - self.observed)
        # The median of all the runs, with those that are NaN ranked last.
        typical = np.quantile(errors, min(0.5 / known.mean(), _FARTHEST_QUANTILE), axis=0)
        typical = np.where(typical > 0, typical, errors.mean(axis=0))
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
    adjusted_share = 1 - (1 - explained) * (runs - 1) / max(runs - size - 1, 1)
    return np.clip(adjusted_share, _LEAST_RELEVANCE, 1)


def threshold_keeping(
    distances: np.ndarray, weights: np.ndarray, wanted: float, least: float
) -> float:
    """The smallest threshold that keeps an effective sample of ``wanted``, or else the largest.

    Many runs can tie, as when most epidemics die out. The threshold then goes below the tie, if
    that keeps an effective sample of ``least``.
    """
    order = np.argsort(distances, kind="stable")
    ordered, ordered_weights = distances[order], weights[order]
    ends = np.flatnonzero(np.append(~within(ordered[1:], ordered[:-1]), True))
    sizes = (ordered_weights.cumsum() ** 2 / ((ordered_weights**2).cumsum() + 1e-300))[ends]
    chosen = int(np.argmax(sizes >= wanted)) if sizes.max() >= wanted else len(ends) - 1
    if chosen and sizes[chosen] > _TIED_SHARE * sizes[-1] and sizes[chosen - 1] >= least:
        chosen -= 1
    return float(ordered[ends[chosen]])
