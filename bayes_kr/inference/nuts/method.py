"""The No-U-Turn sampler (nutpie) on a model's PyMC form."""

import time
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.arguments import check_counts
from bayes_kr.core.variables import ParameterVector
from bayes_kr.errors import InputError
from bayes_kr.inference import solver_step
from bayes_kr.inference.nuts.chains import Chains, run_chains
from bayes_kr.inference.nuts.convergence import Convergence, separate_modes
from bayes_kr.inference.nuts.mode_search import Mode, find_modes, rough_optima
from bayes_kr.inference.nuts.mode_weights import describe_modes, mode_cautions
from bayes_kr.inference.nuts.nutpie_adapter import Coordinates, Density
from bayes_kr.inference.nuts.reparam.adaptation import chain_homes
from bayes_kr.inference.nuts.reparam.warp_u import Overlay
from bayes_kr.models.bound_model import BoundModel
from bayes_kr.models.simulation import labelled_dataset
from bayes_kr.progress import Progress
from bayes_kr.results import diagnostics
from bayes_kr.results import groups as outcome
from bayes_kr.results.groups import FitResult

# Beyond these, another attempt would take many minutes and is unlikely to succeed.
_HOPELESS_R_HAT = 1.2
_HOPELESS_STEPS_A_DRAW = 500
# Draws stray further from the data than a mode does, so the first choice of step keeps a margin.
_STEP_MARGIN = 50


@dataclass(frozen=True)
class _Attempt:
    bound: BoundModel
    chains: Chains
    target_accept: float
    draws: dict[str, np.ndarray]
    by_chain: dict[str, np.ndarray]
    convergence: Convergence
    modes: list[list[int]]
    step_error: float

    @property
    def checks(self) -> list[diagnostics.Check]:
        step = diagnostics.step_checks(self.step_error, self.bound.process.steps_per_day)
        return [*self.convergence.checks(len(self.modes)), *step]

    def summary(self) -> dict[str, Any]:
        return asdict(self.convergence) | {
            "draws": self.chains.points.shape[1],
            "target_accept": self.target_accept,
            "steps_per_day": self.bound.process.steps_per_day,
            "step_error": min(self.step_error, 1e300),
        }


@dataclass(frozen=True)
class Nuts:
    """A failed check is answered by sampling again, at most ``retries`` times: with a finer solver
    step, smaller leapfrog steps or more draws. A given ``steps_per_day`` is checked but kept.
    """

    chains: int = 4
    draws: int = 1000
    tune: int = 500
    target_accept: float = 0.95
    steps_per_day: int | None = None
    retries: int = 2

    def __post_init__(self) -> None:
        check_counts(vars(self), chains=1, draws=10, tune=10, steps_per_day=1, retries=0)
        if not (isinstance(self.target_accept, Real) and 0 < self.target_accept < 1):
            raise InputError(f"target_accept must be between 0 and 1, not {self.target_accept!r}.")

    def __call__(
        self, bound: BoundModel, seed: np.random.SeedSequence, workers: int, progress: Progress
    ) -> FitResult:
        search_seed, pilot_seed, chain_seed, prediction_seed = seed.spawn(4)
        vector = ParameterVector(bound.variables)
        progress.say("Compiling the solver and finding starting points")
        bound = bound.with_steps(self.steps_per_day or bound.process.steps_per_day)
        starts = rough_optima(bound, np.random.default_rng(search_seed))
        if not self.steps_per_day:
            tolerance = solver_step.TOLERANCE / _STEP_MARGIN
            bound = solver_step.refined(
                bound.with_steps(1), vector.constrain(starts[:1]), tolerance
            )
        progress.say("Compiling the gradient (slow only the first time)")
        density = Density(bound.to_pymc(), vector)
        modes = find_modes(bound, density, starts)
        began = time.perf_counter()
        homes = chain_homes(bound, density, modes, self.chains, pilot_seed, workers)

        attempts: list[_Attempt] = []
        draws, target_accept, seconds = self.draws, self.target_accept, time.perf_counter() - began
        for stream in chain_seed.spawn(1 + self.retries):
            began = time.perf_counter()
            with progress.bar(
                f"Sampling {self.chains} chains of {draws} draws", self.chains * (self.tune + draws)
            ) as advance:
                chains = run_chains(
                    density,
                    homes,
                    stream,
                    workers,
                    advance,
                    draws=draws,
                    tune=self.tune,
                    target_accept=target_accept,
                )
            seconds += time.perf_counter() - began
            attempts.append(last := _assess(bound, vector, chains, target_accept))
            if len(attempts) > self.retries or not self._is_worth_retrying(last):
                break
            failed = ", ".join(check.name for check in last.checks if not check.passed)
            progress.say(f"Not passed: {failed}. Trying again with more care")
            draws *= 1 if last.convergence.has_mixed else 2
            if last.convergence.divergences:
                target_accept = round(1 - (1 - target_accept) / 4, 6)
            if self._needs_finer_step(last):
                bound = solver_step.refined(bound, last.draws, solver_step.TOLERANCE / 2)
                density = Density(bound.to_pymc(), vector)
        result = _outcome(attempts, modes, np.random.default_rng(prediction_seed))
        _add_visited_modes(result, homes[0], last.chains.points)
        result.details["sampling_seconds"] = round(seconds, 3)
        return result

    def _needs_finer_step(self, attempt: _Attempt) -> bool:
        can_refine = attempt.bound.process.steps_per_day < solver_step.MOST_STEPS_PER_DAY
        return attempt.step_error > solver_step.TOLERANCE and can_refine and not self.steps_per_day

    def _is_worth_retrying(self, attempt: _Attempt) -> bool:
        found = attempt.convergence
        is_hopeless = (
            found.r_hat > _HOPELESS_R_HAT
            or attempt.chains.statistics["n_steps"].mean() > _HOPELESS_STEPS_A_DRAW
        )
        has_failed = found.divergences > 0 or not found.has_mixed
        return self._needs_finer_step(attempt) or (has_failed and not is_hopeless)


def _assess(
    bound: BoundModel, vector: ParameterVector, chains: Chains, target_accept: float
) -> _Attempt:
    shape = chains.points.shape[:2]
    draws = vector.constrain(chains.points.reshape(-1, vector.size))
    derived = {name: value for name, (_, value) in bound.derived(draws).items()}
    varying = {name: value for name, value in derived.items() if np.ptp(value, axis=0).all()}
    by_chain = {
        name: value.reshape(*shape, *value.shape[1:])
        for name, value in (draws | varying).items()
        if name in draws or np.isfinite(value).all()
    }
    convergence = Convergence.of(by_chain, chains.statistics["diverging"])
    modes = [list(range(shape[0]))] if convergence.has_mixed else separate_modes(by_chain)
    error = solver_step.step_error(bound, draws)
    return _Attempt(bound, chains, target_accept, draws, by_chain, convergence, modes, error)


def _outcome(attempts: list[_Attempt], optima: list[Mode], rng: np.random.Generator) -> FitResult:
    last = attempts[-1]
    bound, draws, statistics = last.bound, last.draws, last.chains.statistics
    leading = outcome.sample_dims(*last.chains.points.shape[:2])
    predicted = bound.predict(draws, rng)
    log_prior = outcome.by_variable(bound, bound.log_prior(draws))
    groups = {
        "posterior": outcome.parameter_group(bound, draws, leading),
        "sample_stats": xr.Dataset(
            {k: (tuple(leading), v) for k, v in statistics.items()}, leading
        ),
        "posterior_predictive": outcome.observed_group(
            bound, outcome.observed_cells(bound, predicted), leading
        ),
        "log_likelihood": outcome.observed_group(bound, bound.log_likelihood(draws), leading),
        "log_prior": labelled_dataset(log_prior, leading, bound.coords),
        "predictions": outcome.period_group(bound, predicted, leading),
        "trajectories": outcome.trajectory_group(bound, draws, leading),
        **outcome.prior_groups(bound, rng),
        **outcome.data_groups(bound, draws),
    }
    cautions = [
        caution
        for series in bound.series
        for caution in diagnostics.fit_cautions(
            series, predicted[series.name], bound.coords["region"]
        )
    ]
    details = {
        "diagnostics": last.summary(),
        "earlier_attempts": [attempt.summary() for attempt in attempts[:-1]],
        "modes": [_mode_summary(last, chains) for chains in last.modes if len(last.modes) > 1],
        "log_mass_of_optima": [round(mode.log_mass - optima[0].log_mass, 2) for mode in optima],
        "coverage": {s.name: diagnostics.band_coverage(s, predicted[s.name]) for s in bound.series},
    }
    return FitResult(groups, last.checks, cautions, details)


def _add_visited_modes(result: FitResult, home: Coordinates, points: np.ndarray) -> None:
    described = []
    if isinstance(home, Overlay):
        mode = home.mode_of(points.reshape(-1, points.shape[2])).reshape(points.shape[:2])
        result.groups["sample_stats"]["mode"] = (("chain", "draw"), mode)
        described = describe_modes(result.groups["posterior"], mode)
    result.details["visited_modes"] = described
    result.cautions += mode_cautions(described)


def _mode_summary(attempt: _Attempt, chains: list[int]) -> dict[str, Any]:
    statistics = attempt.chains.statistics
    own = {name: draws[chains] for name, draws in attempt.by_chain.items()}
    return {
        "chains": chains,
        "mean_log_density": float(statistics["lp"][chains].mean()),
        **asdict(Convergence.of(own, statistics["diverging"][chains])),
    }
