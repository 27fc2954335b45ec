"""Checking the solver's fixed step against one half as long."""

import numpy as np

from bayes_kr.core.contract import Values
from bayes_kr.models.bound_model import BoundModel

# A change of 0.1 in the log likelihood reweights a draw by a tenth.
TOLERANCE = 0.1
MOST_STEPS_PER_DAY = 64
_DRAWS_CHECKED = 200


def step_error(bound: BoundModel, draws: Values) -> float:
    """The largest change in a draw's log likelihood when the step is halved."""
    if not bound.process.steps_per_day:
        return 0.0
    stride = max(1, len(next(iter(draws.values()))) // _DRAWS_CHECKED)
    sample = {name: value[::stride] for name, value in draws.items()}
    finer = bound.with_steps(2 * bound.process.steps_per_day)
    with np.errstate(invalid="ignore"):
        change = np.abs(finer.total_log_likelihood(sample) - bound.total_log_likelihood(sample))
    return float(np.where(np.isnan(change), np.inf, change).max())


def refined(bound: BoundModel, draws: Values, tolerance: float) -> BoundModel:
    """The problem with its step halved until the error at ``draws`` is within ``tolerance``."""
    while bound.process.steps_per_day < MOST_STEPS_PER_DAY and step_error(bound, draws) > tolerance:
        bound = bound.with_steps(2 * bound.process.steps_per_day)
    return bound
