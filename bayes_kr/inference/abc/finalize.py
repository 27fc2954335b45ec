"""From the sampler's last state to a result: the final threshold, predictions and the verdict."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.core.arrays import fresh_seeds
from bayes_kr.errors import InputError
from bayes_kr.filters.particle import systematic_resampling
from bayes_kr.inference.abc import diagnostics
from bayes_kr.inference.abc.adjustment import adjusted, faults
from bayes_kr.inference.abc.particles import Particles
from bayes_kr.inference.abc.sampler import generation_line, too_few_particles
from bayes_kr.inference.abc.state import State, estimates
from bayes_kr.inference.abc.targets import Ending, Runs, Target, batches
from bayes_kr.parallel import Runner
from bayes_kr.progress import Progress
from bayes_kr.results import groups
from bayes_kr.results.fit_result import FitResult, Traits

# So many that resampling adds next to nothing to the error of the weighted particles.
_DRAWS = 4000
FEWEST_PARTICLES = 10


@dataclass
class Conclusion:
    target: Target
    runner: Runner
    rng: np.random.Generator
    progress: Progress
    ess: int
    is_adjusted: bool
    predictions: int
    can_resume: bool
    _result: FitResult = field(default_factory=lambda: FitResult(Traits("weighted", "replay"), {}))

    def of(self, state: State) -> FitResult:
        target, result = self.target, self._result
        if len(state.particles) < FEWEST_PARTICLES:
            raise too_few_particles(state)
        final = state.narrowed(target, self.ess, self.ess)
        self.progress.say(generation_line(final))
        particles, weights = final.particles, final.particles.weights
        points = {"plain": particles.points, "adjusted": adjusted(particles, target.observed)}
        gaps = diagnostics.changes(
            target, (points["plain"], weights), (points["adjusted"], weights)
        )
        if withheld := faults(particles, points["adjusted"], target.scores.labels):
            del points["adjusted"]
            result.cautions.append(diagnostics.withheld_caution(withheld, self.is_adjusted))
        else:
            result.cautions += diagnostics.gap_cautions(gaps, self.is_adjusted)
        chosen = "adjusted" if self.is_adjusted and not withheld else "plain"
        last_two = self._last_two(state, particles, chosen == "adjusted")
        stability, volume = (
            diagnostics.changes(target, *last_two),
            diagnostics.volume_lost(*last_two),
        )
        could_adjust = not (self.is_adjusted or withheld)
        result.checks += [
            diagnostics.ess_check(particles.ess, self.ess, self.can_resume),
            diagnostics.stability_check(stability, volume, could_adjust, self.can_resume),
        ]
        result.details["abc"] = {
            "simulations": final.spent,
            "threshold": final.history[-1]["threshold"],
            "ess": particles.ess,
            "posterior": chosen,
            "contraction": diagnostics.contraction(target, (points[chosen], weights)),
            "stability": stability,
            "volume_lost": volume,
            "estimates": {kind: estimates(target, own, weights) for kind, own in points.items()},
            "adjustment": gaps,
            "scales": dict(zip(target.labels, final.region.scales[-1].tolist(), strict=True)),
            "generations": final.history,
        }

        values = {kind: target.scores.values(own) for kind, own in points.items()}
        rows = self.rng.permutation(systematic_resampling(weights, _DRAWS, self.rng.random()))
        leading, seeds = groups.sample_dims(1, _DRAWS), particles.seeds[rows]
        others = {f"posterior_{kind}": kind for kind in points if kind != chosen}
        for name, kind in ({"posterior": chosen} | others).items():
            result.groups[name] = self._parameters(values[kind][rows], seeds, leading)
            if kind == "plain" and target.is_stochastic:
                result.groups[name].coords["process_seed"] = tuple(leading), seeds[None]
        each = {"particle": np.arange(len(particles))}
        kept = self._parameters(values["plain"], particles.seeds, each)
        distances = final.region.distances(particles.summaries, final.region.scales[-1])
        about = {"weight": weights, "distance": distances, "process_seed": particles.seeds}
        result.groups["particles"] = kept.assign_coords(
            {k: ("particle", v) for k, v in about.items()}
        )
        # The draws are shuffled, so the first ones are a fair sample.
        self._add_simulations(particles, values[chosen], values["plain"], rows[: self.predictions])
        self._add_prior()
        departures = "summaries in place of the counts"
        result.traits = Traits("weighted", "replay", departures, effective_size=particles.ess)
        return result

    def _parameters(self, values: np.ndarray, seeds: np.ndarray, leading: Any) -> xr.Dataset:
        return groups.parameter_group(self.target.bound, self.target.draws(values, seeds), leading)

    def _add_prior(self) -> None:
        """A user's simulator is not run on the prior's draws, some of which can be very costly."""
        target, count = self.target, groups.PRIOR_DRAWS
        values = target.scores.values(self.rng.standard_normal((count, target.scores.size)))
        seeds, found = fresh_seeds(count, self.rng), self._result.groups
        if target.is_costly:
            found["prior"] = self._parameters(values, seeds, groups.sample_dims(1, count))
        else:
            found |= groups.prior_groups(target.bound, self.rng, target.draws(values, seeds))

    def _last_two(
        self, state: State, final: Particles, is_adjusted: bool
    ) -> list[diagnostics.Sample]:
        """The last two thresholds, each with every run that meets it.

        If the budget left no room for a real step between them, one is made for the comparison.
        """
        wider, half = state.particles, max(state.particles.ess / 2, FEWEST_PARTICLES)
        narrower = final if self.ess <= half else state.narrowed(self.target, half, half).particles
        return [
            (adjusted(one, self.target.observed) if is_adjusted else one.points, one.weights)
            for one in (wider, narrower)
        ]

    def _add_simulations(
        self, particles: Particles, values: np.ndarray, plain: np.ndarray, rows: np.ndarray
    ) -> None:
        """Predictions come from fresh seeds. Trajectories are those of the accepted runs."""
        target, result = self.target, self._result
        fresh = self._simulated("Predicting", values[rows], fresh_seeds(len(rows), self.rng))
        is_finished = np.concatenate([runs.endings for runs in fresh]) == Ending.FINISHED
        if not is_finished.any():
            raise InputError("No fresh simulation from the fit finished. Raise the budget.")
        if failed := int(np.sum(~is_finished)):
            result.cautions.append(
                f"{failed} of {len(rows)} predictive simulations gave up or failed. The bands "
                "leave them out, and are too narrow by as much."
            )
        has_output = [runs for runs in fresh if runs.grids]
        is_usable = np.concatenate([runs.endings for runs in has_output]) == Ending.FINISHED
        outputs: list[Any] = [runs.grids for runs in has_output]
        grids = {k: np.concatenate([own[k] for own in outputs])[is_usable] for k in outputs[0]}
        leading = {"chain": np.arange(1), "draw": np.flatnonzero(is_finished)}
        summaries = np.vstack([runs.summaries for runs in fresh])[is_finished]
        checked = diagnostics.predictive_check(target, summaries)
        result.cautions += diagnostics.misfit_cautions(checked)
        result.details["abc"]["summaries"] = checked
        # A seed gives a path near the data only at the parameters that it was accepted with.
        bound, accepted = target.bound, plain if target.is_stochastic else values
        draws = target.draws(accepted[rows], particles.seeds[rows])
        result.details |= groups.coverage_details(bound, grids)
        result.groups |= groups.predictive_groups(bound, grids, leading)
        result.groups |= groups.data_groups(bound, draws)
        if target.is_costly:
            self._add_replays(particles, plain, rows, bool(has_output[0].trajectories))
            return
        every = groups.sample_dims(1, len(rows))
        result.groups["trajectories"] = groups.trajectory_group(bound, draws, every)
        if bound.steps_per_day:
            result.checks.append(diagnostics.step_check(bound, draws, grids))

    def _add_replays(
        self, particles: Particles, values: np.ndarray, rows: np.ndarray, has_paths: bool
    ) -> None:
        """Run accepted particles again. With no trajectories to collect, one tests the seed."""
        distinct, order = np.unique(rows if has_paths else rows[:1], return_inverse=True)
        runs = self._simulated(
            "Repeating accepted runs", values[distinct], particles.seeds[distinct]
        )
        again = np.vstack([one.summaries for one in runs])
        if not np.allclose(again, particles.summaries[distinct], 1e-9, 0):
            self._result.cautions.append(
                "The simulator gave another result when run again with the same parameters and "
                "seed. So this fit cannot be repeated or resumed, and its trajectories are not "
                "those of the accepted runs. Take all randomness from the seed."
            )
        tables, parts = [runs[k].trajectories or {} for k in order], {}
        for name, first in tables[0].items():
            alike = [own.get(name, pd.DataFrame()).reindex_like(first) for own in tables]
            parts[name] = np.array(alike, np.float32), first.index, list(first.columns)
        leading = groups.sample_dims(1, len(order))
        self._result.groups["trajectories"] = groups.dated_group(parts, leading)

    def _simulated(self, title: str, values: np.ndarray, seeds: np.ndarray) -> list[Runs]:
        tasks, found = batches(self.target, values, seeds, keeps_output=True), []
        with self.progress.bar(title, len(tasks)) as advance:
            for runs in self.runner.map(tasks):
                found.append(runs)
                advance(len(found))
        return found
