"""Checks of what users pass in."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from bayes_kr.data.regions import region_key
from bayes_kr.errors import InputError
from bayes_kr.models.individual.population.layout import SETTINGS


def number(value: Any, name: str, least: float = 0, most: float = math.inf) -> float:
    is_finite = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (is_finite and least <= value <= most):
        raise InputError(f"{name} must be a number {_limits(least, most)}, not {value!r}.")
    return float(value)


def whole_number(value: Any, name: str, least: int = 0, most: float = math.inf) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not (is_whole and least <= value <= most):
        raise InputError(f"{name} must be a whole number {_limits(least, most)}, not {value!r}.")
    return int(value)


def generator(seed: Any) -> np.random.Generator:
    is_stream = isinstance(seed, np.random.SeedSequence | np.random.Generator)
    return np.random.default_rng(seed if is_stream else whole_number(seed, "seed"))


def _limits(least: float, most: float) -> str:
    return f"of at least {least:,}" if most == math.inf else f"from {least:,} to {most:,}"


def setting_index(name: Any) -> int:
    if name not in SETTINGS:
        raise InputError(f"There is no setting {name!r}. The settings are {', '.join(SETTINGS)}.")
    return SETTINGS.index(name)


def province_index(name: Any, provinces: Sequence[str]) -> int:
    """The position of a province, however it is spelled."""
    keys = [region_key(province) for province in provinces]
    if (key := region_key(str(name))) not in keys:
        raise InputError(
            f"This population has no province {name!r}. Its provinces are {', '.join(provinces)}."
        )
    return keys.index(key)
