"""Simulating the counts after the end of a fit's data, as the traits of the fit allow."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.analysis.forecasting.damping import damped_walk, damping_of
from bayes_kr.analysis.forecasting.replay import draws_to_replay, validate_replay
from bayes_kr.analysis.forecasting.targets import Target
from bayes_kr.analysis.observations import cases_of, extended, held_until
from bayes_kr.core.arrays import PROCESS_SEED, Grids
from bayes_kr.core.contract import spec_of
from bayes_kr.core.timeline import DAY, last_day
from bayes_kr.core.variables import noise_scales
from bayes_kr.errors import InputError
from bayes_kr.inference.forecast_options import ForecastOptions
from bayes_kr.inference.methods import method_named
from bayes_kr.models.binding import DeclaredSpec
from bayes_kr.models.error_control import settled
from bayes_kr.models.simulation import values_from, with_noise_levels
from bayes_kr.models.simulator import Simulator
from bayes_kr.models.spec.declaration import Declaration
from bayes_kr.models.spec.format_1 import read_declaration
from bayes_kr.progress import Progress
from bayes_kr.results.format_1 import traits_of
from bayes_kr.results.metadata import run_record

_MOST_DRAWS, _MOST_SIMULATOR_RUNS = 2000, 400


class Forecaster:
    """Simulates the ``weeks`` after ``origin``, which is the last day of a fit's data.

    ``series`` holds the fitted counts, followed by blank periods up to the end of the forecast.
    """

    def __init__(self, result: xr.DataTree, weeks: int, seed: int, simulator: Any = None) -> None:
        self.result, self.seed, self.simulator = result, seed, simulator
        self.record, fitted = run_record(result), cases_of(result)
        self.origin = last_day(fitted.values())
        until = self.origin + 7 * weeks * DAY
        self.series = {name: extended(cases, until) for name, cases in fitted.items()}
        self.targets = [
            Target(name, self.series[name], about["measures"] == "incidence", self.origin, weeks)
            for name, about in self.record["data"].items()
        ]
        self.cautions: list[str] = []

    def counts(self, options: ForecastOptions, progress: bool = False) -> Grids:
        """Each series as ``[draw, period, region]``. Only periods after ``origin`` are valid."""
        if self.record["model"]["kind"] == "simulator":
            _refuse_options(options, "A simulator")
            return self._complete_draws(self._from_simulator(Progress(progress)))
        if self.simulator is not None:
            raise InputError("This run holds its own model. Leave out --model (model= in Python).")
        return self._complete_draws(self._from_declaration(options))

    def _complete_draws(self, grids: Grids) -> Grids:
        """Leave out the draws that do not reach the end of the forecast."""
        ahead = [grids[k][:, cases.counts.index > self.origin] for k, cases in self.series.items()]
        is_complete = np.all([np.isfinite(grid).all(axis=(1, 2)) for grid in ahead], axis=0)
        if is_complete.mean() < 0.5:
            last = last_day(self.series.values())
            advice = "The epidemic grows without limit, or a rate is too fast. Try fewer weeks."
            if self.simulator is not None:
                advice = "The simulator must return pandas objects whose dates reach that day."
            raise InputError(f"Most draws cannot be simulated up to {last:%Y-%m-%d}. {advice}")
        if lost := int(np.sum(~is_complete)):
            self.cautions.append(f"{lost} of {len(is_complete)} draws failed, and are left out.")
        return {name: grid[is_complete] for name, grid in grids.items()}

    def _from_declaration(self, options: ForecastOptions) -> Grids:
        declaration, traits = read_declaration(self.record["model"]), traits_of(self.record)
        process: Any = traits.process
        damped = []
        if traits.continuation == "last_estimate":
            _refuse_options(ForecastOptions(wander=options.wander), traits.label)
            self.cautions.append("The forecast uses the last window's Rt, with no new imports.")
        else:
            self._extend_covariates(declaration)
            if not declaration.walks:
                _refuse_options(options, "A model without a random walk")
            damped = [damped_walk(declaration, self.origin)] if options.damping else []
        bound = DeclaredSpec(declaration).bind(self.series, process)
        if traits.continuation != "replay":
            method, last_row = method_named(self.record["method"]), bound.timeline.row(self.origin)
            return method.forecast(self.result, bound, last_row, options, self.seed)

        draws = draws_to_replay(self.result, _MOST_DRAWS)
        if held := " or ".join(name for name in noise_scales(bound.variables) if name not in draws):
            self.cautions.append(f"The fit estimates no {held}, so the prior median is used.")
        values, _ = values_from(bound, with_noise_levels(bound, draws), self.seed, options.wander)
        if PROCESS_SEED in draws.coords:
            self.cautions += validate_replay(self.result, bound, self.origin)
            values[PROCESS_SEED] = draws[PROCESS_SEED].values.ravel()
        if damped:
            bound = DeclaredSpec(declaration, damped).bind(self.series, process)
            values |= damping_of(bound, values, damped[0], self.origin, options)
        return settled(bound, values).predict(values, np.random.default_rng(self.seed))

    def _extend_covariates(self, declaration: Declaration) -> None:
        for name, given in declaration.covariates.items():
            declaration.covariates[name] = held_until(last_day(self.series.values()), given)
            if declaration.covariates[name] is not given:
                last = given.values[-1]
                level = f"{last[0]:g}" if len(last) == 1 else "its last values"
                self.cautions.append(
                    f"After {given.dates[-1]}, the covariate {name} is held at {level}."
                )

    def _from_simulator(self, progress: Progress) -> Grids:
        if not isinstance(self.simulator, Simulator):
            raise InputError(
                "This run was fitted with a simulator, whose code is not saved. Give the simulator "
                "again, with --model FILE (model= in Python)."
            )
        spec, draws = spec_of(self.simulator), draws_to_replay(self.result, _MOST_SIMULATOR_RUNS)
        bound = spec.bind(self.series, "stochastic")
        if set(bound.variables) != set(draws):
            raise InputError(
                f"The run estimated {', '.join(map(str, draws))}, but this simulator has priors "
                f"for {', '.join(bound.variables)}. Give the one that was fitted."
            )
        given, fitted = spec.stored(), self.record["model"]
        if any(given[key] != fitted[key] for key in ("source_sha256", "description")):
            self.cautions.append("The simulator's code, priors or values changed after the fit.")
        table = draws.to_dataframe()
        grids = {k: np.full((len(table), *v.counts.shape), np.nan) for k, v in self.series.items()}
        with progress.bar(f"Running the simulator {len(table)} times", len(table)) as advance:
            for k, row in enumerate(table.to_dict("records")):
                draw = {str(name): np.array([value]) for name, value in row.items()}
                for name, grid in bound.predict(draw, np.random.default_rng(self.seed)).items():
                    grids[name][k] = grid[0]
                advance(k + 1)
        return grids


def _refuse_options(options: ForecastOptions, what: str) -> None:
    if options != ForecastOptions():
        setting = "damping" if options.damping else "wander"
        raise InputError(f"{what} takes no {setting}, which acts on a random walk. Leave it out.")
