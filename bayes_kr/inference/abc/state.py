"""All that a calibration has learned, and the steps that move it on. No step simulates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_kr.inference.abc.distance import Region, threshold_keeping, within
from bayes_kr.inference.abc.particles import Particles, moments
from bayes_kr.inference.abc.proposal import Proposal
from bayes_kr.inference.abc.targets import Ending, Target
from bayes_kr.results.tables import QUANTILES

# A generation's first runs set its scales. They count as hopeless only well beyond the threshold,
# and do so whether they were stopped or not, so stopping changes nothing but the time taken.
SCALING_RUNS, SCALING_SLACK = 500, 2.0


@dataclass(frozen=True, eq=False)
class State:
    """``endings`` counts the current generation's runs; ``history`` describes the earlier ones."""

    region: Region
    proposal: Proposal
    particles: Particles
    scaling_points: np.ndarray
    scaling_summaries: np.ndarray
    endings: np.ndarray
    history: list[dict[str, Any]]

    @classmethod
    def first(cls, target: Target) -> "State":
        size, observed = target.scores.size, target.observed
        none = Particles.none(size, len(observed))
        return cls._opening(Region.everything(observed), Proposal.prior(size), none, [])

    @classmethod
    def _opening(
        cls, region: Region, proposal: Proposal, particles: Particles, history: list[Any]
    ) -> "State":
        points, summaries, endings = particles.points, particles.summaries, np.zeros(3, np.int64)
        return cls(region, proposal, particles, points[:0], summaries[:0], endings, history)

    @property
    def runs(self) -> int:
        return int(self.endings.sum())

    @property
    def spent(self) -> int:
        return self.runs + int(sum(generation["simulations"] for generation in self.history))

    @property
    def ess_a_run(self) -> float:
        """What a run of this generation adds to the effective sample; a guess before the first."""
        if not self.runs:
            return 0.5 if self.history else 1.0
        own = self.particles[self.particles.generations == len(self.history)]
        return max(own.ess, 0.5) / self.runs

    def with_runs(
        self,
        target: Target,
        points: np.ndarray,
        seeds: np.ndarray,
        summaries: np.ndarray,
        endings: np.ndarray,
    ) -> "State":
        scaling = summaries[: max(SCALING_RUNS - self.runs, 0)]
        has_hope = self.region.widened(SCALING_SLACK).holds(scaling)
        ratios = np.full(len(points), -np.inf)
        inside = points[rows := self.region.holds(summaries)]
        ratios[rows] = self.proposal.log_prior_ratio(inside)
        ratios[rows] += target.log_factor(target.scores.values(inside), seeds[rows])
        new = Particles(points, summaries, seeds, ratios, np.full(len(points), len(self.history)))
        return replace(
            self,
            particles=self.particles + new[np.isfinite(ratios)],
            scaling_points=np.vstack([self.scaling_points, points[: len(scaling)]]),
            scaling_summaries=np.vstack(
                [self.scaling_summaries, np.where(has_hope[:, None], scaling, np.nan)]
            ),
            endings=self.endings + np.bincount(endings, minlength=len(Ending)),
        )

    def narrowed(self, target: Target, wanted: float, least: float) -> "State":
        """End the generation: rescale, keep an effective sample of ``wanted``, and look there."""
        before = self.particles
        scales = self.region.rescaled(self.scaling_points, self.scaling_summaries)
        distances = self.region.distances(before.summaries, scales)
        threshold = threshold_keeping(distances, before.weights, wanted, least)
        kept = before[is_kept := within(distances, threshold)]
        share = self.history[-1]["prior_acceptance"] if self.history else len(before) / self.runs
        generation = {
            "simulations": self.runs,
            "stopped_early": int(self.endings[Ending.STOPPED]),
            "failed": int(self.endings[Ending.FAILED]),
            "threshold": threshold,
            "acceptance": float(np.sum(kept.generations == len(self.history)) / max(self.runs, 1)),
            "prior_acceptance": share * float(before.weights[is_kept].sum()),
            "particles": len(kept),
            "ess": kept.ess,
            "estimates": estimates(target, kept.points, kept.weights),
        }
        region = self.region.narrowed(scales, threshold)
        return self._opening(region, Proposal.around(kept), kept, [*self.history, generation])


def estimates(target: Target, points: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    """Weighted figures for each main parameter, named as in ``summary.csv``."""
    scores = target.scores
    values = scores.values(points)[:, scores.main]
    levels = list(QUANTILES.values())
    quantiles = np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf")
    figures = np.vstack([*moments(values, weights), quantiles]).T.tolist()
    return {
        scores.labels[k]: dict(zip(("mean", "sd", *QUANTILES), own, strict=True))
        for k, own in zip(scores.main, figures, strict=True)
    }
