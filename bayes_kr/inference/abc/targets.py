"""The two things that ABC can fit, as the sampler sees them: from parameters to summaries."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.core.backends import NUMPY
from bayes_kr.core.contract import PROCESS_SEED
from bayes_kr.core.families import FAMILY_BY_NAME
from bayes_kr.errors import InputError
from bayes_kr.inference.abc.distance import Region
from bayes_kr.inference.abc.normal_scores import Scores
from bayes_kr.inference.abc.summaries import block_summaries, element_labels
from bayes_kr.models.bound_model import BoundModel
from bayes_kr.models.bound_simulator import BoundSimulator, wrap_user_error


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


class ModelTarget:
    """A declared model, which simulates a whole batch at once."""

    # Fixed, because a batch's observation noise comes from one stream.
    batch_size = 250
    default_predictions = 1000

    def __init__(self, bound: BoundModel) -> None:
        self.bound = bound
        self.series: list[Any] = bound.series
        self.is_stochastic = bound.process.is_stochastic
        self.default_simulations = 50_000 if self.is_stochastic else 200_000
        self.scores = Scores(bound.variables, bound.process.fixed, bound.coords)
        named = self._named({one.name: one.counts[None] for one in self.series})
        self.labels = element_labels({name: values[0] for name, values in named.items()})
        self.observed = _side_by_side(named)[0]
        fixed = {name: value.tolist() for name, value in bound.process.fixed.items()}
        self.identity = repr((fixed, bound.process.steps_per_day, self.is_stochastic))

    def draws(self, values: np.ndarray, seeds: np.ndarray) -> dict[str, np.ndarray]:
        return self.scores.by_name(values) | ({PROCESS_SEED: seeds} if self.is_stochastic else {})

    def __call__(self, batch: Batch) -> Runs:
        noise = np.random.default_rng([int(batch.seeds[0]), *b"noise"])
        grids = self.bound.predict(self.draws(batch.values, batch.seeds), noise)
        summaries = _side_by_side(self._named(grids))
        is_solved = np.isfinite(summaries).all(axis=1)
        summaries[~is_solved] = np.nan
        endings = np.where(is_solved, Ending.FINISHED, Ending.FAILED)
        return Runs(summaries, endings, grids if batch.keeps_output else None)

    def log_factor(self, values: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """Evidence outside the series, whose likelihood is known: cases' delays, a serosurvey."""
        process, total = self.bound.process, np.zeros(len(values))
        if not len(values):
            return total
        known = self.bound.completed(self.draws(values, seeds))
        with np.errstate(all="ignore"):
            for one in self.series:
                if len(one.observed_delays):
                    total += one.log_likelihood_of_delays(known, NUMPY)
            if survey := process.survey:
                expected = survey.expected(process.signals(known, NUMPY)["infections"], np)
                total += FAMILY_BY_NAME["binomial"].log_density(
                    survey.positive, expected, survey.tested
                )
        return total

    def _named(self, grids: Mapping[str, np.ndarray]) -> dict[str, Any]:
        named: dict[str, Any] = {}
        for one in self.series:
            seen = np.where(one.is_observed, grids[one.name], 0)
            with np.errstate(all="ignore"):
                named |= block_summaries(one, seen, by_weekday=bool(one.variables))
        return named


class FunctionTarget:
    """A user's simulator, which makes one run at a time."""

    batch_size, is_stochastic = 1, True
    default_simulations, default_predictions = 10_000, 400

    def __init__(self, simulator: BoundSimulator) -> None:
        self.simulator = simulator
        self.series: list[Any] = simulator.series
        self.scores = Scores(simulator.variables, {}, {})
        named = self._named({one.name: one.counts for one in self.series})
        self.labels = element_labels(named)
        self.observed = _flat(named)
        undefined = [
            k for k, v in zip(self.labels, self.observed, strict=True) if not np.isfinite(v)
        ]
        if undefined or not self.labels:
            raise InputError(
                "The summary of the data must be finite numbers, but "
                + (f"these are not: {', '.join(undefined[:8])}." if undefined else "is empty.")
            )
        fixed = {name: np.asarray(value).tolist() for name, value in simulator.fixed.items()}
        self.identity = repr((fixed, simulator.checksum))

    def __call__(self, batch: Batch) -> Runs:
        (values,), (seed,) = batch.values.tolist(), batch.seeds.tolist()
        summaries = variable = np.full(len(self.observed), np.nan)
        grids, last = {}, None
        parameters = dict(zip(self.scores.labels, values, strict=True))
        with closing(self.simulator.stages(parameters, seed)) as stages:
            for last in stages:
                if last is None:
                    break
                grids = self.simulator.grids(last)
                summaries = self._continuing(summaries, _flat(self._named(grids)))
                is_partial = np.isnan(summaries).any()
                if is_partial and batch.region and not batch.region.may_hold(summaries):
                    return Runs(variable[None], np.array([Ending.STOPPED]))
        if last is None or not np.isfinite(summaries).all():
            return Runs(variable[None], np.array([Ending.FAILED]))
        if not batch.keeps_output:
            return Runs(summaries[None], np.array([Ending.FINISHED]))
        kept = {name: grid[None] for name, grid in grids.items()}
        paths = self.simulator.trajectories(last)
        return Runs(summaries[None], np.array([Ending.FINISHED]), kept, paths)

    def log_factor(self, values: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        return np.zeros(len(values))

    def _continuing(self, before: np.ndarray, now: np.ndarray) -> np.ndarray:
        """Stopping is fair only if a summary, once given, is final."""
        if now.shape != before.shape:
            raise InputError(
                f"The summary has {len(before)} numbers for the data, but {len(now)} for a "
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
        seen = {one.name: np.where(one.is_observed, grids[one.name], 0) for one in self.series}
        with np.errstate(all="ignore"), wrap_user_error("The summary failed"):
            if self.simulator.summary:
                given = self.simulator.summary(seen)
                named = given if isinstance(given, Mapping) else {"summary": given}
                return {name: np.asarray(values, float) for name, values in named.items()}
            parts = (block_summaries(one, seen[one.name][None]) for one in self.series)
            return {name: values[0] for part in parts for name, values in part.items()}


Target = ModelTarget | FunctionTarget


def batches(
    target: Target, values: np.ndarray, seeds: np.ndarray, keeps_output: bool = False
) -> list[Batch]:
    starts = range(0, len(seeds), target.batch_size)
    rows = [slice(first, first + target.batch_size) for first in starts]
    return [Batch(values[own], seeds[own], None, keeps_output) for own in rows]


def fresh_seeds(count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.integers(np.iinfo(np.int64).max, size=count)


def _side_by_side(named: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.hstack([values.reshape(len(values), -1) for values in named.values()])


def _flat(named: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0), *map(np.ravel, named.values())])
