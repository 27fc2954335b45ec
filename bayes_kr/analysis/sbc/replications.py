"""One replication of SBC: draw from the prior, simulate data, fit them, and rank the truth."""

import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayes_kr.analysis.estimates import estimates_of
from bayes_kr.analysis.result import reason_for
from bayes_kr.analysis.sbc import uniformity
from bayes_kr.analysis.scores import INTERVALS
from bayes_kr.core.arrays import PROCESS_SEED, fresh_seeds
from bayes_kr.core.contract import ModelSpec, spec_of
from bayes_kr.data.cases import Cases
from bayes_kr.errors import InputError
from bayes_kr.inference.abc.targets import Batch, Target
from bayes_kr.inference.contract import Method
from bayes_kr.inference.fitting import fit
from bayes_kr.inference.methods import register
from bayes_kr.models.binding import DeclaredSpec
from bayes_kr.models.spec import builder
from bayes_kr.models.spec.declaration import Declaration
from bayes_kr.results import groups
from bayes_kr.results.format_1 import failed_checks, traits_of
from bayes_kr.results.metadata import ATTRIBUTE, run_record

FIT_TO_DATA = "fit to the data"
_MOST_REDRAWS = 200

# Stored in checkpoints as JSON: "redrawn", and "error" or "seconds", "failed", "held" and "rows".
Replication = dict[str, Any]
# Solver steps a day. The truth takes more than a usual fit, so SBC also tests a fit's solver error.
_TRUE_STEPS, _FIT_STEPS = 32, 8
_ONE_DRAW = groups.sample_dims(1, 1)


@dataclass(frozen=True)
class SimulatedData:
    """``truth`` has the groups of a result, with the one draw that ``cases`` came from."""

    truth: dict[str, xr.Dataset]
    cases: dict[str, Cases]


class DataGenerator:
    """Simulates data with the dates, regions and gaps of ``like``, or else for ``days`` days."""

    def __init__(self, spec: ModelSpec, like: Any, days: int) -> None:
        if isinstance(spec, DeclaredSpec):
            _refuse_other_evidence(spec.declaration)
        if like is not None:
            self._bound = spec.bind(like, spec.process or "deterministic")
        elif isinstance(spec, DeclaredSpec):
            first = builder.first_simulated_date(spec.declaration, None)
            self._bound = spec.without_data(days, first)
        else:
            raise InputError(
                "A simulator has no dates of its own. Give a file (like= in Python) whose dates "
                "and columns the simulated data should have."
            )
        self._is_missing = {s.name: ~s.is_observed & (like is not None) for s in self._bound.series}
        self.dates = pd.DatetimeIndex(self._bound.series[0].dates)

    def layout(self) -> dict[str, Any]:
        """The dates, regions and gaps of each series. Checkpoints store a checksum of this."""
        return {
            one.name: [
                [f"{date:%Y-%m-%d}" for date in one.dates[[0, -1]]],
                list(one.cases.counts.columns),
                len(one.dates),
                np.flatnonzero(self._is_missing[one.name]).tolist(),
            ]
            for one in self._bound.series
        }

    def draw(self, rng: np.random.Generator) -> SimulatedData | None:
        """One data set, or ``None`` if the model cannot be run at the parameters drawn."""
        bound = self._bound.with_steps(_TRUE_STEPS)
        draws = bound.prior_draws(1, rng)
        if bound.is_stochastic:
            draws[PROCESS_SEED] = fresh_seeds(1, rng)
        truth = {
            "posterior": groups.parameter_group(bound, draws, _ONE_DRAW),
            "trajectories": groups.trajectory_group(bound, draws, _ONE_DRAW),
        }
        grids = {name: grid[0] for name, grid in bound.predict(draws, rng).items()}
        if not grids or not all(np.isfinite(grid).all() for grid in grids.values()):
            return None
        cases = {}
        for one in self._bound.series:
            counts = np.where(self._is_missing[one.name], np.nan, grids[one.name])
            table = pd.DataFrame(counts, one.cases.counts.index, one.cases.counts.columns)
            cases[one.name] = Cases(table, one.cases.period_days)
        return SimulatedData(truth, cases)


def _refuse_other_evidence(declaration: Declaration) -> None:
    has_delays = any(one.observed_delays for one in declaration.observations.values())
    if has_delays or (declaration.commuting and declaration.commuting.serosurvey):
        raise InputError(
            "SBC simulates only the observed series, but this model also holds real observed "
            "delays or a serosurvey. Run it on the model without them."
        )


def _goodness_of_fit(
    spec: ModelSpec, data: SimulatedData, draws: xr.Dataset, rng: np.random.Generator
) -> np.ndarray:
    """How well the truth, and then each of ``draws[sample]``, describes the data.

    The rank of the truth exposes a method that ignores the data. Any function of the parameters and
    the data gives a valid test. So this uses the deterministic model, and sets a variable to its
    prior median if the truth or the draws lack it.
    """
    truth, count = data.truth["posterior"].isel(chain=0), draws.sizes["sample"] + 1
    bound = spec.bind(data.cases, "deterministic")
    values = bound.prior_medians(count)
    for name, variable in bound.variables.items():
        if name in draws and name in truth and truth[name].shape[1:] == variable.shape:
            values[name] = np.concatenate([truth[name], draws[name].transpose("sample", ...)])
    if not spec.unsupported("likelihood", "deterministic"):
        return np.asarray(bound.with_steps(_FIT_STEPS).likelihood.total_log_likelihood(values))
    target, rows = Target(bound), np.column_stack(list(values.values()))
    runs = [Batch(row[None], fresh_seeds(1, rng)) for row in rows]
    misses = np.abs(np.vstack([target(run).summaries for run in runs]) - target.observed)
    # Each summary counts by its rank among the runs, which needs no scale.
    return -np.asarray(stats.rankdata(np.nan_to_num(misses, nan=np.inf), axis=0).mean(axis=1))


@dataclass(frozen=True)
class Replicator:
    """Makes the replication with a given number. The number and ``seed`` decide the result."""

    model: Any
    generator: DataGenerator
    method: Any  # a subclass of Method, or the user's own function
    settings: dict[str, Any]
    seed: int

    def __call__(self, number: int) -> Replication:
        rng = np.random.default_rng([self.seed, number])
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            data, redrawn = self.simulate(rng)
            began = time.perf_counter()
            try:
                result = self._fitted(data, int(rng.integers(2**31)))
                seconds, rows = time.perf_counter() - began, self._rows(data, result, rng)
            except Exception as error:  # counted, because failures must not go unreported
                return {"redrawn": redrawn, "error": reason_for(error)}
        found = {"redrawn": redrawn, "seconds": seconds, "failed": [], "held": [], "rows": rows}
        if ATTRIBUTE in result.attrs:  # a user's own method may return no record
            record = run_record(result)
            found["failed"] = [check.name for check in failed_checks(record)]
            found["held"] = list(traits_of(record).held)
        return found

    def simulate(self, rng: np.random.Generator) -> tuple[SimulatedData, int]:
        """A data set that a fit would accept, and the number of others that were drawn first.

        A selection that depends on the data alone does not bias the ranks.
        """
        spec, reason = spec_of(self.model), "the model cannot be run"
        for redrawn in range(_MOST_REDRAWS):
            if data := self.generator.draw(rng):
                try:
                    spec.bind(data.cases, spec.process or "deterministic")
                    return data, redrawn
                except InputError as error:
                    reason = str(error)
        raise InputError(f"{_MOST_REDRAWS} draws of the prior gave no data to fit: {reason}")

    def _fitted(self, data: SimulatedData, seed: int) -> xr.DataTree:
        if not (isinstance(self.method, type) and issubclass(self.method, Method)):
            return self.method(self.model, data.cases, seed, **self.settings)
        quietly: dict[str, Any] = {"seed": seed, "workers": 1, "progress": False}
        name = register(self.method).name  # a worker may not have imported the method's file
        return fit(self.model, data.cases, method=name, **quietly | self.settings)

    def _rows(self, data: SimulatedData, result: xr.DataTree, rng: np.random.Generator) -> list:
        dates = self.generator.dates
        rt_dates = {"rt halfway": dates[len(dates) // 2], "rt at the end": dates[-1]}
        paths = result["trajectories"] if "trajectories" in result else xr.Dataset()
        found = estimates_of({"posterior": result["posterior"], "trajectories": paths}, rt_dates)
        pooled = result["posterior"].to_dataset().stack(sample=("chain", "draw"))
        if (count := pooled.sizes["sample"]) < uniformity.DRAWS:
            raise InputError(f"Ranks need {uniformity.DRAWS} draws, and the fit has {count}.")
        rows = []
        for name, truth in estimates_of(data.truth, rt_dates).items():
            if len(draws := np.ravel(found.get(name, []))) >= uniformity.DRAWS:
                rank = uniformity.rank_of(truth.item(), draws[_thinned(len(draws))], rng)
                quantiles = {key: float(np.quantile(draws, q)) for key, q in INTERVALS.items()}
                rows.append({"variable": name, "truth": truth.item(), "rank": rank} | quantiles)
        fits = _goodness_of_fit(spec_of(self.model), data, pooled.isel(sample=_thinned(count)), rng)
        rows.append({"variable": FIT_TO_DATA, "rank": uniformity.rank_of(fits[0], fits[1:], rng)})
        return rows


def _thinned(count: int) -> np.ndarray:
    """The positions of evenly spaced draws, which in a Markov chain are nearly independent."""
    return (np.arange(uniformity.DRAWS) * 2 + 1) * count // (2 * uniformity.DRAWS)
