"""The SymPy expressions that a model may contain: validating, storing and evaluating them."""

import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from bayes_kr.errors import InputError


def symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


TIME = symbol("t")


class Ramp(sympy.Function):
    """0 below 0, 1 above 1, and between them the quintic with two continuous derivatives."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> Expr:
        return RampSlope(self.args[0])


class RampSlope(sympy.Function):
    """The derivative of ``Ramp``."""

    is_real = True


class ByPatch(sympy.Function):
    """In the k-th patch, its value is its k-th argument."""

    is_real = True


class Mix(sympy.Function):
    """``Mix(matrix, x)`` in patch i is the sum over j of ``matrix[i, j] * x[j]``."""

    is_real = True


_SMOOTH = ("exp", "log", "sin", "cos", "tanh")
# The keys are the stored names of format 1.
_NODES: dict[str, Any] = {
    **{name: getattr(sympy, name) for name in ("Add", "Mul", "Pow", "Min", "Max", *_SMOOTH)},
    "Ramp": Ramp,
    "ByPatch": ByPatch,
    "Mix": Mix,
}
_STORED_AS = {node: name for name, node in _NODES.items()}


def as_expression(given: Any, what: str) -> Expr:
    """``given`` as an expression that can be compiled and stored, or an error about ``what``."""
    if isinstance(given, int | np.integer):
        given = sympy.Integer(int(given))
    elif isinstance(given, float | np.floating):
        given = sympy.Float(float(given))
    if not isinstance(given, Expr):
        raise InputError(
            f"{what} must be a number, or arithmetic on the model's compartments and parameters, "
            f"not {given!r}."
        )
    try:
        return from_data(to_data(given))
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


def to_data(expression: Expr) -> Any:
    """Nested lists for JSON: a number, a name, or ``[operation, *arguments]``."""
    if expression.is_Symbol:
        return expression.name
    if expression.is_Integer:
        return int(expression)
    if expression.is_number and not expression.atoms(Ramp, ByPatch):
        if not (expression.is_real and expression.is_finite):
            raise InputError(f"{expression} is not a finite real number.")
        return float(expression)
    operation = _STORED_AS.get(type(expression), type(expression).__name__)
    return [operation, *(to_data(argument) for argument in expression.args)]


def from_data(data: Any) -> Expr:
    if isinstance(data, str):
        return symbol(data)
    if isinstance(data, int):
        return sympy.Integer(data)
    if isinstance(data, float):
        return sympy.Float(data)
    operation, *arguments = data
    if operation not in _NODES:
        raise InputError(
            f"{operation} is not supported; use arithmetic and SymPy's sqrt, Min, Max, "
            f"{', '.join(_SMOOTH)}."
        )
    return _NODES[operation](*(from_data(argument) for argument in arguments))


def names_in(*expressions: Expr) -> set[str]:
    return {found.name for expression in expressions for found in expression.free_symbols}


def evaluate(expression: Expr, values: Mapping[str, Any], xp: Any = np) -> Any:
    """The value in NumPy or PyTensor (``xp``). The last axis of every array is the patch."""
    if expression.is_Symbol:
        return values[expression.name]
    if expression.is_Atom:
        return np.float64(expression)
    parts = [evaluate(argument, values, xp) for argument in expression.args]
    match name := type(expression).__name__:
        case "Add" | "Mul" | "Pow":
            return reduce(getattr(operator, name.lower()), parts)
        case "Min" | "Max":
            return reduce(xp.minimum if name == "Min" else xp.maximum, parts)
        case "Ramp":
            x = xp.clip(parts[0], 0.0, 1.0)
            return x**3 * (10 + x * (6 * x - 15))
        case "ByPatch":
            return sum(part * row for part, row in zip(parts, np.eye(len(parts)), strict=True))
        case "Mix":
            return (parts[0] * xp.atleast_1d(parts[1])[..., None, :]).sum(axis=-1)
        # The smooth functions, and Abs, which SymPy makes of the square root of a derived square.
        case _:
            return getattr(xp, name.lower())(*parts)
