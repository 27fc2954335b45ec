"""Running a model in batches, and reducing each run to its summaries."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.core.arrays import PROCESS_SEED
from bayes_kr.core.contract import BoundModel
from bayes_kr.errors import InputError, wrap_user_error
from bayes_kr.inference.abc.distance import Region
from bayes_kr.inference.abc.normal_scores import Scores
from bayes_kr.inference.abc.summaries import block_summaries, element_labels


class Ending(IntEnum):
    FINISHED = 0
    STOPPED = 1
    FAILED = 2


@dataclass(frozen=True)
class Batch:
    """Runs to make, a row each. One that cannot end in ``region`` may be stopped."""

    values: np.ndarray
    seeds: np.ndarray
    region: Region | None = None
    keeps_output: bool = False


@dataclass(frozen=True)
class Runs:
    """Summaries are NaN unless a run finished. ``grids`` are ``[run, period, region]``."""

    summaries: np.ndarray
    endings: np.ndarray
    grids: dict[str, np.ndarray] | None = None
    trajectories: dict[str, pd.DataFrame] | None = None


class Target:
    """A bound model as ABC sees it: a function from a batch of parameters to summaries."""

    def __init__(self, bound: BoundModel) -> None:
        self.bound, self.series, self.batch_size = bound, bound.series, bound.batch_size
        self.is_stochastic = bound.is_stochastic
        # A model that makes one run at a time is a user's simulator, whose runs may be costly.
        self.is_costly = bound.batch_size == 1
        usual = 50_000 if self.is_stochastic else 200_000
        self.default_simulations = 10_000 if self.is_costly else usual
        self.default_predictions = 400 if self.is_costly else 1000
        self.scores = Scores(bound.variables, bound.fixed, bound.coords)
        named = self._named({one.name: one.counts[None] for one in self.series})
        self.labels = element_labels({name: values[0] for name, values in named.items()})
        self.observed = _side_by_side(named)[0] if named else np.empty(0)
        undefined = [self.labels[k] for k in np.flatnonzero(~np.isfinite(self.observed)).tolist()]
        if undefined or not self.labels:
            raise InputError(
                "The summary of the data must be finite numbers, but "
                + (f"these are not: {', '.join(undefined[:8])}." if undefined else "is empty.")
            )

    def draws(self, values: np.ndarray, seeds: np.ndarray) -> dict[str, np.ndarray]:
        return self.scores.by_name(values) | ({PROCESS_SEED: seeds} if self.is_stochastic else {})

    def __call__(self, batch: Batch) -> Runs:
        noise = np.random.default_rng([int(batch.seeds[0]), *b"noise"])
        summaries = missing = np.full((len(batch.seeds), len(self.observed)), np.nan)
        last, region = None, batch.region if self.is_costly else None
        with closing(self.bound.simulate(self.draws(batch.values, batch.seeds), noise)) as stages:
            for last in stages:
                if last is None:
                    break
                summaries = self._continuing(summaries, _side_by_side(self._named(last.data)))
                if region and np.isnan(summaries).any() and not region.may_hold(summaries[0]):
                    return Runs(missing, np.array([Ending.STOPPED]))
        is_finished = np.isfinite(summaries).all(axis=1) & (last is not None)
        summaries = np.where(is_finished[:, None], summaries, np.nan)
        endings = np.where(is_finished, Ending.FINISHED, Ending.FAILED)
        if last and batch.keeps_output and is_finished.any():
            return Runs(summaries, endings, last.data, last.trajectories())
        return Runs(summaries, endings)

    def log_factor(self, values: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """The evidence whose likelihood is known, and which so needs no summary."""
        if not len(values):
            return np.zeros(0)
        return self.bound.auxiliary_log_likelihood(self.draws(values, seeds))

    def _continuing(self, before: np.ndarray, now: np.ndarray) -> np.ndarray:
        """Stopping is fair only if a summary, once given, is final."""
        if now.shape != before.shape:
            raise InputError(
                f"The summary has {before.size} numbers for the data, but {now.size} for a "
                "simulation. It must always have as many."
            )
        is_given = ~np.isnan(before)
        if is_given.any() and (changed := is_given & ~np.isclose(now, before, 1e-10, 0)).any():
            raise InputError(
                f"The summary {self.labels[changed.argmax()]} changed from one stage of a run to "
                "the next, so stopping on it would bias the result. It must be NaN until its "
                "periods are simulated (use sum, not nansum), and a stage must not revise the last."
            )
        return now

    def _named(self, grids: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """The summaries by name, each with the run on its first axis."""
        seen = {one.name: np.where(one.is_observed, grids[one.name], 0) for one in self.series}
        with np.errstate(all="ignore"), wrap_user_error("The summary failed"):
            if self.bound.summary:
                given = self.bound.summary({name: grid[0] for name, grid in seen.items()})
                named = given if isinstance(given, Mapping) else {"summary": given}
                return {name: np.asarray(values, float)[None] for name, values in named.items()}
            parts = (block_summaries(s, seen[s.name], s.has_weekday_effect) for s in self.series)
            return {name: values for part in parts for name, values in part.items()}


def batches(
    target: Target, values: np.ndarray, seeds: np.ndarray, keeps_output: bool = False
) -> list[Batch]:
    starts = range(0, len(seeds), target.batch_size)
    rows = [slice(first, first + target.batch_size) for first in starts]
    return [Batch(values[own], seeds[own], None, keeps_output) for own in rows]


def _side_by_side(named: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.hstack([values.reshape(len(values), values[0].size) for values in named.values()])
