"""Approximate Bayesian computation by sequential Monte Carlo, for any model that can simulate."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bayes_kr.core.contract import BoundModel
from bayes_kr.errors import InputError
from bayes_kr.inference.abc.checkpoint import Checkpoint, Position
from bayes_kr.inference.abc.finalize import Conclusion
from bayes_kr.inference.abc.sampler import Budget, Sampler
from bayes_kr.inference.abc.state import State
from bayes_kr.inference.abc.targets import Target
from bayes_kr.inference.contract import RunContext
from bayes_kr.inference.methods import Abc
from bayes_kr.parallel import Runner
from bayes_kr.progress import Progress
from bayes_kr.results.fit_result import FitResult

_STEPS_PER_DAY = 4


def run(settings: Abc, bound: BoundModel, context: RunContext) -> FitResult:
    if settings.steps_per_day and bound.batch_size == 1:
        raise InputError("steps_per_day is for declared models; a simulator has its own.")
    target = Target(bound.with_steps(settings.steps_per_day or _STEPS_PER_DAY))
    workers, progress = context.workers, context.progress
    root = int(context.seed.generate_state(1, np.uint64)[0])
    simulations = settings.simulations or (
        math.inf if settings.minutes else target.default_simulations
    )
    budget = Budget(simulations, 60 * (settings.minutes or math.inf), settings.ess)
    checkpoint = (
        Checkpoint(Path(settings.checkpoint), target, root) if settings.checkpoint else None
    )
    position = _starting_position(target, checkpoint, progress)
    with _advising(checkpoint, progress), Runner(target, workers, settings.scheduler) as runner:
        state = Sampler(target, runner, budget, root, position, checkpoint, progress).run()
        rng = np.random.default_rng([root, 1])
        predictions = settings.predictions or target.default_predictions
        conclusion = Conclusion(
            target,
            runner,
            rng,
            progress,
            settings.ess,
            settings.adjust,
            predictions,
            bool(checkpoint),
        )
        return conclusion.of(state)


@contextmanager
def _advising(checkpoint: Checkpoint | None, progress: Progress) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if checkpoint and checkpoint.path.exists():
            progress.say(
                f"Interrupted, with the work so far in {checkpoint.path}. To go on, run the same "
                "command with --resume (in Python, repeat the call)."
            )
        raise


def _starting_position(
    target: Target, checkpoint: Checkpoint | None, progress: Progress
) -> Position:
    if not (checkpoint and checkpoint.path.exists()):
        if checkpoint:
            progress.say(f"Saving progress in {checkpoint.path}; if stopped, go on with --resume.")
        return Position(State.first(target))
    position = checkpoint.read()
    spent = position.state.spent + sum(len(runs.endings) for runs in position.done)
    progress.say(f"Resuming from {checkpoint.path}, after {spent:,} simulations")
    return position
