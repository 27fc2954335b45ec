"""Approximate Bayesian computation by sequential Monte Carlo, for any model that can simulate."""

from pathlib import Path

import numpy as np

from bayes_kr.core.contract import BoundModel
from bayes_kr.errors import InputError
from bayes_kr.inference.abc.checkpoint import Checkpoint, Snapshot
from bayes_kr.inference.abc.finalize import Finalizer
from bayes_kr.inference.abc.sampler import Sampler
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
        raise InputError("steps_per_day is for declared models. Leave it out for a simulator.")
    target = Target(bound.with_steps(settings.steps_per_day or _STEPS_PER_DAY))
    seed, progress = int(context.seed.generate_state(1, np.uint64)[0]), context.progress
    path = settings.checkpoint
    checkpoint = Checkpoint(Path(path), target, seed) if path else None
    snapshot = _first_snapshot(target, checkpoint, progress)
    try:
        with Runner(target, context.workers, settings.scheduler) as runner:
            state = Sampler(settings, target, runner, progress, seed, snapshot, checkpoint).run()
            rng = np.random.default_rng([seed, 1])
            return Finalizer(settings, target, runner, progress, rng).result_of(state)
    except KeyboardInterrupt:
        if checkpoint and checkpoint.path.exists():
            progress.say(
                f"Interrupted. The work so far is in {checkpoint.path}. To continue, run the same "
                "command with --resume (in Python, repeat the call)."
            )
        raise


def _first_snapshot(target: Target, checkpoint: Checkpoint | None, progress: Progress) -> Snapshot:
    if checkpoint and checkpoint.path.exists():
        snapshot = checkpoint.read()
        spent = snapshot.state.spent + snapshot.runs_done
        progress.say(f"Resuming from {checkpoint.path}, after {spent:,} simulations")
        return snapshot
    if checkpoint:
        progress.say(f"Saving progress in {checkpoint.path}. If the fit stops, use --resume.")
    return Snapshot(State.first(target))
