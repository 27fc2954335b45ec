"""From infections to confirmed cases."""

from functools import lru_cache
from typing import Any

import numpy as np

from bayes_kr.arguments import number
from bayes_kr.core.backends import NUMPY
from bayes_kr.models.observation.delays import DiscreteDelay
from bayes_kr.models.spec import delays


def lag_probabilities(delay: Any) -> np.ndarray:
    """From lag 0, for a delay written as in any observation model, but with fixed arguments."""
    return _remembered(delay) if isinstance(delay, str) else _discretised(delay)


def _discretised(delay: Any) -> np.ndarray:
    parsed, given = delays.read_delay(delay, "delay")
    values = {name: np.array(number(name, value, -np.inf)) for name, value in given.items()}
    delays.validate_length(parsed, values)
    return DiscreteDelay(parsed, values).probabilities({}, NUMPY)


# Reading and integrating a delay takes as long as a small epidemic does.
_remembered = lru_cache(maxsize=16)(_discretised)


def confirm(
    infections: np.ndarray, fraction: float, by_lag: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Cases by day of confirmation, from infections by day on the first axis.

    Draws are made in order of day, so adding days to ``infections`` leaves earlier results alone.
    """
    fates = rng.multinomial(infections, [1 - fraction, *(fraction * by_lag)])
    cases = np.zeros(infections.shape, np.int64)
    for lag in range(min(len(by_lag), len(cases))):
        cases[lag:] += fates[: len(cases) - lag, ..., 1 + lag]
    return cases
