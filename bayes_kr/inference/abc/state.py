"""The state of an ABC fit between rounds of simulations, and the updates of that state."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayes_kr.errors import InputError
from bayes_kr.inference.abc.distance import AcceptanceRegion, threshold_keeping, within
from bayes_kr.inference.abc.particles import Particles, Proposal, moments, quantiles
from bayes_kr.inference.abc.targets import Runs, Status, Target
from bayes_kr.results.tables import QUANTILES

# A generation's first runs set its scales. Such a run is censored only if it is beyond this many
# times the threshold, whether or not it was stopped early. So stopping changes only the time taken.
SCALING_RUNS, SCALING_SLACK = 500, 2.0


@dataclass(frozen=True, eq=False)
class State:
    """``statuses`` counts this generation's runs by status. ``history`` has past generations."""

    scaling_points: np.ndarray
    scaling_summaries: np.ndarray
    statuses: np.ndarray
    acceptance_region: AcceptanceRegion
    proposal: Proposal
    particles: Particles
    history: list[dict[str, Any]]

    @classmethod
    def first(cls, target: Target) -> "State":
        size, observed = target.normal_scores.size, target.observed
        none, anywhere = Particles.none(size, len(observed)), AcceptanceRegion.everything(observed)
        return cls(*_no_runs(none), anywhere, Proposal.prior(size), none, [])

    @property
    def runs(self) -> int:
        return int(self.statuses.sum())

    @property
    def spent(self) -> int:
        return self.runs + int(sum(generation["simulations"] for generation in self.history))

    @property
    def ess_per_run(self) -> float:
        """What a run of this generation adds to the effective sample (a guess, before any run)."""
        if not self.runs:
            return 0.5 if self.history else 1.0
        own = self.particles[self.particles.generations == len(self.history)]
        return max(own.ess, 0.5) / self.runs

    def with_runs(self, target: Target, points: np.ndarray, seeds: np.ndarray, runs: Runs) -> Self:
        """Add the runs made at ``points``, and keep those in the acceptance region as particles."""
        scaling = runs.summaries[: max(SCALING_RUNS - self.runs, 0)]
        is_near = self.acceptance_region.widened(SCALING_SLACK).holds(scaling)
        censored = np.where(is_near[:, None], scaling, np.nan)
        ratios = np.full(len(points), -np.inf)
        if (rows := self.acceptance_region.holds(runs.summaries)).any():
            draws = target.draws(target.normal_scores.values(points[rows]), seeds[rows])
            ratios[rows] = self.proposal.log_prior_ratio(points[rows])
            # Evidence whose likelihood is known needs no summary.
            ratios[rows] += target.bound.auxiliary_log_likelihood(draws)
        generations = np.full(len(points), len(self.history))
        new = Particles(points, runs.summaries, seeds, ratios, generations)
        return replace(
            self,
            particles=self.particles + new[np.isfinite(ratios)],
            scaling_points=np.vstack([self.scaling_points, points[: len(scaling)]]),
            scaling_summaries=np.vstack([self.scaling_summaries, censored]),
            statuses=self.statuses + np.bincount(runs.statuses, minlength=len(Status)),
        )

    def narrowed(self, target: Target, wanted: float, least: float) -> "State":
        """End the generation. Keep an effective sample of ``wanted``, and refit the proposal."""
        before = self.particles
        scales = self.acceptance_region.rescaled(self.scaling_points, self.scaling_summaries)
        distances = self.acceptance_region.distances(before.summaries, scales)
        threshold = threshold_keeping(distances, before.weights, wanted, least)
        kept = before[is_kept := within(distances, threshold)]
        share = self.history[-1]["prior_acceptance"] if self.history else len(before) / self.runs
        generation = {
            "simulations": self.runs,
            "stopped_early": int(self.statuses[Status.STOPPED]),
            "failed": int(self.statuses[Status.FAILED]),
            "threshold": threshold,
            "acceptance": float(np.sum(kept.generations == len(self.history)) / max(self.runs, 1)),
            "prior_acceptance": share * float(before.weights[is_kept].sum()),
            "particles": len(kept),
            "ess": kept.ess,
            "estimates": estimates(target, kept.points, kept.weights),
        }
        narrower = self.acceptance_region.narrowed(scales, threshold)
        return State(
            *_no_runs(kept), narrower, Proposal.around(kept), kept, [*self.history, generation]
        )

    def progress_line(self) -> str:
        last = self.history[-1]
        return (
            f"Generation {len(self.history)}: {self.spent:,} simulations so far, threshold "
            f"{last['threshold']:.3g}, acceptance {last['acceptance']:.1%}, ESS {last['ess']:,.0f}"
        )

    def too_few_particles(self) -> InputError:
        return InputError(
            f"Only {len(self.particles)} of {self.spent:,} simulations can be used; "
            f"{self.statuses[Status.FAILED]:,} gave up, ended before the data do, or had a summary "
            "that is not finite. Check the model and its priors, or raise the budget."
        )


def _no_runs(particles: Particles) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first three fields of a ``State`` at the start of a generation."""
    return particles.points[:0], particles.summaries[:0], np.zeros(len(Status), np.int64)


def estimates(target: Target, points: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    """Weighted figures for each main parameter, named as in ``summary.csv``."""
    normal_scores = target.normal_scores
    values = normal_scores.values(points)[:, normal_scores.main]
    rows = [*moments(values, weights), quantiles(values, weights, [*QUANTILES.values()])]
    return {
        normal_scores.labels[k]: dict(zip(("mean", "sd", *QUANTILES), own, strict=True))
        for k, own in zip(normal_scores.main, np.vstack(rows).T.tolist(), strict=True)
    }
