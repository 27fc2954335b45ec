"""Where a calibration check's data come from: a draw of the prior, and counts simulated at it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayes_kr.core.contract import PROCESS_SEED, Values
from bayes_kr.data.cases import Cases
from bayes_kr.errors import InputError
from bayes_kr.inference.abc.targets import Batch, FunctionTarget, fresh_seeds
from bayes_kr.models import binding
from bayes_kr.models.model import Model
from bayes_kr.models.simulation import labelled_dataset
from bayes_kr.models.simulator import Simulator
from bayes_kr.models.spec import builder
from bayes_kr.results import groups

# The truth is solved more finely than a fit usually is, so a fit's own error counts against it.
_TRUE_STEPS, _FIT_STEPS = 32, 8
_ONE = groups.sample_dims(1, 1)


@dataclass(frozen=True)
class World:
    """``truth`` has the groups of a result, with one draw."""

    truth: dict[str, xr.Dataset]
    cases: dict[str, Cases]


class Worlds:
    """Simulates data on the calendar of ``like``, or else on so many ``days``."""

    def __init__(self, model: Model | Simulator, like: Any, days: int) -> None:
        self._problem: Any
        if isinstance(model, Simulator) and like is None:
            raise InputError(
                "A simulator has no calendar of its own. Give a file (like= in Python) whose dates "
                "and columns the simulated data should have."
            )
        if isinstance(model, Model):
            _refuse_other_evidence(model)
        if like is None:
            assert isinstance(model, Model)
            first = builder.first_simulated_date(model._declaration, None)
            self._problem = binding.without_data(model._declaration, days, first, 1)
        else:
            self._problem = model._bind(like)
        self._is_simulator = isinstance(model, Simulator)
        self._is_missing = {
            s.name: ~s.is_observed & (like is not None) for s in self._problem.series
        }
        self.dates = pd.DatetimeIndex(self._problem.series[0].dates)

    def layout(self) -> dict[str, Any]:
        return {
            one.name: [
                [f"{date:%Y-%m-%d}" for date in one.dates[[0, -1]]],
                list(one.cases.counts.columns),
                len(one.dates),
                np.flatnonzero(self._is_missing[one.name]).tolist(),
            ]
            for one in self._problem.series
        }

    def draw(self, rng: np.random.Generator) -> World | None:
        """Nothing, if the model cannot be run at the parameters that were drawn."""
        truth, grids = (self._by_simulator if self._is_simulator else self._by_model)(rng)
        if not grids or not all(np.isfinite(grid).all() for grid in grids.values()):
            return None
        cases = {}
        for one in self._problem.series:
            counts, like = (
                np.where(self._is_missing[one.name], np.nan, grids[one.name]),
                one.cases.counts,
            )
            cases[one.name] = Cases(
                pd.DataFrame(counts, like.index, like.columns), one.cases.period_days
            )
        return World(truth, cases)

    def _by_model(self, rng: np.random.Generator) -> tuple[dict[str, xr.Dataset], Values]:
        bound = self._problem.with_steps(_TRUE_STEPS)
        draws = bound.prior_draws(1, rng)
        draws |= {PROCESS_SEED: fresh_seeds(1, rng)} if bound.process.is_stochastic else {}
        truth = {
            "posterior": groups.parameter_group(bound, draws, _ONE),
            "trajectories": groups.trajectory_group(bound, draws, _ONE),
        }
        return truth, {name: grid[0] for name, grid in bound.predict(draws, rng).items()}

    def _by_simulator(self, rng: np.random.Generator) -> tuple[dict[str, xr.Dataset], Values]:
        bound = self._problem
        values = {k: float(u.prior.scipy.rvs(random_state=rng)) for k, u in bound.variables.items()}
        grids = bound.final_grids(values, int(fresh_seeds(1, rng)[0]))
        arrays: Any = {name: ((), np.array([value])) for name, value in values.items()}
        truth = {"posterior": labelled_dataset(arrays, _ONE, {}), "trajectories": xr.Dataset()}
        return truth, grids


def _refuse_other_evidence(model: Model) -> None:
    declaration = model._declaration
    has_delays = any(one.observed_delays for one in declaration.observations.values())
    if has_delays or (declaration.commuting and declaration.commuting.serosurvey):
        raise InputError(
            "The check simulates the series alone, and the model also holds real observed delays "
            "or a serosurvey. Check it without them."
        )


def fits_to_data(
    model: Model | Simulator, world: World, draws: xr.Dataset, rng: np.random.Generator
) -> np.ndarray:
    """How well the truth, and then each of ``draws[sample]``, describes the data.

    Its rank exposes a method that ignores them. Any function of parameters and data will do, so
    whatever either side lacks is at its prior median in both, and chance is left out.
    """
    truth, count = world.truth["posterior"].isel(chain=0), draws.sizes["sample"] + 1
    plain = model.with_process("deterministic") if isinstance(model, Model) else model
    bound: Any = plain._bind(world.cases)
    values = {}
    for name, variable in bound.variables.items():
        values[name] = np.full((count, *variable.shape), variable.prior.median)
        if name in draws and name in truth and truth[name].shape[1:] == variable.shape:
            values[name] = np.concatenate([truth[name], draws[name].transpose("sample", ...)])
    if isinstance(model, Model):
        return np.asarray(bound.with_steps(_FIT_STEPS).total_log_likelihood(values))
    target, rows = FunctionTarget(bound), np.column_stack(list(values.values()))
    runs = [Batch(row[None], fresh_seeds(1, rng)) for row in rows]
    misses = np.abs(np.vstack([target(run).summaries for run in runs]) - target.observed)
    # Each summary counts by its rank among the runs, which needs no scale.
    return -np.asarray(stats.rankdata(np.nan_to_num(misses, nan=np.inf), axis=0).mean(axis=1))
