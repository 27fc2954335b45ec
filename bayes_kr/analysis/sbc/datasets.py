"""Where a calibration check's data come from: a draw of the prior, and counts simulated at it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayes_kr.core.arrays import PROCESS_SEED, fresh_seeds
from bayes_kr.core.contract import BoundModel, spec_of
from bayes_kr.data.cases import Cases
from bayes_kr.errors import InputError
from bayes_kr.inference.abc.targets import Batch, Target
from bayes_kr.models.binding import DeclaredSpec
from bayes_kr.models.model import Model, declaration_of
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
        self._bound: BoundModel
        spec = spec_of(model)
        if isinstance(model, Simulator) and like is None:
            raise InputError(
                "A simulator has no calendar of its own. Give a file (like= in Python) whose dates "
                "and columns the simulated data should have."
            )
        if isinstance(model, Model):
            _refuse_other_evidence(model)
        if like is None:
            assert isinstance(model, Model)
            first = builder.first_simulated_date(declaration_of(model), None)
            self._bound = DeclaredSpec(declaration_of(model)).without_data(days, first)
        else:
            self._bound = spec.bind(like, spec.process or "deterministic")
        self._is_missing = {s.name: ~s.is_observed & (like is not None) for s in self._bound.series}
        self.dates = pd.DatetimeIndex(self._bound.series[0].dates)

    def layout(self) -> dict[str, Any]:
        return {
            one.name: [
                [f"{date:%Y-%m-%d}" for date in one.dates[[0, -1]]],
                list(one.cases.counts.columns),
                len(one.dates),
                np.flatnonzero(self._is_missing[one.name]).tolist(),
            ]
            for one in self._bound.series
        }

    def draw(self, rng: np.random.Generator) -> World | None:
        """Nothing, if the model cannot be run at the parameters that were drawn."""
        bound = self._bound.with_steps(_TRUE_STEPS)
        draws = bound.prior_draws(1, rng)
        draws |= {PROCESS_SEED: fresh_seeds(1, rng)} if bound.is_stochastic else {}
        truth = {
            "posterior": groups.parameter_group(bound, draws, _ONE),
            "trajectories": groups.trajectory_group(bound, draws, _ONE),
        }
        grids = {name: grid[0] for name, grid in bound.predict(draws, rng).items()}
        if not grids or not all(np.isfinite(grid).all() for grid in grids.values()):
            return None
        cases = {}
        for one in self._bound.series:
            counts, like = (
                np.where(self._is_missing[one.name], np.nan, grids[one.name]),
                one.cases.counts,
            )
            cases[one.name] = Cases(
                pd.DataFrame(counts, like.index, like.columns), one.cases.period_days
            )
        return World(truth, cases)


def _refuse_other_evidence(model: Model) -> None:
    declaration = declaration_of(model)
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
    bound = spec_of(model).bind(world.cases, "deterministic")
    values = bound.prior_medians(count)
    for name, variable in bound.variables.items():
        if name in draws and name in truth and truth[name].shape[1:] == variable.shape:
            values[name] = np.concatenate([truth[name], draws[name].transpose("sample", ...)])
    if not spec_of(model).unsupported("likelihood", "deterministic"):
        return np.asarray(bound.with_steps(_FIT_STEPS).likelihood.total_log_likelihood(values))
    target, rows = Target(bound), np.column_stack(list(values.values()))
    runs = [Batch(row[None], fresh_seeds(1, rng)) for row in rows]
    misses = np.abs(np.vstack([target(run).summaries for run in runs]) - target.observed)
    # Each summary counts by its rank among the runs, which needs no scale.
    return -np.asarray(stats.rankdata(np.nan_to_num(misses, nan=np.inf), axis=0).mean(axis=1))
