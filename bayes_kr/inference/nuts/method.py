"""The No-U-Turn sampler (nutpie) on a model's PyMC form."""

import time
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.core.arrays import labelled_dataset
from bayes_kr.core.contract import BoundModel
from bayes_kr.core.variables import ParameterVector
from bayes_kr.inference import solver_step
from bayes_kr.inference.contract import RunContext
from bayes_kr.inference.methods import Nuts
from bayes_kr.inference.nuts.adaptation import chain_homes
from bayes_kr.inference.nuts.chains import Chains, run_chains
from bayes_kr.inference.nuts.convergence import Convergence, separate_modes
from bayes_kr.inference.nuts.mode_search import Mode, find_modes, rough_optima
from bayes_kr.inference.nuts.mode_weights import describe_modes, mode_cautions
from bayes_kr.inference.nuts.nutpie_adapter import Coordinates, Density
from bayes_kr.inference.nuts.reparam.warp_u import Overlay
from bayes_kr.results import diagnostics, groups
from bayes_kr.results.fit_result import FitResult, Traits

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
        step = solver_step.step_checks(self.step_error, self.bound.steps_per_day)
        return [*self.convergence.checks(len(self.modes)), *step]

    def summary(self) -> dict[str, Any]:
        return asdict(self.convergence) | {
            "draws": self.chains.points.shape[1],
            "target_accept": self.target_accept,
            "steps_per_day": self.bound.steps_per_day,
            "step_error": min(self.step_error, 1e300),
        }


def run(settings: Nuts, bound: BoundModel, context: RunContext) -> FitResult:
    search_seed, pilot_seed, chain_seed, prediction_seed = context.seed.spawn(4)
    workers, progress = context.workers, context.progress
    vector = ParameterVector(bound.variables)
    progress.say("Compiling the solver and finding starting points")
    bound = bound.with_steps(settings.steps_per_day or bound.steps_per_day)
    starts = rough_optima(bound, np.random.default_rng(search_seed))
    if not settings.steps_per_day:
        tolerance = solver_step.TOLERANCE / _STEP_MARGIN
        bound = solver_step.refined(bound.with_steps(1), vector.constrain(starts[:1]), tolerance)
    progress.say("Compiling the gradient (slow only the first time)")
    density = Density(bound.gradient.to_pymc(), vector)
    modes = find_modes(bound, density, starts)
    began = time.perf_counter()
    homes = chain_homes(bound, density, modes, settings.chains, pilot_seed, workers)

    attempts: list[_Attempt] = []
    draws, target_accept, seconds = (
        settings.draws,
        settings.target_accept,
        time.perf_counter() - began,
    )
    for stream in chain_seed.spawn(1 + settings.retries):
        began = time.perf_counter()
        with progress.bar(
            f"Sampling {settings.chains} chains of {draws} draws",
            settings.chains * (settings.tune + draws),
        ) as advance:
            chains = run_chains(
                density,
                homes,
                stream,
                workers,
                advance,
                draws=draws,
                tune=settings.tune,
                target_accept=target_accept,
            )
        seconds += time.perf_counter() - began
        attempts.append(last := _assess(bound, vector, chains, target_accept))
        if len(attempts) > settings.retries or not _is_worth_retrying(settings, last):
            break
        failed = ", ".join(check.name for check in last.checks if not check.passed)
        progress.say(f"Not passed: {failed}. Trying again with more care")
        draws *= 1 if last.convergence.has_mixed else 2
        if last.convergence.divergences:
            target_accept = round(1 - (1 - target_accept) / 4, 6)
        if _needs_finer_step(settings, last):
            bound = solver_step.refined(bound, last.draws, solver_step.TOLERANCE / 2)
            density = Density(bound.gradient.to_pymc(), vector)
    result = _result(attempts, modes, np.random.default_rng(prediction_seed))
    _add_visited_modes(result, homes[0], last.chains.points)
    result.details["sampling_seconds"] = round(seconds, 3)
    return result


def _needs_finer_step(settings: Nuts, attempt: _Attempt) -> bool:
    can_refine = attempt.bound.steps_per_day < solver_step.MOST_STEPS_PER_DAY
    return attempt.step_error > solver_step.TOLERANCE and can_refine and not settings.steps_per_day


def _is_worth_retrying(settings: Nuts, attempt: _Attempt) -> bool:
    found = attempt.convergence
    is_hopeless = (
        found.r_hat > _HOPELESS_R_HAT
        or attempt.chains.statistics["n_steps"].mean() > _HOPELESS_STEPS_A_DRAW
    )
    has_failed = found.divergences > 0 or not found.has_mixed
    return _needs_finer_step(settings, attempt) or (has_failed and not is_hopeless)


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


def _result(attempts: list[_Attempt], optima: list[Mode], rng: np.random.Generator) -> FitResult:
    last = attempts[-1]
    bound, draws, leading = (
        last.bound,
        last.draws,
        groups.sample_dims(*last.chains.points.shape[:2]),
    )
    result = groups.result_of_draws(
        bound, draws, len(last.chains.points), Traits("mcmc", "replay"), rng
    )
    statistics = {name: (tuple(leading), v) for name, v in last.chains.statistics.items()}
    log_prior = groups.by_variable(bound, bound.log_prior(draws))
    result.groups |= {
        "sample_stats": xr.Dataset(statistics, leading),
        "log_likelihood": groups.observed_group(
            bound, bound.likelihood.log_likelihood(draws), leading
        ),
        "log_prior": labelled_dataset(log_prior, leading, bound.coords),
    }
    result.checks += last.checks
    result.details |= {
        "diagnostics": last.summary(),
        "earlier_attempts": [attempt.summary() for attempt in attempts[:-1]],
        "modes": [_mode_summary(last, chains) for chains in last.modes if len(last.modes) > 1],
        "log_mass_of_optima": [round(mode.log_mass - optima[0].log_mass, 2) for mode in optima],
    }
    return result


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
