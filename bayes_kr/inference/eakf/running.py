"""Running one ensemble along the timeline, and recording its states."""

from dataclasses import dataclass

import numpy as np

from bayes_kr.core.arrays import Labelled, Values
from bayes_kr.inference.eakf.ensemble import Ensemble
from bayes_kr.inference.forecast_options import ForecastOptions
from bayes_kr.parallel import Report

STATISTICS = ("innovations", "ranks", "log_scores")


@dataclass(frozen=True)
class Run:
    """Arrays by day have every row of the timeline, but are filled only from where the run began.

    ``simulated`` is ``[draw, row, observation]``, and ``statistics`` are ``[row, observation]``.
    ``dump`` is the ensemble on the last day that later data cannot change.
    """

    parameters: dict[str, np.ndarray]
    filtered: Labelled
    smoothed: Labelled
    simulated: np.ndarray
    statistics: dict[str, np.ndarray]
    repairs: np.ndarray
    dump: dict[str, np.ndarray]


def run(ensemble: Ensemble, kept: int, start: tuple[int, Values] | None, report: Report) -> Run:
    """Record the first ``kept`` members. ``start`` is a row, and the dump from the end of it."""
    rows, lag = ensemble.bound.timeline.days + 1, ensemble.eakf.lag
    sites = len(ensemble.bound.series) * ensemble.regions
    filtered = np.zeros((ensemble.recorded, rows, kept))
    smoothed = np.zeros(filtered.shape) if lag else filtered
    simulated = np.full((kept, rows, sites), np.nan, np.float32)
    statistics = {name: np.full((rows, sites), np.nan) for name in STATISTICS}
    first, dump = 0, {}
    if start:
        first, dump = start[0] + 1, dict(start[1])
        ensemble.restore(dump)

    for row in range(first, rows):
        if done := ensemble.assimilate(row):
            simulated[:, row] = done.simulated[:sites, :kept].T
            for name, values in statistics.items():
                values[row] = getattr(done, name)[:sites]
        filtered[:, row] = ensemble.eakf.ensemble[: ensemble.recorded, :kept]
        if 0 < lag <= row:
            smoothed[:, row - lag] = ensemble.eakf.smoothed(lag)[:, :kept]
        if row == ensemble.settled_row:
            dump = ensemble.dump()
        report(row + 1 - first)
    for ago in range(min(lag, rows)):
        smoothed[:, rows - 1 - ago] = ensemble.eakf.smoothed(ago)[:, :kept]

    as_filtered = _paths(ensemble, filtered)
    as_smoothed = _paths(ensemble, smoothed) if lag else as_filtered
    # The compartments are most of a run's size, and are kept in their smoothed form only.
    as_filtered = {k: v for k, v in as_filtered.items() if k not in ensemble.model.compartments}
    parameters, repairs = ensemble.parameters(), ensemble.repairs
    return Run(parameters, as_filtered, as_smoothed, simulated, statistics, repairs, dump)


def _paths(ensemble: Ensemble, records: np.ndarray) -> Labelled:
    first = ensemble.bound.timeline.lead + 1
    with np.errstate(all="ignore"):
        found = ensemble.paths(records)
        return {k: (dims, path[:, first:].astype(np.float32)) for k, (dims, path) in found.items()}


def run_ahead(ensemble: Ensemble, last_row: int, options: ForecastOptions) -> np.ndarray:
    """Simulated data after ``last_row``, as ``[member, row, observation]``. The rest is NaN."""
    bound = ensemble.bound
    days, sites = bound.timeline.days, len(bound.series) * ensemble.regions
    known = {**bound.fixed, **ensemble.held}
    scales = [str(v.scale) for v in bound.variables.values() if v.is_innovation]
    ensemble.held |= {name: known[name] * options.wander for name in scales}
    pulls = {}
    for name, block in ensemble.model.blocks.items():
        if block.is_walk and options.damping:
            now = ensemble.eakf.ensemble[: ensemble.recorded, None]
            paths = ensemble.paths(np.broadcast_to(now, (len(now), last_row + 1, now.shape[2])))
            rt = paths["rt" if block.shape == (ensemble.regions,) else "rt_overall"][1][:, -1]
            factors = options.log_factors(rt.reshape(len(rt), -1), days - last_row)
            pulls[name] = np.diff(factors, axis=1, prepend=0)
    found = np.full((ensemble.settings.members, days + 1, sites), np.nan)
    for ahead, row in enumerate(range(last_row + 1, days + 1)):
        for name, pull in pulls.items():
            ensemble.block(name)[:] += pull[:, ahead].T
        done = ensemble.assimilate(row)
        assert done is not None
        found[:, row] = done.simulated[:sites].T
    return found
