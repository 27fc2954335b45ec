"""``kr.fit``: a model and cases in, a ``DataTree`` out, whatever the method."""

import time
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_kr.arguments import check_count, worker_count
from bayes_kr.core.contract import BoundModel, Capability, ModelSpec, Process, spec_of
from bayes_kr.errors import InputError
from bayes_kr.inference.contract import Method, RunContext
from bayes_kr.inference.methods import DEFAULT_METHOD, METHODS, configured, method_named
from bayes_kr.progress import Progress
from bayes_kr.results import format_1, metadata
from bayes_kr.results.convergence import Convergence
from bayes_kr.results.diagnostics import Check
from bayes_kr.results.fit_result import FitResult
from bayes_kr.text import counted


def fit(
    model: Any,
    cases: Any,
    *,
    method: str = DEFAULT_METHOD,
    seed: int = 1,
    workers: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> xr.DataTree:
    """Fit an epidemic model to observed data.

    Parameters
    ----------
    model : Model or Simulator
        The model, with a prior for at least one parameter.
    cases : Cases, path-like, pandas object or mapping
        The data: what `read_cases` returns, or anything that it reads. If the model observes
        several series, give a mapping from their names to their data.
    method : {"nuts", "eakf", "abc", "least-squares", "cori"}, default "nuts"
        The inference method. A `Simulator` needs "abc", and a stochastic model needs "eakf" or
        "abc". "cori" fits the renewal model only.
    seed : int, default 1
        The random seed. The result does not depend on the number of workers.
    workers : int, optional
        The number of cores to use. The default is all that are available.
    progress : bool, default True
        Whether to print progress to standard error.
    **settings
        The method's own settings, which the manual's page on that method explains.

        - "nuts": ``chains``, ``draws``, ``tune``, ``target_accept``, ``steps_per_day``,
          ``retries``
        - "eakf": ``members``, ``runs``, ``lag``, ``inflation``, ``adaptation``, ``reprobing``,
          ``paths``, ``resume``
        - "abc": ``simulations``, ``minutes``, ``ess``, ``adjust``, ``predictions``,
          ``steps_per_day``, ``checkpoint``, ``scheduler``
        - "least-squares": ``cumulative``, ``starts``, ``steps_per_day``
        - "cori": ``window``, ``prior_mean``, ``prior_sd``

    Returns
    -------
    xarray.DataTree
        The result, which ArviZ takes as it is. ``posterior`` holds the draws of the parameters,
        ``trajectories`` daily quantities such as Rt, and ``predictions`` the predicted data. A fit
        that fails its checks is returned too, so look at its verdict with `run_record`.

    Raises
    ------
    InputError
        If the data or the settings cannot be used, or the method cannot fit this model.

    Examples
    --------
    >>> import bayes_kr as kr
    >>> model = kr.models.sir(population=50_000)
    >>> truth = model.with_parameters(transmission_rate=0.4, initial_infections=30)
    >>> cases = truth.simulate(40)["cases"].to_pandas()  # simulated data, with an R0 of 2
    >>> result = kr.fit(model, cases, method="eakf", progress=False)
    >>> result["posterior"]["R0"].dims
    ('chain', 'draw')
    """
    began = time.perf_counter()
    if seed is not None:
        check_count("seed", seed, 0)
    context = RunContext(np.random.SeedSequence(seed), worker_count(workers), Progress(progress))
    (bound, chosen), spec = prepared(model, cases, method, settings), spec_of(model)
    # The matrices are small, and a threaded BLAS would make rounding depend on the core count.
    with threadpool_limits(1):
        result = chosen.run(bound, context)
    result.checks += _missing_checks(result)

    hidden = {name for name, variable in bound.variables.items() if not variable.is_main}
    traits = replace(result.traits, label=chosen.label, process=process_for(spec, type(chosen)))
    cautions = result.cautions + spec.cautions()
    record = {
        "format_version": metadata.FORMAT_VERSION,
        "method": method,
        "settings": chosen.recorded_settings(),
        "seed": int(context.seed.entropy),  # type: ignore[arg-type]
        "verdict": format_1.stored_verdict(result.checks, cautions),
        "traits": format_1.stored_traits(traits),
        "main_variables": [name for name in result.groups["posterior"] if name not in hidden],
        "priors": {
            name: f"Normal(mu=0, sigma={v.scale})" if v.is_innovation else v.prior.label
            for name, v in bound.variables.items()
        },
        **result.details,
        "data": {series.name: metadata.describe_data(series) for series in bound.series},
        "time_zero": f"{bound.timeline.origin:%Y-%m-%d}",
        "versions": metadata.package_versions(),
        "seconds": round(time.perf_counter() - began, 2),
        "model": spec.stored(),
    }
    if failed := [check.name for check in result.checks if not check.passed]:
        context.progress.say(f"The {method} fit did not pass: {', '.join(failed)}.")
    elif cautions:
        count = counted(len(cautions), "caution")
        context.progress.say(f"The {method} fit passed; its report has {count}.")
    return metadata.with_record(xr.DataTree.from_dict(result.groups), record)


def _missing_checks(result: FitResult) -> list[Check]:
    """No result is trusted merely because its method did not check it."""
    if result.traits.draws == "mcmc" and "r_hat" not in [check.id for check in result.checks]:
        chains = {
            str(k): v.values for k, v in result.groups["posterior"].items() if np.ptp(v.values)
        }
        return Convergence.of(chains, np.zeros(1)).mixing_checks()
    advice = "Add a check of its computation to the method."
    return [] if result.checks else [Check("none", "Checks", False, "There are none.", advice)]


def prepared(
    model: Any, cases: Any, method: str, settings: dict[str, Any]
) -> tuple[BoundModel, Method]:
    """The model joined to the cases, and the method with its settings. No work is done yet."""
    if reason := refusal(model, method):
        raise InputError(reason)
    spec = spec_of(model)
    bound = spec.bind(cases, process_for(spec, method_named(method)))
    if not bound.variables:
        raise InputError(f"Every parameter of {spec.name!r} is fixed; give at least one a prior.")
    return bound, configured(method, settings)


def process_for(spec: ModelSpec, method: type[Method]) -> Process:
    """The one place that decides the process of a model that leaves it open."""
    return spec.process or method.default_process


def refusal(model: Any, name: str) -> str | None:
    """Why the method cannot fit ``model`` to any data, and what to do; or ``None`` if it can."""
    spec, method = spec_of(model), method_named(name)
    if not (reason := _unmet_need(spec, method, process_for(spec, method))):
        return None
    others = [k for k, one in METHODS.items() if not _unmet_need(spec, one, process_for(spec, one))]
    listed = " or ".join(filter(None, [", ".join(others[:-1]), others[-1]]))
    advice = f"Use --method {listed} (method= in Python)"
    if not _unmet_need(spec, method, "deterministic"):
        advice += ", or --process deterministic (model.with_process in Python)"
    label = method.label[0].upper() + method.label[1:]
    return f"{label} cannot fit the model {spec.name!r}, because {reason}. {advice}."


def _unmet_need(spec: ModelSpec, method: type[Method], process: Process) -> str | None:
    assert set(method.requires) <= set(get_args(Capability)), f"No such need: {method.requires}"
    return next(filter(None, (spec.unsupported(need, process) for need in method.requires)), None)
