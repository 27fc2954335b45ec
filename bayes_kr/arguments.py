"""Checking the settings that every method and analysis takes."""

from collections.abc import Mapping
from typing import Any

import loky
import numpy as np

from bayes_kr.errors import InputError


def check_count(name: str, value: Any, least: int) -> None:
    if not (isinstance(value, int | np.integer) and value >= least):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_counts(given: Mapping[str, Any], **least: int) -> None:
    """Like ``check_count``, for settings that may also be left as None."""
    for name, smallest in least.items():
        if given[name] is not None:
            check_count(name, given[name], smallest)


def worker_count(asked: int | None) -> int:
    """By default, the cores that a container or a batch scheduler lets this process use."""
    if asked is None:
        return int(loky.cpu_count())
    check_count("workers", asked, 1)
    return int(asked)
