"""Spending a budget of simulations on generations with ever smaller thresholds.

Early generations are small, because they only have to show where to look. Each keeps about half
of its effective sample, for as long as the rest of the budget can still make up the full one.
"""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from bayes_kr.core.arrays import fresh_seeds
from bayes_kr.errors import InputError
from bayes_kr.inference.abc.checkpoint import Checkpoint, Position
from bayes_kr.inference.abc.state import SCALING_RUNS, SCALING_SLACK, State
from bayes_kr.inference.abc.targets import Ending, Target, batches
from bayes_kr.parallel import Runner
from bayes_kr.progress import Progress

_LEAST_WORKING_ESS, _WORKING_ESS_AN_UNKNOWN = 100, 10
# A generation that would keep more of its effective sample than this is not worth ending.
_MOST_KEPT = 0.7
_LONGEST_ROUND = 20_000
_MOST_FAILURES_AT_FIRST = 1000
_SECONDS_BETWEEN_SAVES = 10.0
_BAR_STEPS = 1000


@dataclass(frozen=True)
class Budget:
    """Either limit may be infinite."""

    simulations: float
    seconds: float
    ess: int


@dataclass
class Sampler:
    target: Target
    runner: Runner
    budget: Budget
    seed: int
    position: Position
    checkpoint: Checkpoint | None
    progress: Progress

    def __post_init__(self) -> None:
        self._saved = time.monotonic()
        self._began = self._saved - self.position.seconds
        spent, seconds = self.position.state.spent, self.position.seconds
        self._runs_a_second = spent / seconds if spent and seconds else math.inf

    def run(self) -> State:
        """The state when the budget is spent, before the last generation's threshold is set."""
        try:
            with self.progress.bar(self._title(), _BAR_STEPS) as advance:
                while self.position.planned or self._remaining(self.position.state) >= 1:
                    self._round(advance)
        finally:
            self._save()
        return self.position.state

    def _title(self) -> str:
        limits = [
            *[f"{self.budget.simulations:,.0f} simulations"] * (self.budget.simulations < math.inf),
            *[f"{self.budget.seconds / 60:g} minutes"] * (self.budget.seconds < math.inf),
        ]
        workers = f"{self.runner.workers} worker{'s' * (self.runner.workers != 1)}"
        return f"ABC: up to {' or '.join(limits)}, on {workers}"

    @property
    def _seconds(self) -> float:
        return time.monotonic() - self._began

    def _remaining(self, state: State) -> float:
        seconds = self.budget.seconds - self._seconds
        in_time = seconds * self._runs_a_second if seconds > 0 else 0
        return min(self.budget.simulations - state.spent, max(in_time, seconds > 0))

    def _working_ess(self, state: State) -> float:
        """The effective sample that a generation keeps, which a generous budget raises."""
        remaining = self._remaining(state)
        affordable = (state.spent + remaining) / 100 if remaining < math.inf else 0
        least = _WORKING_ESS_AN_UNKNOWN * self.target.scores.size
        return max(min(self.budget.ess, max(_LEAST_WORKING_ESS, affordable)), least)

    def _round(self, advance: Callable[[int], None]) -> None:
        """Run the planned simulations. They count in the order drawn, however fast each was."""
        if not self.position.planned:
            state = self._narrowed_if_due(self.position.state)
            self.position = replace(self.position, state=state, planned=self._round_size(state))
        state, done = self.position.state, self.position.done
        rng = np.random.default_rng([self.seed, 0, state.spent])
        points = state.proposal.draw(self.position.planned, rng)
        seeds = fresh_seeds(len(points), rng)
        count = resumed_at = sum(len(runs.endings) for runs in done)
        tasks = batches(self.target, self.target.scores.values(points)[count:], seeds[count:])
        wide, size = state.region.widened(SCALING_SLACK), self.target.batch_size
        tasks = [
            replace(
                task, region=wide if state.runs + count + k * size < SCALING_RUNS else state.region
            )
            for k, task in enumerate(tasks)
        ]
        began = time.monotonic()
        with closing(self.runner.map(tasks)) as results:
            for task, runs in zip(tasks, results, strict=True):
                done.append(runs)
                count += len(runs.endings)
                if (runs.endings == Ending.FINISHED).any():
                    witness = replace(task, region=None), runs.summaries
                    self.position = replace(self.position, witness=witness)
                used = (state.spent + count) / self.budget.simulations
                advance(int(_BAR_STEPS * min(max(used, self._seconds / self.budget.seconds), 1)))
                if self._seconds >= self.budget.seconds:
                    break
                if time.monotonic() - self._saved > _SECONDS_BETWEEN_SAVES:
                    self._save()
        if count > resumed_at:
            self._runs_a_second = (count - resumed_at) / (time.monotonic() - began + 1e-9)
        summaries = np.vstack([runs.summaries for runs in done])
        endings = np.concatenate([runs.endings for runs in done])
        state = state.with_runs(self.target, points[:count], seeds[:count], summaries, endings)
        self.position = Position(state, witness=self.position.witness)
        if not len(state.particles) and state.runs >= _MOST_FAILURES_AT_FIRST:
            raise too_few_particles(state)

    def _round_size(self, state: State) -> int:
        """Enough to double the working sample. It must not depend on the number of workers."""
        working, size = self._working_ess(state), self.target.batch_size
        needed = (2 * working - state.particles.ess) / state.ess_a_run
        # No more than doubling the generation, in case its yield so far is bad luck.
        wanted = np.clip(needed, max(working / 4, state.runs / 4), max(2 * working, state.runs))
        whole_batches = size * math.ceil(min(wanted, _LONGEST_ROUND) / size)
        return int(min(whole_batches, self.budget.simulations - state.spent))

    def _narrowed_if_due(self, state: State) -> State:
        working, ess = self._working_ess(state), state.particles.ess
        remaining = self._remaining(state)
        if not state.runs or ess < working or remaining < working:
            return state
        # The last generation must end with twice the sample asked for, and then keeps half.
        reachable = ess + state.ess_a_run * remaining
        kept = max(working / ess, 2 * self.budget.ess / reachable)
        if kept > _MOST_KEPT:
            return state
        narrowed = state.narrowed(self.target, kept * ess, kept * ess / 2)
        if len(narrowed.particles) == len(state.particles):
            return state
        self.progress.say(generation_line(narrowed))
        return narrowed

    def _save(self) -> None:
        if self.checkpoint and self.position.witness:  # before that, there is nothing to lose
            self.checkpoint.write(replace(self.position, seconds=self._seconds))
        self._saved = time.monotonic()


def generation_line(state: State) -> str:
    last = state.history[-1]
    return (
        f"Generation {len(state.history)}: {state.spent:,} simulations so far, threshold "
        f"{last['threshold']:.3g}, acceptance {last['acceptance']:.1%}, ESS {last['ess']:,.0f}"
    )


def too_few_particles(state: State) -> InputError:
    return InputError(
        f"Only {len(state.particles)} of {state.spent:,} simulations can be used; "
        f"{state.endings[Ending.FAILED]:,} gave up, ended before the data do, or had a summary "
        "that is not finite. Check the model and its priors, or raise the budget."
    )
