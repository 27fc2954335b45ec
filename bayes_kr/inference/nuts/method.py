"""The No-U-Turn sampler (nutpie) on a model's PyMC form."""

import time
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from bayes_kr.core.arrays import labelled_dataset
from bayes_kr.core.contract import BoundModel
from bayes_kr.core.variables import ParameterVector
from bayes_kr.inference import solver_step
from bayes_kr.inference.contract import RunContext
from bayes_kr.inference.methods import Nuts
from bayes_kr.inference.nuts.adaptation import chain_transforms
from bayes_kr.inference.nuts.logp import LogDensity
from bayes_kr.inference.nuts.mode_search import find_modes, rough_optima
from bayes_kr.inference.nuts.mode_weights import describe_modes, mode_cautions
from bayes_kr.inference.nuts.nutpie_adapter import Chains, Transform, run_chains
from bayes_kr.inference.nuts.reparam.warp_u import WarpU
from bayes_kr.results import groups
from bayes_kr.results.convergence import Convergence, separate_modes
from bayes_kr.results.fit_result import FitResult, Traits

# Beyond these limits, another attempt would take many minutes and is unlikely to succeed.
_MOST_R_HAT_TO_RETRY, _MOST_LEAPFROG_STEPS_TO_RETRY = 1.2, 500
# Draws are further from the data than a mode is, so the first solver step is chosen with a margin.
_SOLVER_MARGIN = 50


class _Attempt:
    """One run of all the chains, with its diagnostics. ``modes`` groups the chains by mode."""

    def __init__(self, bound: BoundModel, chains: Chains, target_accept: float) -> None:
        self.bound, self.chains, self.target_accept = bound, chains, target_accept
        self.shape = chains.points.shape[:2]
        self.draws = ParameterVector(bound.variables).constrain(chains.pooled)
        derived = {name: value for name, (_, value) in bound.derived(self.draws).items()}
        varying = {name: value for name, value in derived.items() if np.ptp(value, axis=0).all()}
        self.by_chain = {
            name: value.reshape(*self.shape, *value.shape[1:])
            for name, value in (self.draws | varying).items()
            if name in self.draws or np.isfinite(value).all()
        }
        self.convergence = Convergence.of(self.by_chain, chains.statistics["diverging"])
        self.modes = [] if self.convergence.has_mixed else separate_modes(self.by_chain)
        self.step_error = solver_step.step_error(bound, self.draws)
        self.checks = self.convergence.checks(len(self.modes))
        self.checks += solver_step.step_checks(self.step_error, bound.steps_per_day)

    @property
    def needs_finer_solver(self) -> bool:
        can_refine = self.bound.steps_per_day < solver_step.MOST_STEPS_PER_DAY
        return self.step_error > solver_step.TOLERANCE and can_refine

    @property
    def needs_more_sampling(self) -> bool:
        """Whether the chains failed a check that another attempt is likely to pass."""
        found, steps = self.convergence, self.chains.statistics["n_steps"].mean()
        can_succeed = found.r_hat <= _MOST_R_HAT_TO_RETRY and steps <= _MOST_LEAPFROG_STEPS_TO_RETRY
        return can_succeed and (found.divergences > 0 or not found.has_mixed)

    def summary(self) -> dict[str, Any]:
        return asdict(self.convergence) | {
            "draws": self.shape[1],
            "target_accept": self.target_accept,
            "steps_per_day": self.bound.steps_per_day,
            "step_error": min(self.step_error, 1e300),
        }

    def mode_summary(self, chains: list[int]) -> dict[str, Any]:
        own = {name: draws[chains] for name, draws in self.by_chain.items()}
        convergence = Convergence.of(own, self.chains.statistics["diverging"][chains])
        log_density = float(self.chains.statistics["lp"][chains].mean())
        return {"chains": chains, "mean_log_density": log_density, **asdict(convergence)}


def run(settings: Nuts, bound: BoundModel, context: RunContext) -> FitResult:
    search_seed, pilot_seed, chain_seed, prediction_seed = context.seed.spawn(4)
    workers, progress = context.workers, context.progress
    vector = ParameterVector(bound.variables)
    progress.say("Compiling the solver and finding starting points")
    bound = bound.with_steps(settings.steps_per_day or bound.steps_per_day)
    starts = rough_optima(bound, np.random.default_rng(search_seed))
    if not settings.steps_per_day:
        tolerance = solver_step.TOLERANCE / _SOLVER_MARGIN
        bound = solver_step.refined(bound.with_steps(1), vector.constrain(starts[:1]), tolerance)
    progress.say("Compiling the gradient (slow only the first time)")
    density = LogDensity(bound.gradient.to_pymc(), vector)
    modes = find_modes(density, starts)
    began = time.perf_counter()
    transforms = chain_transforms(bound, density, modes, settings.chains, pilot_seed, workers)
    seconds = time.perf_counter() - began

    attempts: list[_Attempt] = []
    draws, target_accept = settings.draws, settings.target_accept
    for stream in chain_seed.spawn(1 + settings.retries):
        began, title = time.perf_counter(), f"Sampling {settings.chains} chains of {draws} draws"
        options = {"draws": draws, "tune": settings.tune, "target_accept": target_accept}
        with progress.bar(title, settings.chains * (settings.tune + draws)) as advance:
            chains = run_chains(density, transforms, stream, workers, advance, options)
        seconds += time.perf_counter() - began
        attempts.append(last := _Attempt(bound, chains, target_accept))
        will_refine = last.needs_finer_solver and not settings.steps_per_day
        if len(attempts) > settings.retries or not (will_refine or last.needs_more_sampling):
            break
        failed = ", ".join(check.name for check in last.checks if not check.passed)
        progress.say(f"These checks failed: {failed}. Sampling again with safer settings")
        draws *= 1 if last.convergence.has_mixed else 2
        if last.convergence.divergences:
            target_accept = round(1 - (1 - target_accept) / 4, 6)
        if will_refine:
            bound = solver_step.refined(bound, last.draws, solver_step.TOLERANCE / 2)
            density = LogDensity(bound.gradient.to_pymc(), vector)

    result = _result(last, np.random.default_rng(prediction_seed))
    visited = _visited_modes(result, transforms[0], last)
    result.cautions += mode_cautions(visited)
    result.details |= {
        "diagnostics": last.summary(),
        "earlier_attempts": [attempt.summary() for attempt in attempts[:-1]],
        "modes": [last.mode_summary(chains) for chains in last.modes if len(last.modes) > 1],
        "log_mass_of_optima": [round(mode.log_mass - modes[0].log_mass, 2) for mode in modes],
        "visited_modes": visited,
        "sampling_seconds": round(seconds, 3),
    }
    return result


def _result(attempt: _Attempt, rng: np.random.Generator) -> FitResult:
    bound, draws, leading = attempt.bound, attempt.draws, groups.sample_dims(*attempt.shape)
    result = groups.result_of_draws(bound, draws, attempt.shape[0], Traits("mcmc", "replay"), rng)
    statistics = {name: (tuple(leading), v) for name, v in attempt.chains.statistics.items()}
    log_likelihood = bound.likelihood.log_likelihood(draws)
    log_prior = groups.by_variable(bound, bound.log_prior(draws))
    result.groups["sample_stats"] = xr.Dataset(statistics, leading)
    result.groups["log_likelihood"] = groups.observed_group(bound, log_likelihood, leading)
    result.groups["log_prior"] = labelled_dataset(log_prior, leading, bound.coords)
    result.checks += attempt.checks
    return result


def _visited_modes(result: FitResult, transform: Transform, attempt: _Attempt) -> list[Any]:
    """Add each draw's mode to ``result`` and describe the modes, if Warp-U moved between them."""
    if not isinstance(transform, WarpU):
        return []
    mode = transform.mode_of(attempt.chains.pooled).reshape(attempt.shape)
    result.groups["sample_stats"]["mode"] = (("chain", "draw"), mode)
    return describe_modes(result.groups["posterior"], mode)
