"""``kr.fit``: a model and cases in, a ``DataTree`` out, whatever the method."""

import importlib
import time
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_kr.arguments import check_counts, worker_count
from bayes_kr.core.contract import Fittable
from bayes_kr.errors import InputError
from bayes_kr.models.bound_simulator import BoundSimulator
from bayes_kr.models.simulator import Simulator
from bayes_kr.progress import Progress
from bayes_kr.results import metadata
from bayes_kr.results.diagnostics import verdict

# Imported on use: NUTS alone takes seconds to import.
_METHODS = {
    "nuts": ("nuts.method", "Nuts"),
    "least-squares": ("least_squares", "LeastSquares"),
    "cori": ("cori", "Cori"),
    "eakf": ("eakf", "Eakf"),
    "abc": ("abc.method", "Abc"),
}
_FOR_CHANCE = ("eakf", "abc")


def fit(
    model: Fittable | Simulator,
    cases: Any,
    *,
    method: str = "nuts",
    seed: int = 1,
    workers: int | None = None,
    progress: bool = True,
    **settings: Any,
) -> xr.DataTree:
    """Fit ``model`` to ``cases``, and return a ``DataTree`` that ArviZ takes as it is.

    Parameters
    ----------
    cases
        What ``kr.read_cases`` returns or takes; for a model with several observations, a mapping
        from their names to such series.
    method
        ``nuts``, with the settings ``chains``, ``draws``, ``tune``, ``target_accept``,
        ``steps_per_day`` and ``retries``; ``least-squares``, with ``cumulative``, ``starts`` and
        ``steps_per_day``; ``eakf``, with ``members``, ``runs``, ``lag``, ``inflation``,
        ``adaptation``, ``reprobing``, ``paths`` and ``resume``; ``abc``, the only one for a
        ``Simulator``, with ``simulations``, ``minutes``, ``ess``, ``adjust``, ``predictions``,
        ``steps_per_day``, ``checkpoint`` and ``scheduler``; or, for the renewal model, ``cori``,
        with ``window``, ``prior_mean`` and ``prior_sd``.
    seed, workers
        The result depends on the seed, and not on the number of workers (all cores by default).

    Whether to trust the result is in ``kr.run_record(result)["verdict"]``.
    """
    began = time.perf_counter()
    check_counts({"seed": seed}, seed=0)
    workers = worker_count(workers)
    (bound, chosen), shown = prepared(model, cases, method, settings), Progress(progress)
    stream = np.random.SeedSequence(seed)
    # The matrices are small, and a threaded BLAS would make rounding depend on the core count.
    with threadpool_limits(1):
        outcome = chosen(bound, stream, workers, shown)

    hidden = {name for name, u in bound.variables.items() if u.dims and u.dims != ("region",)}
    judged = verdict(outcome.checks, outcome.cautions + getattr(model, "_cautions", list)())
    zero = bound.time_zero if isinstance(bound, BoundSimulator) else bound.process.timeline.origin
    run = {
        "format_version": metadata.FORMAT_VERSION,
        "method": method,
        "settings": _recorded_settings(chosen),
        "seed": int(stream.entropy),  # type: ignore[arg-type]
        "verdict": judged,
        "main_variables": [name for name in outcome.groups["posterior"] if name not in hidden],
        "priors": {
            name: f"Normal(mu=0, sigma={variable.scale})"
            if variable.scale
            else variable.prior.label
            for name, variable in bound.variables.items()
        },
        **outcome.details,
        "data": {series.name: metadata.describe_data(series) for series in bound.series},
        "time_zero": f"{zero:%Y-%m-%d}",
        "versions": metadata.package_versions(),
        "seconds": round(time.perf_counter() - began, 2),
        "model": model._stored(),
    }
    if failed := [check.name for check in outcome.checks if not check.passed]:
        shown.say(f"The {method} fit did not pass: {', '.join(failed)}.")
    elif count := len(judged["cautions"]):
        shown.say(f"The {method} fit passed; its report has {count} caution{'s' * (count > 1)}.")
    return metadata.with_record(xr.DataTree.from_dict(outcome.groups), run)


def prepared(model: Any, cases: Any, method: str, settings: dict[str, Any]) -> tuple[Any, Any]:
    """The model joined to the cases, and the method with its settings; no work is done yet."""
    if reason := obstacle(model, method):
        raise InputError(reason)
    bound = model._bind(cases)
    if not bound.variables:
        raise InputError(f"Every parameter of {model.name!r} is fixed; give at least one a prior.")
    return bound, configured(method, settings)


def obstacle(model: Any, method: str) -> str:
    """Why ``method`` cannot fit ``model`` to any data, or nothing if it can."""
    if not hasattr(model, "_bind"):
        raise InputError(f"Expected a model such as kr.models.seir(population=...), not {model!r}.")
    _check_known(method)
    if isinstance(model, Simulator):
        return (method != "abc") * (
            f"{model.name!r} is a simulator, which has no likelihood or state for {method} to work "
            'with. Fit it by ABC: --method abc (method="abc" in Python).'
        )
    declaration = model._declaration
    if declaration.process == "stochastic" and method not in _FOR_CHANCE:
        return (
            f"{model.name!r} is stochastic, and {method} needs one curve for each set of "
            "parameters. Use eakf or abc, or --process deterministic (with_process in Python)."
        )
    if declaration.renewal and method == "eakf":
        return (
            f"The EAKF needs compartments to update, and {model.name!r} works from a generation "
            "interval instead. Use seir, or another method."
        )
    if method == "cori" and not (declaration.renewal and declaration.renewal.seed is not None):
        return (
            "Cori's method is a closed form of the renewal equation, so it fits the model renewal "
            "only. Use --method nuts for this one."
        )
    return ""


def _recorded_settings(method: Any) -> dict[str, Any]:
    """A field with ``compare=False`` says only where the work is done, and is left out."""
    given = {one.name: getattr(method, one.name) for one in fields(method) if one.compare}
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in given.items()}


def _check_known(name: str) -> None:
    if not isinstance(name, str) or name not in _METHODS:
        raise InputError(f"Unknown method {name!r}; use one of {', '.join(_METHODS)}.")


def _method(name: str) -> Any:
    _check_known(name)
    module, attribute = _METHODS[name]
    return getattr(importlib.import_module(f"bayes_kr.inference.{module}"), attribute)


def setting_names(name: str) -> list[str]:
    return [setting.name for setting in fields(_method(name))]


def configured(name: str, settings: dict[str, Any]) -> Any:
    known = setting_names(name)
    for variable in sorted(settings.keys() - set(known)):
        raise InputError(f"{name} has no setting {variable!r}; it has {', '.join(known)}.")
    return _method(name)(**settings)
