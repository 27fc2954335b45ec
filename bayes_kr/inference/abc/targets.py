"""Running a model in batches, and reducing each run to its summaries."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.core.arrays import PROCESS_SEED, Grids
from bayes_kr.core.contract import BoundModel
from bayes_kr.core.timeline import DataSeries
from bayes_kr.errors import InputError, as_input_error
from bayes_kr.inference.abc.distance import AcceptanceRegion
from bayes_kr.inference.abc.normal_scores import NormalScores

_MOST_BLOCKS = 14
_WEEKDAYS = 7
# Above this a count's noise is mostly dispersion, so larger counts say no more about it.
_LARGE_COUNT = 50


class Status(IntEnum):
    FINISHED = 0
    STOPPED = 1
    FAILED = 2


@dataclass(frozen=True)
class Batch:
    """Runs to make, one a row. A run that cannot end in ``acceptance_region`` may be stopped."""

    values: np.ndarray
    seeds: np.ndarray
    acceptance_region: AcceptanceRegion | None = None
    keeps_output: bool = False


@dataclass(frozen=True)
class Runs:
    """Summaries are NaN unless a run finished. ``grids`` are ``[run, period, region]``."""

    summaries: np.ndarray
    statuses: np.ndarray
    grids: Grids = field(default_factory=dict)
    trajectories: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def is_finished(self) -> np.ndarray:
        return self.statuses == Status.FINISHED.value

    @classmethod
    def joined(cls, parts: list["Runs"]) -> "Runs":
        """The summaries and statuses of several batches."""
        summaries = np.vstack([one.summaries for one in parts])
        return cls(summaries, np.concatenate([one.statuses for one in parts]))


class Target:
    """A bound model as ABC sees it: a function from a batch of parameters to summaries."""

    def __init__(self, bound: BoundModel) -> None:
        self.bound = bound
        # A model that makes one run at a time is a user's simulator, whose runs may be costly.
        self.is_costly = bound.batch_size == 1
        self.normal_scores = NormalScores(bound.variables, bound.fixed, bound.coords)
        named = self._named({one.name: one.counts[None] for one in bound.series})
        self.labels = [
            f"{name}[{', '.join(map(str, index))}]" if index else str(name)
            for name, values in named.items()
            for index in np.ndindex(values.shape[1:])
        ]
        self.observed = _as_matrix(named)[0] if named else np.empty(0)
        undefined = [*compress(self.labels, ~np.isfinite(self.observed))]
        if undefined or not self.labels:
            raise InputError(
                "The summary of the data must be finite numbers, but "
                + (f"these are not: {', '.join(undefined[:8])}." if undefined else "it is empty.")
            )

    def draws(self, values: np.ndarray, seeds: np.ndarray) -> dict[str, np.ndarray]:
        named = self.normal_scores.by_name(values)
        return named | {PROCESS_SEED: seeds} if self.bound.is_stochastic else named

    def batches(
        self, values: np.ndarray, seeds: np.ndarray, keeps_output: bool = False
    ) -> list[Batch]:
        size = self.bound.batch_size
        rows = [slice(first, first + size) for first in range(0, len(seeds), size)]
        return [Batch(values[own], seeds[own], None, keeps_output) for own in rows]

    def __call__(self, batch: Batch) -> Runs:
        # A simulator makes its own noise, and making a generator would cost as much as a cheap run.
        noise: Any = None if self.is_costly else np.random.default_rng([batch.seeds[0], *b"noise"])
        last, summaries = None, None
        with closing(self.bound.simulate(self.draws(batch.values, batch.seeds), noise)) as stages:
            for last in stages:
                if last is None:
                    break
                summaries = self._validated(summaries, _as_matrix(self._named(last.data)))
                if all(is_finished := np.isfinite(summaries).all(axis=1).tolist()):
                    continue
                region = batch.acceptance_region if self.is_costly else None
                if region and np.isnan(summaries).any() and not region.may_hold(summaries[0]):
                    return self._without_summaries(Status.STOPPED)
        if last is None or summaries is None:
            return self._without_summaries(Status.FAILED)
        statuses = np.zeros(len(summaries), np.int64)  # finished
        if not all(is_finished):
            is_failed = np.logical_not(is_finished)
            summaries[is_failed], statuses[is_failed] = np.nan, Status.FAILED
        if batch.keeps_output and any(is_finished):
            return Runs(summaries, statuses, last.data, last.trajectories())
        return Runs(summaries, statuses)

    def _without_summaries(self, status: Status) -> Runs:
        return Runs(np.full((1, len(self.observed)), np.nan), np.array([status]))

    def _validated(self, before: np.ndarray | None, now: np.ndarray) -> np.ndarray:
        """A stage's summaries. Stopping early is unbiased only if no earlier summary changes."""
        if now.shape[1] != len(self.observed):
            raise InputError(
                f"The summary has {len(self.observed)} numbers for the data, but {now.size} for a "
                "simulation. Make it return the same number every time."
            )
        if before is None:
            return now
        if (changed := ~np.isnan(before) & ~np.isclose(now, before, 1e-10, 0)).any():
            raise InputError(
                f"The summary {self.labels[changed.argmax()]} changed from one stage of a run to "
                "the next, so stopping on it would bias the result. It must be NaN until its "
                "periods are simulated (use sum, not nansum), and a stage must not revise the last."
            )
        return now

    def _named(self, grids: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """The summaries by name, each with the run on its first axis."""
        series = self.bound.series
        seen = {one.name: np.where(one.is_observed, grids[one.name], 0) for one in series}
        with np.errstate(all="ignore"):
            if not self.bound.summary:
                parts = (_default_summaries(one, seen[one.name]) for one in series)
                return {name: values for part in parts for name, values in part.items()}
            try:
                given = self.bound.summary({name: grid[0] for name, grid in seen.items()})
                named = given if isinstance(given, Mapping) else {"summary": given}
                return {name: np.asarray(values, float)[None] for name, values in named.items()}
            except Exception as error:
                raise as_input_error("The summary failed", error) from error


def _default_summaries(series: DataSeries, grids: np.ndarray) -> dict[str, Any]:
    """A series' shape over time, its total and its roughness, as named arrays ``[draw, ...]``.

    ``grids`` is ``[draw, period, region]``, with 0 where nothing was observed. Totals are passed
    through asinh, which is like a logarithm but allows zero. Growth is then about linear in the
    parameters, and one very large epidemic does not set the scale.
    """
    periods = len(series.dates)
    length = -(-periods // _MOST_BLOCKS)
    if series.cases.period_days == 1 and length > _WEEKDAYS / 2:
        length = _WEEKDAYS * -(-length // _WEEKDAYS)
    found = {
        "block": np.arcsinh(np.add.reduceat(grids, np.arange(0, periods, length), axis=1)),
        "total": np.arcsinh(grids.sum(axis=1)),
    }
    # With few periods, each is a summary already, and second differences show the trend, not noise.
    if length > 1:
        found["roughness"] = _roughness(grids, series.is_observed)
    if series.has_weekday_effect:
        days = series.dates.day_of_week
        totals = np.arcsinh([grids[:, days == day].sum(axis=(1, 2)) for day in range(_WEEKDAYS)])
        found["weekday"] = (totals - totals.mean(axis=0)).T
    return {f"{series.name} {name}": values for name, values in found.items()}


def _roughness(grids: np.ndarray, is_observed: np.ndarray) -> np.ndarray:
    """The log mean square of second differences, weighted by their information on dispersion.

    Weights come from each data set's own counts. The observed counts would favour the places where
    the data happen to be smooth, and so make every simulation look too rough.
    """
    level = np.abs(grids[:, 2:] + grids[:, 1:-1] + grids[:, :-2]) / 3
    weights = (level / (level + _LARGE_COUNT)) ** 2
    weights = weights * (is_observed[2:] & is_observed[1:-1] & is_observed[:-2])
    squares = (np.diff(np.arcsinh(grids), 2, axis=1) ** 2 * weights).sum(axis=(1, 2))
    return np.asarray(np.log(squares / (weights.sum(axis=(1, 2)) + 1e-300) + 1e-6))


def _as_matrix(named: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.concatenate([v.reshape(len(v), v.size // len(v)) for v in named.values()], axis=1)
