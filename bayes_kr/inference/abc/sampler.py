"""Spending a budget of simulations on generations with ever smaller thresholds.

Early generations are small, because they only have to find where the posterior is. Each keeps about
half of its effective sample, as long as the rest of the budget can still reach the size asked for.
"""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from bayes_kr.core.arrays import fresh_seeds
from bayes_kr.inference.abc.checkpoint import Checkpoint, ReplayCheck, Snapshot
from bayes_kr.inference.abc.state import SCALING_RUNS, SCALING_SLACK, State
from bayes_kr.inference.abc.targets import Batch, Runs, Status, Target
from bayes_kr.inference.methods import Abc
from bayes_kr.parallel import Runner
from bayes_kr.progress import Progress

_LEAST_WORKING_ESS, _WORKING_ESS_PER_VARIABLE = 100, 10
# A generation that would keep more of its effective sample than this is not worth ending.
_MOST_KEPT = 0.7
_LONGEST_ROUND = 20_000
_MOST_FAILURES_AT_FIRST = 1000
_SECONDS_BETWEEN_SAVES = 10.0
_BAR_STEPS = 1000


@dataclass
class Sampler:
    settings: Abc
    target: Target
    runner: Runner
    progress: Progress
    seed: int
    snapshot: Snapshot
    checkpoint: Checkpoint | None

    def __post_init__(self) -> None:
        self._replay_check = self.snapshot.replay_check
        usual = 50_000 if self.target.bound.is_stochastic else 200_000
        default = 10_000 if self.target.is_costly else usual
        # The budget has two limits, and either may be infinite.
        minutes = self.settings.minutes
        self._most_runs = self.settings.simulations or (math.inf if minutes else default)
        self._most_seconds = 60 * (minutes or math.inf)
        self._saved = time.monotonic()
        self._began = self._saved - self.snapshot.seconds
        spent, seconds = self.snapshot.state.spent, self.snapshot.seconds
        self._runs_per_second = spent / seconds if spent and seconds else math.inf

    def run(self) -> State:
        """The state when the budget is spent, before the last generation's threshold is set."""
        try:
            with self.progress.bar(self._title(), _BAR_STEPS) as advance:
                while self.snapshot.planned or self._remaining(self.snapshot.state) >= 1:
                    self._round(advance)
        finally:
            self._save()
        return self.snapshot.state

    def _title(self) -> str:
        limits = [f"{self._most_runs:,.0f} simulations"] if self._most_runs < math.inf else []
        if self.settings.minutes:
            limits.append(f"{self._most_seconds / 60:g} minutes")
        workers = "1 worker" if self.runner.workers == 1 else f"{self.runner.workers} workers"
        return f"ABC: up to {' or '.join(limits)}, on {workers}"

    @property
    def _seconds(self) -> float:
        return time.monotonic() - self._began

    def _remaining(self, state: State) -> float:
        seconds = self._most_seconds - self._seconds
        in_time = seconds * self._runs_per_second if seconds > 0 else 0
        return min(self._most_runs - state.spent, max(in_time, seconds > 0))

    def _working_ess(self, state: State) -> float:
        """The effective sample size that a generation keeps. It is larger with a large budget."""
        remaining = self._remaining(state)
        affordable = (state.spent + remaining) / 100 if remaining < math.inf else 0
        least = _WORKING_ESS_PER_VARIABLE * self.target.normal_scores.size
        return max(min(self.settings.ess, max(_LEAST_WORKING_ESS, affordable)), least)

    def _round(self, advance: Callable[[int], None]) -> None:
        """Run the planned simulations. They count in the order drawn, and not as they finish."""
        if not self.snapshot.planned:
            state = self._narrowed_if_due(self.snapshot.state)
            self.snapshot = replace(self.snapshot, state=state, planned=self._round_size(state))
        state, done = self.snapshot.state, self.snapshot.done
        rng = np.random.default_rng([self.seed, 0, state.spent])
        points = state.proposal.draw(self.snapshot.planned, rng)
        seeds = fresh_seeds(len(points), rng)
        count = resumed_at = self.snapshot.runs_done
        values, size = self.target.normal_scores.values(points), self.target.bound.batch_size
        narrow, wide = state.acceptance_region, state.acceptance_region.widened(SCALING_SLACK)
        scaling = (SCALING_RUNS - state.runs - count) / size  # how many batches set the scales
        tasks = [
            Batch(task.values, task.seeds, wide if k < scaling else narrow)
            for k, task in enumerate(self.target.batches(values[count:], seeds[count:]))
        ]
        began, spent = time.monotonic(), state.spent
        with closing(self.runner.map(tasks)) as results:
            for task, runs in zip(tasks, results, strict=True):
                done.append(runs)
                count += len(runs.statuses)
                if Status.FINISHED in runs.statuses.tolist():
                    self._replay_check = ReplayCheck(task.values, task.seeds, runs.summaries)
                used = (spent + count) / self._most_runs
                advance(int(_BAR_STEPS * min(max(used, self._seconds / self._most_seconds), 1)))
                if self._seconds >= self._most_seconds:
                    break
                if time.monotonic() - self._saved > _SECONDS_BETWEEN_SAVES:
                    self._save()
        if count > resumed_at:
            self._runs_per_second = (count - resumed_at) / (time.monotonic() - began + 1e-9)
        state = state.with_runs(self.target, points[:count], seeds[:count], Runs.joined(done))
        self.snapshot = Snapshot(state)
        if not len(state.particles) and state.runs >= _MOST_FAILURES_AT_FIRST:
            raise state.too_few_particles()

    def _round_size(self, state: State) -> int:
        """Enough runs to double the working sample. It must not depend on the number of workers."""
        working, size = self._working_ess(state), self.target.bound.batch_size
        needed = (2 * working - state.particles.ess) / state.ess_per_run
        # At most double the generation, because its yield so far may be low only by accident.
        wanted = np.clip(needed, max(working / 4, state.runs / 4), max(2 * working, state.runs))
        whole_batches = size * math.ceil(min(wanted, _LONGEST_ROUND) / size)
        return int(min(whole_batches, self._most_runs - state.spent))

    def _narrowed_if_due(self, state: State) -> State:
        working, ess = self._working_ess(state), state.particles.ess
        remaining = self._remaining(state)
        if not state.runs or ess < working or remaining < working:
            return state
        # The last generation must end with twice the sample asked for, and then keeps half.
        reachable = ess + state.ess_per_run * remaining
        kept = max(working / ess, 2 * self.settings.ess / reachable)
        if kept > _MOST_KEPT:
            return state
        narrowed = state.narrowed(self.target, kept * ess, kept * ess / 2)
        if len(narrowed.particles) == len(state.particles):
            return state
        self.progress.say(narrowed.progress_line())
        return narrowed

    def _save(self) -> None:
        if self.checkpoint:
            self.checkpoint.write(
                replace(self.snapshot, seconds=self._seconds, replay_check=self._replay_check)
            )
        self._saved = time.monotonic()
