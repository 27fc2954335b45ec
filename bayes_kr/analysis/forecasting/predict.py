"""Simulated counts past the end of a run's data, in the way that suits its method."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.analysis.forecasting.damping import damped_walk, damping_of
from bayes_kr.analysis.observations import cases_of, extended, held_until
from bayes_kr.core.arrays import PROCESS_SEED, Grids, Values
from bayes_kr.core.contract import spec_of
from bayes_kr.core.timeline import DAY, last_day
from bayes_kr.core.variables import noise_scales
from bayes_kr.errors import InputError
from bayes_kr.inference.forecast_options import ForecastOptions
from bayes_kr.inference.methods import method_named
from bayes_kr.models.binding import DeclaredSpec
from bayes_kr.models.bound_declaration import BoundDeclaration
from bayes_kr.models.simulation import values_from, with_noise_levels
from bayes_kr.models.simulator import Simulator
from bayes_kr.models.spec.declaration import Declaration
from bayes_kr.models.spec.format_1 import read_declaration
from bayes_kr.progress import Progress
from bayes_kr.results.format_1 import traits_of
from bayes_kr.results.metadata import run_record

_MOST_DRAWS, _MOST_SIMULATOR_RUNS = 2000, 400
# The solver's step is halved until 99% of draws change by under this share.
_SETTLED, _FEWEST_STEPS, _MOST_STEPS = 0.01, 4, 256
_REPLAYS_CHECKED, _LEAST_REPLAYED = 20, 0.9


@dataclass
class Projection:
    """``series`` are the run's counts, and blank after ``origin``, to the end of the forecast."""

    result: xr.DataTree
    weeks: int
    seed: int
    simulator: Any = None
    progress: Progress = field(default_factory=lambda: Progress(False))

    def __post_init__(self) -> None:
        self.record, self._fitted = run_record(self.result), cases_of(self.result)
        self._traits = traits_of(self.record)
        self.origin = last_day(self._fitted.values())
        until = self.origin + 7 * self.weeks * DAY
        self.series = {name: extended(cases, until) for name, cases in self._fitted.items()}
        self.cautions: dict[str, None] = {}

    def counts(self, options: ForecastOptions) -> Grids:
        """Each series as ``[draw, period, region]``, of which the periods ahead are valid."""
        if self.record["model"]["kind"] == "simulator":
            _refuse_outlook(options, "A simulator")
            grids = self._by_simulator()
        elif self.simulator is not None:
            raise InputError("This run holds its own model; --model (model=) is for a simulator.")
        elif self._traits.continuation == "last_estimate":
            _refuse_outlook(ForecastOptions(wander=options.wander), self._traits.label)
            self.cautions["The forecast carries on the last window's Rt, with no new imports."] = (
                None
            )
            grids = self._by_method(read_declaration(self.record["model"]), options)
        else:
            grids = self._by_declaration(options)
        return self._finished(grids)

    def _finished(self, grids: Grids) -> Grids:
        ahead = [
            grids[name][:, cases.counts.index > self.origin] for name, cases in self.series.items()
        ]
        is_whole = np.all([np.isfinite(grid).all(axis=(1, 2)) for grid in ahead], axis=0)
        if is_whole.mean() < 0.5:
            last = last_day(self.series.values())
            raise InputError(
                f"Most draws cannot be run on to {last:%Y-%m-%d}. "
                + (
                    "The simulator must return pandas objects whose dates reach that day."
                    if self.simulator is not None
                    else "The epidemic grows without limit, or a rate is too fast. Try fewer weeks."
                )
            )
        if lost := int(np.sum(~is_whole)):
            self.cautions[
                f"{lost} of {len(is_whole)} draws could not be run on, and are left out."
            ] = None
        return {name: grid[is_whole] for name, grid in grids.items()}

    def _draws(self, most: int | None) -> xr.Dataset:
        """A stochastic epidemic is near the data only with the seed that it was accepted with."""
        groups = (self.result.get(name) for name in ("posterior_plain", "posterior"))
        seeded = [one for one in groups if one is not None and PROCESS_SEED in one.coords]
        draws = (seeded[0] if seeded else self.result["posterior"]).to_dataset()
        return draws.thin(
            draw=-(-draws.sizes["chain"] * draws.sizes["draw"] // most) if most else 1
        )

    def _by_declaration(self, options: ForecastOptions) -> Grids:
        declaration = self._declaration()
        if not declaration.walks:
            _refuse_outlook(options, "A model without a random walk")
        damped = [damped_walk(declaration, self.origin)] if options.damping else []
        if self._traits.continuation == "state":
            return self._by_method(declaration, options)

        bound, draws = self._bound(declaration, damped), self._draws(_MOST_DRAWS)
        if held := [name for name in noise_scales(bound.variables) if name not in draws]:
            said = (
                f"The fit estimates no {' or '.join(held)}, so the forecast takes the prior median."
            )
            self.cautions[said] = None
        values, _ = values_from(bound, with_noise_levels(bound, draws), self.seed, options.wander)
        if PROCESS_SEED in draws.coords:
            self._check_replay(self._bound(declaration))
            values[PROCESS_SEED] = draws[PROCESS_SEED].values.ravel()
        for name in damped:
            values |= damping_of(bound, values, name, self.origin, options)
        return _settled(bound, values).predict(values, np.random.default_rng(self.seed))

    def _declaration(self) -> Declaration:
        declaration, last = (
            read_declaration(self.record["model"]),
            last_day(self.series.values()),
        )
        for name, given in declaration.covariates.items():
            declaration.covariates[name] = held_until(last, given)
            if declaration.covariates[name] is not given:
                said = (
                    f"After {given.dates[-1]}, the series {name} is held at {_last(given.values)}."
                )
                self.cautions[said] = None
        return declaration

    def _bound(self, declaration: Declaration, adjusted: Collection[str] = ()) -> BoundDeclaration:
        process: Any = self._traits.process
        return DeclaredSpec(declaration, adjusted).bind(self.series, process)

    def _by_method(self, declaration: Declaration, options: ForecastOptions) -> Grids:
        bound, method = self._bound(declaration), method_named(self.record["method"])
        last_row = bound.timeline.row(self.origin)
        return method.forecast(self.result, bound, last_row, options, self.seed)

    def _check_replay(self, bound: BoundDeclaration) -> None:
        """A seed gives its epidemic again only if random numbers are drawn as they were then."""
        saved, draws = self.result["trajectories"].to_dataset(), self._draws(None)
        chosen = saved.indexes["draw"].intersection(draws.indexes["draw"])[:_REPLAYS_CHECKED]
        saved, draws = saved.sel(draw=chosen), draws.sel(draw=chosen)
        values, _ = values_from(bound, draws, self.seed)
        paths = bound.trajectories(values | {PROCESS_SEED: draws[PROCESS_SEED].values.ravel()})
        rows = slice(bound.timeline.lead + 1, bound.timeline.row(self.origin) + 1)
        is_same = [
            np.isclose(paths[name][1][:, rows], saved[name].values[0], 1e-6).all(axis=(1, 2))
            for name in bound.dynamics.compartments
        ]
        # Rounding on another processor may change a rare draw, and with it one path.
        if (same := np.all(is_same, axis=0)).mean() < _LEAST_REPLAYED:
            raise InputError(
                f"Cannot forecast from this run: {np.sum(~same)} of {len(same)} of its saved "
                "epidemics came out differently when they were simulated again from their seeds, "
                "so they would no longer match the data. Fit the model again, or install the "
                "versions of bayes-kr, NumPy and numba that are listed in run.json."
            )

    def _by_simulator(self) -> Grids:
        if not isinstance(self.simulator, Simulator):
            raise InputError(
                "A simulator's run holds no code. Give the simulator again, with --model FILE "
                "(model= in Python)."
            )
        bound, draws = (
            spec_of(self.simulator).bind(self.series, "stochastic"),
            self._draws(_MOST_SIMULATOR_RUNS),
        )
        if set(bound.variables) != set(draws):
            raise InputError(
                f"The run estimated {', '.join(map(str, draws))}, but this simulator has priors "
                f"for {', '.join(bound.variables)}. Give the one that was fitted."
            )
        given, fitted = spec_of(self.simulator).stored(), self.record["model"]
        if any(given[key] != fitted[key] for key in ("source_sha256", "description")):
            self.cautions["The simulator's code, priors or fixed values are not those fitted."] = (
                None
            )
        table = draws.to_dataframe()
        grids = {k: np.full((len(table), *v.counts.shape), np.nan) for k, v in self.series.items()}
        with self.progress.bar(f"Running the simulator {len(table)} times", len(table)) as advance:
            for k, row in enumerate(table.to_dict("records")):
                draw = {str(name): np.array([value]) for name, value in row.items()}
                for name, grid in bound.predict(draw, np.random.default_rng(self.seed)).items():
                    grids[name][k] = grid[0]
                advance(k + 1)
        return grids


def _last(values: np.ndarray) -> str:
    return f"{values[-1, 0]:g}" if values.shape[1] == 1 else "its last values"


def _refuse_outlook(options: ForecastOptions, what: str) -> None:
    if options != ForecastOptions():
        setting = "damping" if options.damping else "wander"
        raise InputError(f"{what} takes no {setting}, which acts on a random walk.")


def _settled(bound: BoundDeclaration, values: Values) -> BoundDeclaration:
    """The fit's own step was checked on the days with data alone."""
    if not bound.steps_per_day:
        return bound
    steps, coarse = _FEWEST_STEPS, bound.with_steps(_FEWEST_STEPS // 2).expected(values)
    while steps < _MOST_STEPS:
        fine = bound.with_steps(steps).expected(values)
        close = [np.isclose(coarse[k], fine[k], _SETTLED, _SETTLED).all(axis=(1, 2)) for k in fine]
        if np.mean(np.all(close, axis=0)) >= 0.99:
            break
        steps, coarse = 2 * steps, fine
    return bound.with_steps(steps)
