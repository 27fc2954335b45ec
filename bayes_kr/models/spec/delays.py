"""A delay distribution as the user declares it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_kr.core.parser import Call, parse
from bayes_kr.core.priors import FAMILIES, Prior
from bayes_kr.errors import InputError

LONGEST_LAG = 365
_DELAY_FAMILIES = ("Gamma", "LogNormal", "Weibull", "Exponential")


@dataclass(frozen=True)
class Delay:
    """Listed ``probabilities`` from lag 0, or a ``family`` whose arguments name parameters."""

    family: str = ""
    arguments: dict[str, str] = field(default_factory=dict)
    probabilities: tuple[float, ...] = ()


def read_delay(
    given: Any, prefix: str, noun: str = "delay", first_lag: int = 0
) -> tuple[Delay, dict[str, Any]]:
    """A user's delay, and the priors or values of the parameters that it introduces.

    Their names begin with ``prefix``. Errors call the delay ``noun``. Listed probabilities begin at
    ``first_lag`` days.
    """
    if isinstance(given, str) and "(" in given and isinstance(call := parse(given), Call):
        if call.name not in _DELAY_FAMILIES:
            raise InputError(f"A {noun} is one of {', '.join(_DELAY_FAMILIES)}, not {call.name}.")
        arguments = call.arguments(FAMILIES[call.name][0])
        names = {argument: f"{prefix}_{argument}" for argument in arguments}
        return Delay(call.name, names), {names[key]: value for key, value in arguments.items()}
    try:
        # One number in text is not a list: "1" would pass for a day's delay, and mean none.
        listed = given.split(",") if isinstance(given, str) and "," in given else given
        if isinstance(listed, str):
            raise TypeError
        probabilities = np.array([float(item) for item in listed])
    except (TypeError, ValueError):
        raise InputError(
            f"Cannot read the {noun} {given!r}: give a distribution such as "
            f"'Gamma(mu=5, sigma=2.5)', or probabilities from lag {first_lag} such as 0.2,0.5,0.3."
        ) from None
    total = probabilities.sum()
    if (probabilities < 0).any() or not abs(total - 1) <= 0.0101:
        raise InputError(
            f"The {noun}'s probabilities must be non-negative and sum to 1; they sum to {total:g}."
        )
    return Delay(probabilities=tuple(np.pad(probabilities / total, (first_lag, 0)).tolist())), {}


def validate_length(delay: Delay, parameters: Mapping[str, Prior | np.ndarray]) -> None:
    """Refuse a distribution that would be changed by cutting it at the longest lag."""
    if not delay.family:
        return
    given = {argument: parameters[name] for argument, name in delay.arguments.items()}
    typical = Prior(
        delay.family, {k: v.median if isinstance(v, Prior) else float(v) for k, v in given.items()}
    )
    if (beyond := typical.scipy.sf(LONGEST_LAG)) > 0.01:
        hint = " LogNormal takes the mean and sd of the logarithm."
        raise InputError(
            f"The delay {typical.label} is longer than {LONGEST_LAG} days for {beyond:.0%} of "
            f"cases; the limit is 1%.{hint if delay.family == 'LogNormal' else ''}"
        )
