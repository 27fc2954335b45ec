"""Whether to trust a fit, in plain words, with what to do if not."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from bayes_kr.core.timeline import DataSeries

# For Markov chains: Vehtari et al. (2021), Rank-normalization, folding, and localization.
R_HAT_LIMIT = 1.01
LEAST_ESS = 400
# For weighted particles: how far a mean may move (in sd) and a spread may narrow (as a share),
# in the last generation and by regression adjustment.
MOST_SHIFT, MOST_NARROWING = 0.25, 0.15
GAP_SHIFT, GAP_NARROWING = 0.5, 1 / 3
_POOR_COVERAGE = 0.85
_PERSISTENT_MISFIT = 0.5
# A run of zeros, rightly predicted, has ranks that are all just under a half. That is no misfit.
_SLIGHT_MISS = 0.1


@dataclass(frozen=True)
class Check:
    """One test of the computation. ``advice`` says what to do if it did not pass.

    Code tells checks apart by ``id``, which never changes, so that ``name`` may be reworded.
    """

    id: str
    name: str
    passed: bool
    finding: str
    advice: str


def band_coverage(series: DataSeries, predicted: np.ndarray) -> dict[str, int]:
    """How many observations lie inside the central 50% and 95% predictive bands."""
    counts, predicted = series.counts[series.is_observed], predicted[:, series.is_observed]
    found = {"observed": len(counts)}
    for name, tail in (("inside_50", 0.25), ("inside_95", 0.025)):
        low, high = np.quantile(predicted, [tail, 1 - tail], axis=0)
        found[name] = int(np.sum((low <= counts) & (counts <= high)))
    return found


def fit_cautions(series: DataSeries, predicted: np.ndarray) -> list[str]:
    """Signs that the model, however well it was sampled, does not describe this series."""
    cautions = []
    coverage = band_coverage(series, predicted)
    inside, total = coverage["inside_95"], coverage["observed"]
    if inside < _POOR_COVERAGE * total and stats.binom.cdf(inside, total, 0.95) < 0.01:
        cautions.append(
            f"Only {inside} of {total} observations of {series.name} lie in the 95% band, so the "
            "intervals are too narrow. Allow more noise, or more change over time."
        )
    for region, persistence in persistent_misses(series, predicted).items():
        where = f" in {region}" if len(series.regions) > 1 else ""
        cautions.append(
            f"The model misses {series.name}{where} on the same side for runs of periods "
            f"(autocorrelation {persistence:.2f}), but treats misses as independent, so its "
            "estimates may be wrong and its intervals too narrow. Let transmission change more "
            "freely, or fit a shorter span."
        )
    return cautions


def persistent_misses(series: DataSeries, predicted: np.ndarray) -> dict[str, float]:
    """The autocorrelation of the observations' ranks, in each region where it is high."""
    # Where each observation falls in its own predictive distribution, ties counted half.
    below, tied = predicted < series.counts, predicted == series.counts
    position, found = below.mean(axis=0) + tied.mean(axis=0) / 2, {}
    for column, region in enumerate(series.regions):
        ranks = position[series.is_observed[:, column], column] - 0.5
        count = max(len(ranks), 1)
        persistence = ranks[1:] @ ranks[:-1] / max(ranks @ ranks, count * _SLIGHT_MISS**2)
        if persistence > max(_PERSISTENT_MISFIT, 2.6 / np.sqrt(count)):
            found[region] = float(persistence)
    return found
