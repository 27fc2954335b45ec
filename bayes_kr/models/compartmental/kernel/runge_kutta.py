"""The classical Runge-Kutta method on a fixed grid, and its exact discrete adjoint.

The functions take a model's generated equations as arguments and are inlined into its kernel.
A generated ``f(y, p, u, t)`` returns a tuple. Its partner ``f_pullback(y, p, u, t, f_bar, p_bar,
u_bar)`` returns ``y_bar`` and adds to the other two, where ``x_bar`` is the gradient of the final
result with respect to ``x``. ``carried(y)`` is ``y`` with its daily counters cleared.

The rates also take ``m``, the memory of lagged flows from today on. They read today's entries and
write later days'. Each stage of each step has a memory of its own, so a lagged rate is the one
taken at the same stage whole days before. That is the method of steps, and keeps the order.
"""

import math
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from bayes_kr.models.compartmental.kernel.tuples import plus, store, times

Array = NDArray[np.float64]
Vector = tuple[float, ...]

# NaN and infinity keep their meaning: they are how a failed solve reaches the sampler.
OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "error_model": "numpy",
}
# For functions that only other compiled code calls.
NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inlined = numba.njit(forceinline=True, **NO_WRAPPERS, **OPTIONS)


@inlined
def ramp(x: float) -> float:
    x = min(max(x, 0.0), 1.0)
    return x * x * x * (10.0 + x * (6.0 * x - 15.0))


@inlined
def ramp_slope(x: float) -> float:
    x = min(max(x, 0.0), 1.0)
    return 30.0 * x * x * (1.0 - x) * (1.0 - x)


@inlined
def take_step(
    rates: Any, y: Vector, p: Array, u: Array, t: float, h: float, stages: Array, m: Array
) -> Any:
    """The state a time ``h`` later. ``stages`` gets the four states at which rates were taken."""
    slope1 = rates(y, p, u, t, m[0])
    y2 = plus(y, h / 2, slope1)
    slope2 = rates(y2, p, u, t + h / 2, m[1])
    y3 = plus(y, h / 2, slope2)
    slope3 = rates(y3, p, u, t + h / 2, m[2])
    y4 = plus(y, h, slope3)
    slope4 = rates(y4, p, u, t + h, m[3])
    store(stages[0], y)
    store(stages[1], y2)
    store(stages[2], y3)
    store(stages[3], y4)
    return plus(plus(plus(plus(y, h / 6, slope1), h / 3, slope2), h / 3, slope3), h / 6, slope4)


@inlined
def step_adjoint(
    pullback: Any, end_bar: Vector, p: Array, u: Array, t: float, h: float, records: Any, bars: Any
) -> Any:
    """The gradient at the start of a step, from the gradient at its end."""
    (stages, m), (p_bar, u_bar, m_bar), mid = records, bars, t + h / 2
    outer, inner = times(h / 6, end_bar), times(h / 3, end_bar)
    bar4 = pullback(stages[3], p, u, t + h, m[3], outer, p_bar, u_bar, m_bar[3])
    bar3 = pullback(stages[2], p, u, mid, m[2], plus(inner, h, bar4), p_bar, u_bar, m_bar[2])
    bar2 = pullback(stages[1], p, u, mid, m[1], plus(inner, h / 2, bar3), p_bar, u_bar, m_bar[1])
    bar1 = pullback(stages[0], p, u, t, m[0], plus(outer, h / 2, bar2), p_bar, u_bar, m_bar[0])
    return plus(plus(plus(plus(end_bar, 1.0, bar4), 1.0, bar3), 1.0, bar2), 1.0, bar1)


@inlined
def forward(
    initial: Any,
    rates: Any,
    outputs: Any,
    carried: Any,
    first_day: int,
    p: Array,
    inputs: Array,
    out: Array,
    ends: Array,
    tape: Array,
    memory: Array,
) -> None:
    """Fill ``out`` with the outputs and ``ends`` with the state, at the start and after each day.

    ``tape`` is ``[day, step, stage, slot]``, and ``memory`` ``[step, stage, day, slot]``.
    """
    days, steps = tape.shape[:2]
    h = 1.0 / steps
    memory[:] = 0.0
    y = initial(ends[0], p, inputs[0], float(first_day))
    if min(y) < 0:
        y = times(math.nan, y)
    store(ends[0], y)
    store(out[0], outputs(y, p, inputs[0], float(first_day)))
    for day in range(days):
        y = carried(y)
        for step in range(steps):
            t, m = first_day + day + step * h, memory[step, :, day:]
            y = take_step(rates, y, p, inputs[day], t, h, tape[day, step], m)
        store(ends[day + 1], y)
        store(out[day + 1], outputs(y, p, inputs[day], first_day + day + 1.0))


@inlined
def backward(
    initial: Any,
    rates: Any,
    outputs: Any,
    carried: Any,
    y_bar: Vector,
    first_day: int,
    p: Array,
    inputs: Array,
    out_bar: Array,
    ends: Array,
    tape: Array,
    memory: Array,
    p_bar: Array,
    inputs_bar: Array,
    memory_bar: Array,
) -> None:
    """Add the gradient of ``sum(out_bar * out)`` to ``p_bar`` and ``inputs_bar``.

    The first three arguments are pullbacks, and ``y_bar`` and ``memory_bar`` are zeros.
    """
    days, steps = tape.shape[:2]
    h = 1.0 / steps
    for day in range(days - 1, -1, -1):
        u, u_bar, t = inputs[day], inputs_bar[day], float(first_day + day)
        y_bar = plus(
            y_bar, 1.0, outputs(ends[day + 1], p, u, t + 1, out_bar[day + 1], p_bar, u_bar)
        )
        for step in range(steps - 1, -1, -1):
            records = tape[day, step], memory[step, :, day:]
            bars = p_bar, u_bar, memory_bar[step, :, day:]
            y_bar = step_adjoint(rates, y_bar, p, u, t + step * h, h, records, bars)
        y_bar = carried(y_bar)
    u, u_bar, t = inputs[0], inputs_bar[0], float(first_day)
    y_bar = plus(y_bar, 1.0, outputs(ends[0], p, u, t, out_bar[0], p_bar, u_bar))
    initial(ends[0], p, u, t, y_bar, p_bar, u_bar)
