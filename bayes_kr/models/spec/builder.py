"""Validating what a user passes to ``Model``, and changing the declaration to match."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_kr.core.families import FAMILY_BY_NAME
from bayes_kr.core.priors import Prior, prior_or_value
from bayes_kr.core.timeline import DAY
from bayes_kr.errors import InputError
from bayes_kr.models.spec.declaration import Covariate, Declaration, Flow, Observation, Parameter
from bayes_kr.models.spec.delays import read_delay
from bayes_kr.models.spec.expressions import Expr, names_in, symbol
from bayes_kr.models.spec.validation import names, positivity

# 95% of this prior lies between 0.03 (almost Poisson) and 1.4 (noise as large as the count).
_DEFAULT_DISPERSION = "LogNormal(log(0.2), 1)"


def add_parameter(declaration: Declaration, name: str, given: Any, per_patch: bool = False) -> Expr:
    names.validate_new_name(declaration, name)
    declaration.parameters[name] = _parameter(declaration, name, given, per_patch)
    return symbol(name)


def _parameter(declaration: Declaration, name: str, given: Any, per_patch: bool) -> Parameter:
    if given is None:
        raise InputError(
            f"The parameter {name!r} has no prior. Give one such as 'LogNormal(0, 0.5)', or a "
            "number to fix it."
        )
    try:
        value = prior_or_value(given)
    except InputError as error:
        raise InputError(f"Parameter {name!r}: {error}") from None
    patches = declaration.patch_count
    if isinstance(value, Prior) or value.ndim == 0:
        return Parameter(value, int(per_patch and patches > 1))
    if value.shape not in ((patches,), (patches, patches)):
        noun = "patches" if patches > 1 else "patch"
        raise InputError(
            f"The value of {name!r} has shape {value.shape}, but the model has {patches} {noun}: "
            "give one number, one for each patch, or a square matrix."
        )
    return Parameter(value, value.ndim)


def constant_or_new_parameter(
    declaration: Declaration, name: str, given: Any, per_patch: bool = False
) -> Expr:
    """``given`` if it is an expression of parameters, and otherwise a new parameter ``name``."""
    if not isinstance(given, Expr):
        return add_parameter(declaration, name, given, per_patch)
    expression = names.validated_expression(declaration, given, name)
    if varying := names_in(declaration.inlined(expression)) - declaration.parameters.keys():
        raise InputError(f"{name} may use parameters only, but {min(varying)!r} changes with time.")
    return expression


def replace_parameter(declaration: Declaration, name: str, given: Any) -> None:
    """Make ``name`` a parameter with this prior or value, whatever kind of quantity it was."""
    known = [one for table in declaration.tables for one in table]
    if name not in known:
        raise names.unknown_name("parameter", name, known)
    was_matrix = name in declaration.parameters and declaration.parameters[name].axes == 2
    parameter = _parameter(declaration, name, given, declaration.is_per_patch(symbol(name)))
    if was_matrix != (parameter.axes == 2):
        raise InputError(f"{name!r} {'must' if was_matrix else 'cannot'} be a matrix of numbers.")
    used_before = declaration.names_in_use()
    for table in (declaration.derived, declaration.walks, declaration.covariates):
        table.pop(name, None)
    declaration.parameters[name] = parameter
    for walked, walk in declaration.walks.items():
        if declaration.patch_count > 1 and declaration.is_per_patch(walk.initial):
            declaration.walks[walked] = replace(walk, per_patch=True)
    _drop_unused(declaration, used_before)


def _drop_unused(declaration: Declaration, used_before: set[str]) -> None:
    """Remove the quantities that only a replaced part used, so that no method estimates them."""
    while unused := (used_before - declaration.names_in_use()) & set().union(*declaration.tables):
        for table, name in itertools.product(declaration.tables, unused):
            table.pop(name, None)
    declaration.computed = tuple(n for n in declaration.computed if n in declaration.derived)


def compartment_name(declaration: Declaration, given: Any) -> str:
    if str(given) not in declaration.compartments:
        raise names.unknown_name("compartment", str(given), declaration.compartments)
    return str(given)


def matrix_name(declaration: Declaration, given: Any) -> str:
    """The name of a matrix parameter. A matrix of numbers becomes ``coupling_1``, and so on."""
    if not isinstance(given, Expr):
        number = 1 + sum(name.startswith("coupling_") for name in declaration.parameters)
        given = add_parameter(declaration, f"coupling_{number}", given)
    parameter = declaration.parameters.get(str(given))
    if parameter is None or parameter.axes != 2:
        raise InputError(f"{given} is not a matrix with a row and a column for each patch.")
    return str(given)


def observed_flows(declaration: Declaration, name: str, given: Any) -> tuple[Flow, ...]:
    flows = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not (flows and all(flow in declaration.flows for flow in flows)):
        raise InputError(
            f"The incidence of {name!r} must be what model.flow returned, or a list of such flows. "
            "For the number of people in a compartment, use size=."
        )
    return flows


def _with_noise(declaration: Declaration, name: str, noise: str | None) -> Observation:
    """The observation with this noise, and with a dispersion if that noise has one."""
    observation = declaration.observations[name]
    noise = noise or observation.noise
    if noise not in FAMILY_BY_NAME:
        raise InputError(
            f"Unknown noise {noise!r} in {name!r}; use one of {', '.join(FAMILY_BY_NAME)}."
        )
    if (noise == "binomial") != (observation.trials is not None):
        raise InputError(f"Binomial noise needs trials=, so declare {name!r} with model.observe.")
    dispersion = observation.dispersion if FAMILY_BY_NAME[noise].has_dispersion else None
    if FAMILY_BY_NAME[noise].has_dispersion and dispersion is None:
        dispersion = add_parameter(declaration, f"{name}_dispersion", _DEFAULT_DISPERSION, True)
    return replace(observation, noise=noise, dispersion=dispersion)


def set_reporting(
    declaration: Declaration, name: str, noise: str | None, weekday: bool | None, **delays: Any
) -> None:
    """Change how a series is reported. A part that is given as ``None`` stays as it is."""
    observations = declaration.observations
    if name not in observations:
        raise names.unknown_name("observation", name, observations)
    given = {part: delay for part, delay in delays.items() if delay is not None}
    used_before = declaration.names_in_use()
    changed = _with_noise(declaration, name, noise)
    changed = replace(changed, weekday=changed.weekday if weekday is None else weekday)
    observations[name] = replace(changed, **dict.fromkeys(given))  # type: ignore[arg-type]
    _drop_unused(declaration, used_before)
    for part, text in given.items():
        if changed.size is not None:
            raise InputError(f"A {part} applies to an incidence, but {name!r} observes a size.")
        delay, parameters = read_delay(text, f"{name}_{part}")
        for parameter, value in parameters.items():
            add_parameter(declaration, parameter, value)
        observations[name] = replace(observations[name], **{part: delay})  # type: ignore[arg-type]
    positivity.validate_observation(declaration, name, observations[name])


def set_observed_delays(declaration: Declaration, name: str, given: Sequence[int]) -> None:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"observed_delays must list each case's delay in days, not {given!r}.")
    observation, days = declaration.observations[name], pd.to_numeric(list(given), errors="coerce")
    if observation.delay is None:
        raise InputError(f"observed_delays inform a delay, but {name!r} has none. Give delay=.")
    if not ((days >= 0) & (days % 1 == 0)).all():
        raise InputError("observed_delays must be whole numbers of days, none of them negative.")
    declaration.observations[name] = replace(observation, observed_delays=tuple(map(int, days)))


def as_date(given: Any, what: str) -> pd.Timestamp:
    try:
        date = pd.NaT if isinstance(given, int | float) else pd.Timestamp(given)
    except (TypeError, ValueError):
        date = pd.NaT
    if pd.isna(date):
        raise InputError(f"{what} must be a date such as '2020-02-18', not {given!r}.")
    return pd.Timestamp(date).normalize()


def first_simulated_date(declaration: Declaration, given: Any) -> pd.Timestamp:
    if declaration.start is None:
        return as_date("2020-01-01" if given is None else given, "first_date")
    first = pd.Timestamp(declaration.start) + DAY
    if given is not None and as_date(given, "first_date") != first:
        raise InputError(f"This model has its own start, so its first date is {first:%Y-%m-%d}.")
    return first


def covariate(declaration: Declaration, name: str, given: Any) -> Covariate:
    if not isinstance(given, pd.Series | pd.DataFrame) or given.empty:
        raise InputError(
            f"The covariate {name!r} must be a pandas Series or DataFrame indexed by date."
        )
    table = pd.DataFrame(given)
    table.index = pd.DatetimeIndex([as_date(d, f"The index of {name!r}") for d in table.index])
    if table.shape[1] > 1:
        if set(table.columns) != set(declaration.patches):
            raise InputError(
                f"The covariate {name!r} needs one column, or one for each patch "
                f"({', '.join(declaration.patches)})."
            )
        table = table[list(declaration.patches)]
    table = table.sort_index().apply(pd.to_numeric, errors="coerce").astype(float)
    if len(wrong := table.index[table.index.duplicated() | ~np.isfinite(table).all(axis=1)]):
        raise InputError(f"The covariate {name!r} needs exactly one number on {wrong[0]:%Y-%m-%d}.")
    return Covariate(tuple(table.index.strftime("%Y-%m-%d")), table.to_numpy())
