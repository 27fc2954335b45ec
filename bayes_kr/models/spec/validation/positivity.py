"""Refusing values and priors under which a rate, a size or a share is out of its range."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy

from bayes_kr.core.families import FAMILY_BY_NAME
from bayes_kr.core.priors import Prior
from bayes_kr.errors import InputError
from bayes_kr.models.spec.declaration import Declaration, Flow, Observation, RandomWalk
from bayes_kr.models.spec.delays import Delay, validate_length
from bayes_kr.models.spec.expressions import TIME, ByPatch, Expr, evaluate, names_in, symbol

_PROBED_DAYS = np.linspace(0, 365, 50)[:, None]
# The size of every compartment. It is small, so that a term such as (capacity - H) is positive.
_PROBED_SIZE = 1e-9


def validate_signs(declaration: Declaration) -> None:
    """Validate everything that must not be negative. Call this again whenever a prior changes."""
    for flow in declaration.flows:
        validate_flow(declaration, flow)
    for name, size in declaration.initial.items():
        validate_initial_sign(declaration, name, size)
    for name, walk in declaration.walks.items():
        validate_walk(declaration, name, walk)
    for travel in declaration.travel:
        validate_sign(declaration, symbol(travel.matrix), "Travel")
    for name, observation in declaration.observations.items():
        validate_observation(declaration, name, observation)
    if renewal := declaration.renewal:
        validate_sign(declaration, renewal.imported, "The infectiousness of imported cases")
        _validate_delay(declaration, renewal.generation_interval, "The generation interval")
        if renewal.seed is not None:
            validate_sign(declaration, renewal.seed, "The number of initial infections")


def validate_flow(declaration: Declaration, flow: Flow) -> None:
    validate_sign(declaration, flow.rate, f"The rate of {flow}")


def validate_walk(declaration: Declaration, name: str, walk: RandomWalk) -> None:
    validate_sign(declaration, walk.initial, f"The first value of {name}", allow_zero=False)
    validate_sign(declaration, symbol(walk.step_sd), f"The step_sd of {name}", allow_zero=False)
    _validate_shared(declaration, walk.step_sd)


def _validate_shared(declaration: Declaration, name: str) -> None:
    if declaration.parameters[name].axes:
        raise InputError(f"{name!r} is shared by all patches, so give it one number or a prior.")


def validate_initial_sign(declaration: Declaration, name: str, size: Expr) -> None:
    # ``population - seed`` is fine with an unbounded prior: the solver rejects such draws.
    validate_sign(declaration, size, f"The initial size of {name}", upper_tails=False)


def validate_observation(declaration: Declaration, name: str, observation: Observation) -> None:
    validate_sign(declaration, observation.fraction, f"The reported fraction of {name}")
    if observation.size is None and FAMILY_BY_NAME[observation.noise].is_count:
        fraction = declaration.inlined(observation.fraction)
        share = np.max(evaluate(fraction, _typical_values(declaration)))
        if declaration.is_constant(fraction) and share > 1:
            raise InputError(
                f"The reported fraction of {name} ({observation.fraction}) is {share:g}, but a "
                "share cannot be above 1. Write 30% as 0.3."
            )
    if observation.trials is not None:
        known = declaration.fixed_names | declaration.covariates.keys()
        if others := names_in(declaration.inlined(observation.trials)) - known:
            raise InputError(f"The trials of {name} must be known, but {min(others)!r} is not.")
    if observation.dispersion is not None:
        what = f"The dispersion of {name}"
        validate_sign(declaration, observation.dispersion, what, allow_zero=False)
    for delay in filter(None, (observation.delay, observation.truncation)):
        _validate_delay(declaration, delay, "The delay", f" in {name}")


def _validate_delay(declaration: Declaration, delay: Delay, what: str, where: str = "") -> None:
    for argument, parameter in delay.arguments.items():
        _validate_shared(declaration, parameter)
        if (delay.family, argument) != ("LogNormal", "mu"):
            subject = f"{what}'s {argument}{where}"
            validate_sign(declaration, symbol(parameter), subject, allow_zero=False)
    validate_length(delay, declaration.given)


def validate_sign(
    declaration: Declaration,
    expression: Expr,
    what: str,
    *,
    upper_tails: bool = True,
    allow_zero: bool = True,
) -> None:
    """Refuse ``expression`` if it is negative at typical values, or at an end of any one prior."""
    # Either end of a prior may put a computed parameter in its upper tail. So if upper tails are
    # allowed, a prior that enters only through a computed parameter is not probed.
    hidden = () if upper_tails else map(symbol, declaration.computed)
    probed = names_in(declaration.inlined(expression.xreplace(dict.fromkeys(hidden, TIME))))
    expression = declaration.inlined(expression)
    typical = _typical_values(declaration)
    _validate_divisors(declaration, expression, typical, what)

    def is_negative(**changes: Any) -> bool:
        with np.errstate(all="ignore"):
            value = evaluate(expression, typical | {k: np.asarray(v) for k, v in changes.items()})
        return bool(np.any(value < 0 if allow_zero else value <= 0))

    used = sorted(names_in(expression) & declaration.parameters.keys())
    covariates = sorted(names_in(expression) & declaration.covariates.keys())
    for name in used:
        if name in probed and isinstance(prior := declaration.parameters[name].given, Prior):
            negative = [is_negative(**{name: end}) for end in _extremes(prior, upper_tails)]
            if any(negative) and not (all(negative) and is_negative()):
                raise InputError(
                    f"{what} can be negative, because the prior of {name!r}, {prior.label}, runs "
                    f"from {prior.support[0]:g} to {prior.support[1]:g}. Use a prior that rules "
                    "this out, such as LogNormal or Gamma for a rate, or Beta for a proportion."
                )
    if is_negative():
        at = ", ".join(f"{name} = {np.min(typical[name]):g}" for name in used + covariates)
        fault = "negative" if allow_zero else "not positive"
        raise InputError(f"{what} is {fault}{f' with {at}' if at else ''}.")
    # With several covariates, the largest value of one may never meet the smallest of another.
    if len(covariates) == 1:
        largest = declaration.covariates[covariates[0]].values.max(axis=0)
        if is_negative(**{covariates[0]: largest}):
            raise InputError(f"{what} is negative with {covariates[0]} = {largest.max():g}.")


def _validate_divisors(
    declaration: Declaration, expression: Expr, typical: dict[str, np.ndarray], what: str
) -> None:
    """Refuse a division by a fixed zero, unless it has a finite limit, as in a capped rate."""
    if expression.has(sympy.zoo, sympy.nan):
        raise InputError(f"{what} divides by zero.")
    with np.errstate(all="ignore"):
        if np.isfinite(evaluate(expression, typical)).all():
            return
        for power in sorted(expression.atoms(sympy.Pow), key=str):
            if not (power.exp.is_negative and names_in(power.base) <= declaration.fixed_names):
                continue
            is_zero = evaluate(power.base, typical) == 0
            # One patch's branch may divide by what is zero in another patch.
            is_branch = any(choice.has(power) for choice in expression.atoms(ByPatch))
            if is_zero.all() if is_branch else is_zero.any():
                raise InputError(
                    f"{what} divides by {power.base}, which is 0. Give it a positive value; for "
                    "a stage that takes no time, use a model without that compartment."
                )


def _typical_values(declaration: Declaration) -> dict[str, np.ndarray]:
    values = declaration.medians
    values |= dict.fromkeys(declaration.compartments, np.array(_PROBED_SIZE))
    values |= {name: one.values.min(axis=0) for name, one in declaration.covariates.items()}
    for name, walk in declaration.walks.items():
        values[name] = evaluate(declaration.inlined(walk.initial), values)
    return values | {TIME.name: _PROBED_DAYS}


def _extremes(prior: Prior, upper_tail: bool) -> Iterator[float]:
    lower, upper = prior.support
    far = 1e6 * (1 + abs(prior.median))
    yield lower + 1e-6 * (prior.median - lower) if math.isfinite(lower) else -far
    if math.isfinite(upper):
        yield upper - 1e-6 * (upper - prior.median)
    else:
        yield far if upper_tail else prior.median
