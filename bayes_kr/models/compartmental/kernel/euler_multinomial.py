"""Euler-multinomial steps of any compartment model.

The model's own arithmetic is in three small generated functions, which are called by address, so
this file is compiled only once. In a step, the people in a compartment leave by one multinomial
draw. By default a day has as many steps as its rates need, and the probability of leaving is the
rate per head times the step, which keeps every mean stay, and so R0, exact. With a fixed number of
steps the probability is ``1 - exp(-rate * step)``, as in He, Ionides and King (2010).
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from bayes_kr import jit
from bayes_kr.models.compartmental.kernel.tuples import intrinsic

Array = NDArray[np.float64]

_DOUBLES = types.CPointer(types.float64)
# (state, parameters, inputs, time, results)
SIGNATURE = types.void(_DOUBLES, _DOUBLES, _DOUBLES, types.float64, _DOUBLES)

# A day has more steps if a compartment would otherwise lose over a quarter of its people in one.
_FEWEST_STEPS, _MOST_STEPS, _LARGEST_PROBABILITY = 16, 256, 0.25
_GREATEST_MEAN = 1e15
_SOURCE, _TARGET, _LAG, _QUEUE, _SAME_PEOPLE = range(5)

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_compiled = jit.cached(**_OPTIONS)
# Counting references to the arrays at every call would take nearly half of a simulation's time.
# numba's random draws need that runtime, so the two functions that call them keep it.
_inner = jit.cached(_nrt=False, forceinline=True, **_OPTIONS)
_drawing = jit.cached(_nrt=True, forceinline=True, **_OPTIONS)


class FlowTable(NamedTuple):
    """Rows of ``transfers`` are source, target, lag, first slot of the queue, and whether the queue
    takes the source's own arrivals. Rows of ``counted`` are a counter and a transfer that it adds.
    """

    transfers: np.ndarray
    counted: np.ndarray
    compartments: int
    counters: int
    patches: int
    # The fixed number of steps in a day, or zero to choose it each day.
    steps: int


@intrinsic
def _call(typing_context: Any, address: Any, y: Any, p: Any, u: Any, t: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        passed = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args[1:], arguments[1:], strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), passed)
        return context.get_dummy_value()

    return types.none(types.int64, y, p, u, types.float64, out), generate


@_compiled
def evaluate_each(function: int, y: Array, p: Array, u: Array, t: float, out: Array) -> None:
    """One generated function for every member, with the first day's inputs."""
    for member in range(len(y)):
        _call(function, y[member], p[member], u[member, 0], t, out[member])


@_inner
def _exit_rates(table: FlowTable, y: Array, rates: Array, per_head: Array) -> float:
    """Fill ``per_head`` with each compartment's total rate of leaving, and return the largest."""
    per_head[:] = 0.0
    fastest = 0.0
    for k in range(len(table.transfers)):
        source = table.transfers[k, _SOURCE]
        if source >= 0 and y[source] > 0 and not table.transfers[k, _LAG]:
            per_head[source] += rates[k] / y[source]
            fastest = max(fastest, per_head[source])
    return fastest


@_inner
def _as_competing_risks(table: FlowTable, y: Array, rates: Array, h: float, scratch: Array) -> None:
    """Lower the rates, so that the probability of leaving in a step is ``1 - exp(-rate * h)``."""
    _exit_rates(table, y, rates, scratch)
    for k in range(len(table.transfers)):
        source = table.transfers[k, _SOURCE]
        if source >= 0 and scratch[source] > 0 and not table.transfers[k, _LAG]:
            rates[k] *= -np.expm1(-scratch[source] * h) / (scratch[source] * h)


@_drawing
def _some_of(size: float, probability: float, is_stochastic: bool, rng: Any) -> float:
    if not (size > 0 and probability > 0):
        return 0.0
    if probability >= 1:
        return size
    return float(rng.binomial(int(size), probability)) if is_stochastic else size * probability


@_drawing
def _arrivals(mean: float, is_stochastic: bool, rng: Any) -> float:
    if not mean > 0:
        return 0.0
    return float(rng.poisson(min(mean, _GREATEST_MEAN))) if is_stochastic else mean


@_inner
def _choose(
    table: FlowTable, y: Array, queues: Array, rates: Array, step: Any, rng: Any, work: Any
) -> None:
    """Fill ``moved`` for one step, of length ``h`` with ``steps_left`` in the day."""
    (h, steps_left, is_stochastic), (moved, left, unspent) = step, work
    for slot in range(table.compartments):
        left[slot] = unspent[slot] = y[slot]
    for k in range(len(table.transfers)):
        source = table.transfers[k, _SOURCE]
        if table.transfers[k, _LAG]:
            due = _some_of(queues[table.transfers[k, _QUEUE]], 1 / steps_left, is_stochastic, rng)
            moved[k] = due if source < 0 else min(due, left[source])
        elif source < 0:
            moved[k] = _arrivals(rates[k] * h, is_stochastic, rng)
        else:
            moved[k] = _some_of(left[source], rates[k] * h / unspent[source], is_stochastic, rng)
            unspent[source] = max(unspent[source] - rates[k] * h, 0.0)
        if source >= 0:
            left[source] -= moved[k]


@_inner
def _apply(table: FlowTable, y: Array, moved: Array, share: float) -> None:
    for k in range(len(table.transfers)):
        source = table.transfers[k, _SOURCE]
        if source >= 0:
            y[source] = max(y[source] - share * moved[k], 0.0)
    for k in range(len(table.transfers)):
        target = table.transfers[k, _TARGET]
        if target >= 0:
            y[target] += share * moved[k]


@_inner
def _queue_up(
    table: FlowTable, queues: Array, rates: Array, moved: Array, step: Any, rng: Any, joining: Array
) -> None:
    """Take today's leavers off each queue, and note those who will leave a lag from now."""
    (h, _, is_stochastic), transfers = step, table.transfers
    for k in range(len(transfers)):
        if transfers[k, _LAG]:
            queues[transfers[k, _QUEUE]] -= moved[k]
        if transfers[k, _LAG] and not transfers[k, _SAME_PEOPLE]:
            joining[k] += _arrivals(rates[k] * h, is_stochastic, rng)
        for inflow in range(len(transfers) if transfers[k, _SAME_PEOPLE] else 0):
            feeds = transfers[inflow, _TARGET] == transfers[k, _SOURCE]
            joining[k] += moved[inflow] if feeds and not transfers[inflow, _LAG] else 0.0


@_inner
def _shift_queues(table: FlowTable, queues: Array, joining: Array) -> None:
    for k in range(len(table.transfers)):
        lag, first = table.transfers[k, _LAG], table.transfers[k, _QUEUE]
        for day in range(lag):
            slot = first + day * table.patches
            queues[slot] = queues[slot + table.patches] if day + 1 < lag else joining[k]


@_inner
def _one_day(
    of_rates: int,
    table: FlowTable,
    state: Any,
    given: Any,
    is_stochastic: bool,
    rng: Any,
    work: Any,
) -> None:
    (y, queues), (p, u, t) = state, given
    rates, midway, joining, choices = work
    moved, transfers = choices[0], len(table.transfers)
    y[table.compartments :] = 0.0
    joining[:] = 0.0
    _call(of_rates, y, p, u, t, rates)
    needed = np.ceil(_exit_rates(table, y, rates, midway) / _LARGEST_PROBABILITY)
    steps = table.steps or int(min(max(needed, _FEWEST_STEPS), _MOST_STEPS))
    for done in range(steps):
        h, step = 1 / steps, (1 / steps, steps - done, is_stochastic)
        _call(of_rates, y, p, u, t + (done + 0.5) * h, rates)
        if not is_stochastic:  # the midpoint rule, which is of second order
            _choose(table, y, queues, rates, step, rng, choices)
            for slot in range(len(y)):
                midway[slot] = y[slot]
            _apply(table, midway, moved, 0.5)
            _call(of_rates, midway, p, u, t + (done + 0.5) * h, rates)
        elif table.steps:
            _as_competing_risks(table, y, rates, h, midway)
        _choose(table, y, queues, rates, step, rng, choices)
        _apply(table, y, moved, 1.0)
        _queue_up(table, queues, rates, moved, step, rng, joining)
        for link in range(len(table.counted)):
            counter, transfer = table.counted[link, 0], table.counted[link, 1]
            y[table.compartments + counter] += rates[transfers + counter] * moved[transfer]
    _shift_queues(table, queues, joining)


@_compiled
def advance(
    functions: tuple[int, int],
    table: FlowTable,
    parameters: Array,
    inputs: Array,
    time: float,
    is_stochastic: bool,
    rng: Any,
    cells: Array,
    totals: Array,
    outputs: Array,
) -> None:
    """Step ``cells`` (``[slot, member]``) through the days of ``inputs``, and record each day."""
    (of_rates, of_outputs), count = functions, table.compartments
    y, transfers = np.empty(count + table.counters), len(table.transfers)
    choices = np.empty(transfers), np.empty(count), np.empty(count)
    work = np.empty(transfers + table.counters), np.empty(len(y)), np.empty(transfers), choices
    measured = np.empty(outputs.shape[1])
    for member in range(cells.shape[1]):
        queues = cells[:, member].copy()
        y[:count] = queues[:count]
        is_possible = np.isfinite(queues.sum())
        for day in range(inputs.shape[1]):
            p, u = parameters[member], inputs[member, day]
            if is_possible:
                _one_day(of_rates, table, (y, queues), (p, u, time + day), is_stochastic, rng, work)
                _call(of_outputs, y, p, u, time + day + 1, measured)
                queues[:count] = y[:count]
            else:
                measured[:] = np.nan
            for slot in range(len(measured)):
                outputs[day, slot, member] = measured[slot]
            for slot in range(len(queues)):
                totals[day, slot, member] = cells[slot, member] = queues[slot]
