"""Checking the settings that every method and analysis takes."""

from numbers import Integral
from typing import Any

from bayes_kr.errors import InputError


def check_count(name: str, value: Any, least: int) -> None:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def worker_count(asked: int | None) -> int:
    """By default, the cores that a container or a batch scheduler lets this process use."""
    if asked is None:
        import loky

        return int(loky.cpu_count())
    check_count("workers", asked, 1)
    return int(asked)
