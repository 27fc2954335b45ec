"""Approximate Bayesian computation by sequential Monte Carlo, for any model that can simulate."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path

import numpy as np

from bayes_kr.arguments import check_counts
from bayes_kr.errors import InputError
from bayes_kr.inference.abc.checkpoint import Checkpoint, Position
from bayes_kr.inference.abc.finalize import FEWEST_PARTICLES, Conclusion
from bayes_kr.inference.abc.sampler import Budget, Sampler
from bayes_kr.inference.abc.state import State
from bayes_kr.inference.abc.targets import FunctionTarget, ModelTarget, Target
from bayes_kr.models.bound_model import BoundModel
from bayes_kr.models.bound_simulator import BoundSimulator
from bayes_kr.parallel import Runner
from bayes_kr.progress import Progress
from bayes_kr.results.groups import FitResult

_STEPS_PER_DAY = 4


@dataclass(frozen=True)
class Abc:
    """The budget is ``simulations``, ``minutes``, or whichever of the two ends first."""

    simulations: int | None = None
    minutes: float | None = None
    ess: int = 400
    adjust: bool = False
    predictions: int | None = None
    steps_per_day: int | None = None
    # Where the work is done and kept. These change no result, and stay out of its record.
    checkpoint: str | os.PathLike[str] | None = field(default=None, compare=False)
    scheduler: str | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        fewest = 2 * FEWEST_PARTICLES
        check_counts(
            vars(self), simulations=fewest, ess=fewest, predictions=fewest, steps_per_day=1
        )
        minutes = self.minutes
        if minutes is not None and not (isinstance(minutes, Real) and 0 < minutes < math.inf):
            raise InputError(f"minutes must be a positive number, not {minutes!r}.")
        if not isinstance(self.adjust, bool | np.bool_):
            raise InputError(f"adjust must be True or False, not {self.adjust!r}.")

    def __call__(
        self,
        bound: BoundModel | BoundSimulator,
        seed: np.random.SeedSequence,
        workers: int,
        progress: Progress,
    ) -> FitResult:
        target, root = self._target(bound), int(seed.generate_state(1, np.uint64)[0])
        simulations = self.simulations or (math.inf if self.minutes else target.default_simulations)
        budget = Budget(simulations, 60 * (self.minutes or math.inf), self.ess)
        checkpoint = Checkpoint(Path(self.checkpoint), target, root) if self.checkpoint else None
        position = _starting_position(target, checkpoint, progress)
        with _advising(checkpoint, progress), Runner(target, workers, self.scheduler) as runner:
            state = Sampler(target, runner, budget, root, position, checkpoint, progress).run()
            rng = np.random.default_rng([root, 1])
            predictions = self.predictions or target.default_predictions
            conclusion = Conclusion(
                target, runner, rng, progress, self.ess, self.adjust, predictions, bool(checkpoint)
            )
            return conclusion.of(state)

    def _target(self, bound: BoundModel | BoundSimulator) -> Target:
        if isinstance(bound, BoundSimulator):
            if self.steps_per_day:
                raise InputError("steps_per_day is for declared models; a simulator has its own.")
            return FunctionTarget(bound)
        return ModelTarget(bound.with_steps(self.steps_per_day or _STEPS_PER_DAY))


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
