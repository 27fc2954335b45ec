"""Reading text such as ``Gamma(mu=5, sigma=1/2)``. The text is parsed and never executed."""

import ast
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from bayes_kr.errors import InputError

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "log": math.log,
    "exp": math.exp,
    "sqrt": math.sqrt,
}


@dataclass(frozen=True)
class Call:
    """A distribution as written; each argument is a number or another ``Call``."""

    name: str
    positional: tuple[Any, ...]
    named: dict[str, Any]

    def arguments(self, forms: Sequence[tuple[str, ...]]) -> dict[str, Any]:
        """The arguments by name, checked against the accepted ``forms``, the usual one first."""
        given = dict(zip(forms[0], self.positional, strict=False)) | self.named
        if len(given) == len(self.positional) + len(self.named):
            for form in forms:
                if set(given) == set(form):
                    return {name: given[name] for name in form}
        # Only the usual form may be written without its arguments' names.
        written = [forms[0], *([f"{name}=..." for name in form] for form in forms[1:])]
        accepted = " or ".join(f"{self.name}({', '.join(form)})" for form in written)
        raise InputError(f"{self.name} is written {accepted}.")


def parse(text: str) -> "float | Call":
    """A number (arithmetic, ``log``, ``exp`` and ``sqrt`` are allowed) or a distribution."""
    try:
        return _read(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError):
        raise InputError(
            f"Cannot read {text!r}: expected a number such as 1/7, or a distribution such as "
            "LogNormal(log(0.4), 0.5)."
        ) from None


def _read(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_read(left), _read(right))
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_read(operand))
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_read(argument))
        case ast.Call(ast.Name(name), positional, named):
            return Call(
                name,
                tuple(_read(argument) for argument in positional),
                {str(keyword.arg): _read(keyword.value) for keyword in named},
            )
    raise ValueError("neither a number nor a distribution")
