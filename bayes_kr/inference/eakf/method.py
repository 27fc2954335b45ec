"""The EAKF's settings, and its independent runs side by side."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayes_kr.arguments import check_counts
from bayes_kr.errors import InputError
from bayes_kr.inference.eakf import running
from bayes_kr.inference.eakf.default import DefaultEnsemble
from bayes_kr.inference.eakf.ensemble import Ensemble, dynamics_of, stepper_of
from bayes_kr.inference.eakf.results import outcome_of
from bayes_kr.inference.eakf.resuming import Checkpoint
from bayes_kr.inference.threads import Report, side_by_side
from bayes_kr.models.bound_model import BoundModel
from bayes_kr.progress import Progress
from bayes_kr.results import groups
from bayes_kr.results.groups import FitResult

_DEFAULTS = {
    "default": {"lag": 21, "inflation": 1.0, "adaptation": 0.0, "reprobing": 0.0},
    "published": {"lag": 0, "inflation": 1.01, "adaptation": 0.0, "reprobing": 0.01},
}


@dataclass(frozen=True)
class Eakf:
    """What is left as None follows the model's setting, ``default`` or ``published``.

    ``paths`` is how many members' trajectories are kept, and ``resume`` an earlier result or its
    folder, to be carried on with newer counts.
    """

    members: int = 300
    runs: int = 4
    lag: int | None = None
    inflation: float | None = None
    adaptation: float | None = None
    reprobing: float | None = None
    paths: int | None = None
    resume: Any = field(default=None, compare=False)

    def __post_init__(self) -> None:
        check_counts(vars(self), members=20, runs=1, lag=0, paths=10)
        ranges = {"inflation": (1, 2), "adaptation": (0, 1), "reprobing": (0, 1)}
        for name, (low, high) in ranges.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | float) and low <= value <= high):
                raise InputError(f"{name} must be between {low} and {high}, not {value!r}.")

    def __call__(
        self, bound: BoundModel, seed: np.random.SeedSequence, workers: int, progress: Progress
    ) -> FitResult:
        kind = members_of(bound)
        setting = "default" if kind is DefaultEnsemble else "published"
        settings = self._completed(setting)
        stepper = stepper_of(bound)
        *seeds, prior_seed = map(int, seed.generate_state(self.runs + 1))
        progress.say("Compiling the simulator (slow only the first time)")
        ensembles = [kind(bound, stepper, settings, own) for own in seeds]
        earlier = None if self.resume is None else Checkpoint.of(self.resume, ensembles[0], seed)
        paths = self.paths or groups.path_count(bound)
        kept = earlier.kept if earlier else min(self.members, -(-paths // self.runs))

        def one(k: int, report: Report) -> running.Run:
            return running.run(ensembles[k], kept, earlier.start(k) if earlier else None, report)

        days = bound.process.timeline.days - (earlier.row if earlier else -1)
        dated = days if earlier else days - 1  # the first row is the starting state
        title = f"Filtering {dated} days, in {self.runs} runs of {self.members} members"
        with progress.bar(title, max(self.runs * days, 1)) as advance:
            runs = side_by_side(one, self.runs, workers, advance)
        found = outcome_of(ensembles[0], runs, earlier, np.random.default_rng(prior_seed))
        found.details["filter"]["setting"] = setting
        return found

    def _completed(self, setting: str) -> "Eakf":
        left: dict[str, Any] = {
            name: value for name, value in _DEFAULTS[setting].items() if getattr(self, name) is None
        }
        if setting == "published" and self.lag:
            raise InputError("The published filter has no smoother, so it takes no lag.")
        if setting == "default" and self.reprobing:
            raise InputError(
                "Re-probing draws from limits, which only the commuter model's published setting "
                "has. Let a rate change by a random walk, or use inflation."
            )
        return replace(self, **left)


def members_of(bound: BoundModel) -> type[Ensemble]:
    for series in (series for series in bound.series if len(series.observed_delays)):
        raise InputError(f"The EAKF cannot use the observed delays of {series.name}; use NUTS.")
    if getattr(dynamics_of(bound), "is_published", False):
        from bayes_kr.inference.eakf.published import PublishedEnsemble

        return PublishedEnsemble
    return DefaultEnsemble
