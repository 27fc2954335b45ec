"""Validation of the numbers that users pass as arguments.

``bayes-kr --help`` imports this module, so it must not import NumPy or pandas.
"""

import math
from numbers import Integral, Real
from typing import Any

from bayes_kr.errors import InputError


def number(name: str, value: Any, least: float = 0, most: float = math.inf) -> float:
    """Return ``value`` if it is a finite number within the limits. A boolean is refused."""
    return float(_validated(name, value, Real, least, most))


def whole_number(name: str, value: Any, least: int = 0, most: float = math.inf) -> int:
    """Return ``value`` if it is an integer within the limits. A boolean is refused."""
    return int(_validated(name, value, Integral, least, most))


def check_count(name: str, value: Any, least: int) -> None:
    """Validate as ``whole_number`` does, but read a boolean as 0 or 1."""
    whole_number(name, int(value) if isinstance(value, bool) else value, least)


def _validated(name: str, value: Any, kind: Any, least: float, most: float) -> Any:
    is_finite = isinstance(value, kind) and not isinstance(value, bool) and abs(value) < math.inf
    if not (is_finite and least <= value <= most):
        noun = "a whole number" if kind is Integral else "a number"
        limits = f"of at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}"
        raise InputError(f"{name} must be {noun} {limits}, not {value!r}.")
    return value


def worker_count(asked: int | None) -> int:
    """By default, the cores that a container or a batch scheduler lets this process use."""
    if asked is None:
        import loky

        return int(loky.cpu_count())
    check_count("workers", asked, 1)
    return int(asked)
