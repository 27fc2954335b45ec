"""What a forecast assumes of a random walk once the data end."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from bayes_kr.errors import InputError

# An epidemic that has died out has an Rt near zero, which no finite factor brings to 1.
_RT_LIMITS = 0.05, 20


@dataclass(frozen=True)
class ForecastOptions:
    """``wander`` scales the walk's new steps. ``damping`` is the share of the last day's log Rt
    that each week takes away.
    """

    damping: float = 0.0
    wander: float = 1.0

    def __post_init__(self) -> None:
        for name, most in (("damping", 1), ("wander", 10)):
            if not (isinstance(value := getattr(self, name), Real) and 0 <= float(value) <= most):
                raise InputError(f"{name} must be between 0 and {most}, not {value!r}.")

    def log_factors(self, rt: np.ndarray, days: int) -> np.ndarray:
        """On the walk, ``[draw, day, patch]``, from the last day's ``rt[draw, patch]``."""
        taken = 1 - (1 - self.damping) ** (np.arange(1, days + 1) / 7)
        return -np.log(np.nan_to_num(rt, nan=1).clip(*_RT_LIMITS))[:, None] * taken[:, None]
