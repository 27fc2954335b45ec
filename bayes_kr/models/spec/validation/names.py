"""Refusing names that a declaration lacks, repeats or reserves."""

import difflib
from collections.abc import Collection
from typing import Any

from bayes_kr.errors import InputError
from bayes_kr.models.spec.declaration import Declaration
from bayes_kr.models.spec.expressions import TIME, Expr, Mix, as_expression, names_in

# Names that results use for dimensions and for what every model derives.
_RESERVED = {
    *("t", "chain", "draw", "date", "region", "to_region", "weekday", "weekday_contrast"),
    *("R0", "R0_local", "rt", "rt_overall", "infections"),
}
_OBSERVATION_RESULTS = (
    *("expected", "incomplete", "weekday_contrasts", "weekday_effect"),
    *("observation", "date", "region"),
)


def unknown_name(kind: str, name: str, known: Collection[str]) -> InputError:
    close = difflib.get_close_matches(name, known, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    return InputError(
        f"Unknown {kind} {name!r}. {hint}The model has: {', '.join(known) or 'none'}."
    )


def check_new_name(declaration: Declaration, name: str) -> None:
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"{name!r} cannot be a name: use letters, digits and underscores.")
    if name in _RESERVED:
        raise InputError(f"The name {name!r} is reserved for results; choose another.")
    if name in declaration.quantities or name in declaration.observations:
        raise InputError(f"The name {name!r} is already used in this model.")


def checked_expression(declaration: Declaration, given: Any, what: str) -> Expr:
    expression = as_expression(given, what)
    for name in sorted(names_in(expression) - declaration.quantities - {TIME.name}):
        raise InputError(
            f"{what} uses {name!r}, which is neither a compartment nor a parameter of this model. "
            "Declare it with model.parameter(name, prior)."
        )
    unmixed = expression.replace(Mix, lambda matrix, mixed: mixed)
    for name in sorted(names_in(unmixed) & declaration.parameters.keys()):
        if declaration.parameters[name].axes == 2:
            raise InputError(f"{what} uses the matrix {name!r}; apply it with model.mix.")
    return expression


def checked_trials(declaration: Declaration, name: str, given: Any) -> Expr:
    trials = checked_expression(declaration, given, f"The trials of {name}")
    known = declaration.fixed_names | declaration.covariates.keys()
    for variable in sorted(names_in(declaration.inlined(trials)) - known):
        raise InputError(f"The trials of {name} must be known, but {variable!r} is not.")
    return trials


def check_complete(declaration: Declaration) -> None:
    """What can be judged only once the whole model is there."""
    if not declaration.flows:
        raise InputError(f"The model {declaration.name!r} has no flows; add one with model.flow.")
    if declaration.compartments and not declaration.initial:
        raise InputError(f"The model {declaration.name!r} starts empty; call model.initial.")
    made = [f"{name}_{end}" for name in declaration.walks for end in ("steps", "date")]
    made += [f"{name}_{end}" for name in declaration.observations for end in _OBSERVATION_RESULTS]
    for name in sorted(set(made) & {*declaration.quantities, *declaration.observations}):
        raise InputError(f"The name {name!r} is reserved for results; choose another.")
