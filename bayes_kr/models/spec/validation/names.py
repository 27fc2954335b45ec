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


def validate_new_name(declaration: Declaration, name: str) -> None:
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"{name!r} cannot be a name: use letters, digits and underscores.")
    if name in _RESERVED:
        raise InputError(f"The name {name!r} is reserved for results; choose another.")
    if name in declaration.quantities or name in declaration.observations:
        raise InputError(f"The name {name!r} is already used in this model.")


def validated_expression(declaration: Declaration, given: Any, what: str) -> Expr:
    expression = as_expression(given, what)
    if undeclared := names_in(expression) - declaration.quantities - {TIME.name}:
        raise InputError(
            f"{what} uses {min(undeclared)!r}, which is neither a compartment nor a parameter of "
            "this model. Declare it with model.parameter(name, prior)."
        )
    unmixed = expression.replace(Mix, lambda matrix, mixed: mixed)
    matrices = {name for name, one in declaration.parameters.items() if one.axes == 2}
    if misused := names_in(unmixed) & matrices:
        raise InputError(f"{what} uses the matrix {min(misused)!r}; apply it with model.mix.")
    return expression


def validate_complete(declaration: Declaration) -> None:
    """Refuse the mistakes that can be seen only when the whole model is declared."""
    if not declaration.flows:
        raise InputError(f"The model {declaration.name!r} has no flows; add one with model.flow.")
    if declaration.compartments and not declaration.initial:
        raise InputError(f"The model {declaration.name!r} starts empty. Call model.initial.")
    made = [f"{name}_{end}" for name in declaration.walks for end in ("steps", "date")]
    made += [f"{name}_{end}" for name in declaration.observations for end in _OBSERVATION_RESULTS]
    if taken := set(made) & {*declaration.quantities, *declaration.observations}:
        raise InputError(f"The name {min(taken)!r} is reserved for results; choose another.")
