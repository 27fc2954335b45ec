"""What varies in a Sobol analysis: from the user's ranges to each parameter's values."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_kr.core.arrays import Values
from bayes_kr.core.priors import Prior, prior_or_value
from bayes_kr.errors import InputError
from bayes_kr.models.bound_declaration import BoundDeclaration
from bayes_kr.models.model import Model, declaration_of
from bayes_kr.models.spec.declaration import Declaration
from bayes_kr.models.spec.validation import names


@dataclass(frozen=True)
class Factor:
    """The ``cells`` of a parameter that vary as one: a single cell, or all the steps of a walk."""

    label: str
    name: str
    prior: Prior
    cells: list[tuple[int, ...]]
    is_multiplier: bool = False


def ranges_of(parameters: Any) -> dict[str, Prior | None]:
    """``None`` stands for a parameter's own prior."""
    if parameters is None:
        return {}
    given = dict.fromkeys(parameters) if isinstance(parameters, list | tuple) else parameters
    if not isinstance(given, Mapping) or not given:
        raise InputError("Give parameters by name, as in {'recovery_rate': 'Uniform(0.1, 0.3)'}.")
    ranges: dict[str, Prior | None] = {}
    for key, text in given.items():
        try:
            prior = None if text is None else prior_or_value(text)
        except InputError as error:
            raise InputError(f"The range of {key!r}: {error}") from None
        if isinstance(prior, np.ndarray):
            raise InputError(
                f"The range of {key!r} must be a prior such as 'Uniform(0.1, 0.3)'. To fix it, "
                "use model.with_parameters."
            )
        ranges[str(key)] = prior
    return ranges


def with_room_for(model: Model, ranges: Mapping[str, Prior | None]) -> Model:
    """The model, changed only where values alone cannot vary it: a change is compiled anew."""
    for key, prior in ranges.items():
        name, declaration = key.partition("[")[0], declaration_of(model)
        parameter = declaration.parameters.get(name)
        if prior is None:
            continue
        if parameter and parameter.axes == 2:
            if prior.support[0] < 0:
                raise InputError(f"The range of {key!r} is a multiplier, and cannot be negative.")
            continue
        changed = model.with_parameters({name: prior})  # refuses a range that makes a rate negative
        if parameter is None or name in _delay_arguments(declaration):
            model = changed if key == name else model
        elif key != name and not parameter.axes and declaration.patch_count > 1:
            given = parameter.given
            typical = given.median if isinstance(given, Prior) else given
            model = model.with_parameters({name: [typical] * declaration.patch_count})
    return model


def _delay_arguments(declaration: Declaration) -> set[str]:
    delays = [d for one in declaration.observations.values() for d in (one.delay, one.truncation)]
    delays += [declaration.renewal.generation_interval] if declaration.renewal else []
    return {name for delay in delays if delay for name in delay.arguments.values()}


def _uncertain(bound: BoundDeclaration) -> list[str]:
    """A weekday effect is noise too, and belongs to a series rather than to the process."""
    variables = bound.dynamics.variables
    parents = {one.scale for one in variables.values()}
    return [k for k, one in variables.items() if one.role != "noise_scale" or k in parents]


def factors_in(
    declaration: Declaration, bound: BoundDeclaration, ranges: Mapping[str, Prior | None]
) -> list[Factor]:
    found: dict[str, Factor] = {}
    for key, prior in (ranges or dict.fromkeys(_uncertain(bound))).items():
        name = key.partition("[")[0]
        every = {one.label: one for one in _factors_of(declaration, bound, name, prior)}
        if key == name:
            # One patch's own range wins, whichever is given first.
            found |= every | found
        elif key in every:
            found[key] = every[key]
        else:
            raise names.unknown_name("parameter", key, every)
    if len(found) < 2:
        raise InputError("Sobol indices compare parameters, so give ranges for at least two.")
    return list(found.values())


def _factors_of(
    declaration: Declaration, bound: BoundDeclaration, name: str, prior: Prior | None
) -> Iterator[Factor]:
    variables, fixed = bound.dynamics.variables, bound.fixed
    if name not in variables and name not in fixed:
        raise names.unknown_name("parameter", name, [*variables, *fixed])
    if prior is None and name in fixed:
        raise InputError(f"{name!r} is fixed, so give it a range, such as 'Uniform(0.1, 0.3)'.")
    prior, shape = prior or variables[name].prior, (variables.get(name) or fixed[name]).shape
    if name not in declaration.parameters:
        yield Factor(name, name, prior, list(np.ndindex(shape)))
        return
    is_matrix = len(shape) == 2
    if is_matrix and not fixed[name].any():
        raise InputError(f"The range of {name!r} multiplies its entries, but they are all zero.")
    for cell in np.ndindex(shape):
        if not is_matrix or fixed[name][cell]:
            where = ", ".join(bound.coords["region"][k] for k in cell)
            yield Factor(f"{name}[{where}]" if cell else name, name, prior, [cell], is_matrix)


def values_at(bound: BoundDeclaration, factors: list[Factor], levels: np.ndarray) -> Values:
    """Every parameter's draws, given the quantile of each factor's cells in each sample."""
    medians = {
        name: np.full((len(levels), *variable.shape), variable.prior.median)
        for name, variable in bound.variables.items()
    }
    # With every parameter fixed, the nameless entry is all that says how many draws there are.
    completed = bound.completed({"": levels[:, 0], **medians})
    values, columns = {k: np.array(v, float) for k, v in completed.items() if k}, iter(levels.T)
    for factor in factors:
        for cell in factor.cells:
            drawn = factor.prior.scipy.ppf(next(columns))
            own = np.moveaxis(values[factor.name], 0, -1)
            own[cell] = drawn * own[cell] if factor.is_multiplier else drawn
    for name, variable in bound.variables.items():
        if variable.scale:
            values[name] = (values[name].T * values[variable.scale]).T
    return values
