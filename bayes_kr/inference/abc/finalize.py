"""From the sampler's last state to a result: the final threshold, predictions and checks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_kr.core.arrays import Grids, fresh_seeds
from bayes_kr.errors import InputError
from bayes_kr.filters.particle import systematic_resampling
from bayes_kr.inference.abc import diagnostics
from bayes_kr.inference.abc.adjustment import adjusted, extrapolations
from bayes_kr.inference.abc.particles import Particles
from bayes_kr.inference.abc.state import State, estimates
from bayes_kr.inference.abc.targets import Runs, Target
from bayes_kr.inference.methods import Abc
from bayes_kr.parallel import Runner
from bayes_kr.progress import Progress
from bayes_kr.results import groups
from bayes_kr.results.fit_result import FitResult, Traits

# With this many draws, resampling adds almost nothing to the error of the weighted particles.
_DRAWS = 4000
_FEWEST_PARTICLES = 10


@dataclass
class Finalizer:
    settings: Abc
    target: Target
    runner: Runner
    progress: Progress
    rng: np.random.Generator

    def result_of(self, state: State) -> FitResult:
        target, ess, adjust = self.target, self.settings.ess, self.settings.adjust
        if len(state.particles) < _FEWEST_PARTICLES:
            raise state.too_few_particles()
        final = state.narrowed(target, ess, ess)
        self.progress.say(final.progress_line())
        particles, weights = final.particles, final.particles.weights
        departures = "summaries in place of the counts"
        result = FitResult(Traits("weighted", "replay", departures, (), particles.ess), {})

        points = {"plain": particles.points, "adjusted": adjusted(particles, target.observed)}
        gaps = diagnostics.changes(target, *((own, weights) for own in points.values()))
        if withheld := extrapolations(particles, points["adjusted"], target.normal_scores.labels):
            del points["adjusted"]
            result.cautions.append(diagnostics.withheld_caution(withheld, adjust))
        else:
            result.cautions += diagnostics.gap_cautions(gaps, adjust)
        chosen = "adjusted" if adjust and not withheld else "plain"
        last_two = self._last_two(state, particles, chosen == "adjusted")
        stability = diagnostics.changes(target, *last_two)
        volume = diagnostics.volume_lost(*last_two)
        could_adjust, can_resume = not (adjust or withheld), bool(self.settings.checkpoint)
        result.checks += [
            diagnostics.ess_check(particles.ess, ess, can_resume),
            diagnostics.stability_check(stability, volume, could_adjust, can_resume),
        ]
        scales = final.acceptance_region.scales[-1]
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
            "scales": dict(zip(target.labels, scales.tolist(), strict=True)),
            "generations": final.history,
        }

        values = {kind: target.normal_scores.values(own) for kind, own in points.items()}
        rows = self.rng.permutation(systematic_resampling(weights, _DRAWS, self.rng.random()))
        leading, seeds = groups.sample_dims(1, _DRAWS), particles.seeds[rows]
        others = {f"posterior_{kind}": kind for kind in points if kind != chosen}
        for name, kind in ({"posterior": chosen} | others).items():
            result.groups[name] = self._parameters(values[kind][rows], seeds, leading)
            if kind == "plain" and target.bound.is_stochastic:
                result.groups[name].coords["process_seed"] = tuple(leading), seeds[None]
        each = {"particle": np.arange(len(particles))}
        kept = self._parameters(values["plain"], particles.seeds, each)
        distances = final.acceptance_region.distances(particles.summaries, scales)
        about = {"weight": weights, "distance": distances, "process_seed": particles.seeds}
        kept.coords.update({name: ("particle", column) for name, column in about.items()})
        result.groups["particles"] = kept

        # The draws are shuffled, so the first ones are a random sample.
        rows = rows[: self.settings.predictions or (400 if target.is_costly else 1000)]
        predicted, has_paths = self._add_predictions(result, values[chosen][rows])
        # A seed gives a path near the data only at the parameters that it was accepted with.
        accepted = values["plain" if target.bound.is_stochastic else chosen]
        draws = target.draws(accepted[rows], particles.seeds[rows])
        result.groups |= groups.data_groups(target.bound, draws)
        if target.is_costly:
            # If there are no trajectories to collect, one run is enough to test the seed.
            self._add_replays(result, particles, values["plain"], rows if has_paths else rows[:1])
        else:
            every = groups.sample_dims(1, len(rows))
            result.groups["trajectories"] = groups.trajectory_group(target.bound, draws, every)
        if target.bound.steps_per_day:
            result.checks.append(diagnostics.step_check(target.bound, draws, predicted))
        result.groups |= self._prior_groups()
        return result

    def _parameters(self, values: np.ndarray, seeds: np.ndarray, leading: Any) -> xr.Dataset:
        return groups.parameter_group(self.target.bound, self.target.draws(values, seeds), leading)

    def _prior_groups(self) -> dict[str, xr.Dataset]:
        """A user's simulator is not run on the prior's draws, some of which can be very costly."""
        target, count, normal_scores = self.target, groups.PRIOR_DRAWS, self.target.normal_scores
        values = normal_scores.values(self.rng.standard_normal((count, normal_scores.size)))
        seeds = fresh_seeds(count, self.rng)
        if target.is_costly:
            return {"prior": self._parameters(values, seeds, groups.PRIOR_DIMS)}
        return groups.prior_groups(target.bound, self.rng, target.draws(values, seeds))

    def _last_two(self, state: State, final: Particles, adjust: bool) -> list[diagnostics.Sample]:
        """The samples at the last two thresholds, each with every run that meets its threshold.

        If the budget left the two almost equal, a narrower one is made for the comparison.
        """
        half = max(state.particles.ess / 2, _FEWEST_PARTICLES)
        if self.settings.ess > half:
            final = state.narrowed(self.target, half, half).particles
        return [
            (adjusted(one, self.target.observed) if adjust else one.points, one.weights)
            for one in (state.particles, final)
        ]

    def _add_predictions(self, result: FitResult, values: np.ndarray) -> tuple[Grids, bool]:
        """Simulate from fresh seeds. Return the data, and whether the runs gave trajectories."""
        fresh = self._simulated("Predicting", values, fresh_seeds(len(values), self.rng))
        runs, usable = Runs.joined(fresh), [one for one in fresh if one.grids]
        if not usable:
            raise InputError("None of the predictive simulations finished. Raise the budget.")
        if failed := int(np.sum(~runs.is_finished)):
            result.cautions.append(
                f"{failed} of {len(values)} predictive simulations gave up or failed. The bands "
                "leave them out, so they may be too narrow."
            )
        grids = {
            name: np.concatenate([one.grids[name][one.is_finished] for one in usable])
            for name in usable[0].grids
        }
        checked = diagnostics.predictive_check(self.target, runs.summaries[runs.is_finished])
        result.cautions += diagnostics.misfit_cautions(checked)
        result.details["abc"]["summaries"] = checked
        result.details |= groups.coverage_details(self.target.bound, grids)
        leading = {"chain": np.arange(1), "draw": np.flatnonzero(runs.is_finished)}
        result.groups |= groups.predictive_groups(self.target.bound, grids, leading)
        return grids, bool(usable[0].trajectories)

    def _add_replays(
        self, result: FitResult, particles: Particles, values: np.ndarray, rows: np.ndarray
    ) -> None:
        """Run accepted particles again, to collect their trajectories and to test their seeds."""
        unique, order = np.unique(rows, return_inverse=True)
        runs = self._simulated("Repeating accepted runs", values[unique], particles.seeds[unique])
        if not np.allclose(Runs.joined(runs).summaries, particles.summaries[unique], 1e-9, 0):
            result.cautions.append(
                "The simulator gave another result when run again with the same parameters and "
                "seed. So this fit cannot be repeated or resumed, and its trajectories are not "
                "those of the accepted runs. Take all randomness from the seed."
            )
        tables, parts = [runs[k].trajectories for k in order], {}
        for name, first in tables[0].items():
            alike = [own.get(name, pd.DataFrame()).reindex_like(first) for own in tables]
            parts[name] = np.array(alike, np.float32), first.index, list(first.columns)
        result.groups["trajectories"] = groups.dated_group(parts, groups.sample_dims(1, len(order)))

    def _simulated(self, title: str, values: np.ndarray, seeds: np.ndarray) -> list[Runs]:
        tasks, found = self.target.batches(values, seeds, keeps_output=True), []
        with self.progress.bar(title, len(tasks)) as advance:
            for runs in self.runner.map(tasks):
                found.append(runs)
                advance(len(found))
        return found
