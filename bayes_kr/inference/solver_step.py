"""Checking the solver's fixed step against one half as long."""

import numpy as np

from bayes_kr.core.arrays import Values, draw_count
from bayes_kr.core.contract import BoundModel
from bayes_kr.results.diagnostics import Check

# A change of 0.1 in the log likelihood reweights a draw by a tenth.
TOLERANCE = 0.1
MOST_STEPS_PER_DAY = 64
_DRAWS_CHECKED = 200


def of_series(bound: BoundModel, draws: Values) -> np.ndarray:
    """The log likelihood of the series alone, without any auxiliary evidence."""
    pointwise = bound.likelihood.log_likelihood(draws)
    return np.sum([pointwise[series.name].sum(axis=1) for series in bound.series], axis=0)


def step_error(bound: BoundModel, draws: Values) -> float:
    """The largest change in a draw's log likelihood when the step is halved."""
    if not bound.steps_per_day:
        return 0.0
    stride = max(1, draw_count(draws) // _DRAWS_CHECKED)
    sample = {name: value[::stride] for name, value in draws.items()}
    finer = bound.with_steps(2 * bound.steps_per_day)
    with np.errstate(invalid="ignore"):
        change = np.abs(of_series(finer, sample) - of_series(bound, sample))
    return float(np.where(np.isnan(change), np.inf, change).max())


def refined(bound: BoundModel, draws: Values, tolerance: float) -> BoundModel:
    """Halve the solver step until the error at ``draws`` is within ``tolerance``."""
    while bound.steps_per_day < MOST_STEPS_PER_DAY and step_error(bound, draws) > tolerance:
        bound = bound.with_steps(2 * bound.steps_per_day)
    return bound


def step_checks(error: float, steps_per_day: int) -> list[Check]:
    """The check of the solver's step, if the model has a solver."""
    check = Check(
        "solver_step",
        "Solver step",
        error <= TOLERANCE,
        f"Halving the step ({steps_per_day} a day) changes the log likelihood by at most "
        f"{error:.2g}; the limit is {TOLERANCE}.",
        "Some rate is too fast for the solver. Raise --steps-per-day, or use priors that rule out "
        "rates of many times a day.",
    )
    return [check] if steps_per_day else []
