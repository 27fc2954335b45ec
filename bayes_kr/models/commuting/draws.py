"""Exact Poisson and binomial draws for a row of members, quickly whether they are rare or many.

Most cells hold almost no one who is ill, so drawing for each would waste the time. Instead their
expected events are laid end to end, and one Poisson process runs along them: ``clock`` is the
distance to its next event, and a member that ends before that costs one subtraction. Busy rows
invert the distribution function for all members at once.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_kr import jit

Array = NDArray[np.float64]

# The paper's Poisson draw can exceed the people there, which makes people and adds to transmission
# where counts are low. A binomial one cannot.
BINOMIAL, POISSON, EXPECTED = range(3)
SCRATCH_ROWS = 4
# Expected events a member above which a row is busy, and above which one member draws alone.
_BUSY, _MANY = 0.4, 40.0

compiled = jit.cached(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})


@compiled
def _rare_poisson(clock: float, rng: Any, out: Array) -> float:
    for member in range(len(out)):
        clock, events = clock - out[member], 0.0
        while clock < 0:
            clock, events = clock + rng.standard_exponential(), events + 1
        out[member] = events
    return clock


@compiled
def _rare_binomial(sizes: Array, hazards: Array, clock: float, rng: Any, out: Array) -> float:
    """Each person is a stretch of the line, and leaves if any event falls on it."""
    for member in range(len(out)):
        left, hazard, events = sizes[member], hazards[member], 0.0
        while clock < left * hazard:
            left -= np.floor(clock / hazard) + 1
            clock, events = rng.standard_exponential(), events + 1
        clock -= max(left, 0.0) * hazard
        out[member] = events
    return clock


@compiled
def _invert(scratch: Array, out: Array) -> None:
    """The probability of k + 1 events is that of k times ``(first - k * odds) / (k + 1)``."""
    level, mass, first, odds = scratch[0], scratch[1], scratch[2], scratch[3]
    events, climbing = 0.0, 1.0
    while climbing > 0:
        climbing, fraction = 0.0, 1 / (events + 1)
        for member in range(len(out)):
            level[member] -= mass[member]
            mass[member] *= max(first[member] - events * odds[member], 0.0) * fraction
            goes_on = 1.0 if (level[member] >= 0) & (mass[member] > 1e-300) else 0.0
            out[member] += goes_on
            climbing += goes_on
        events += 1


@compiled
def _busy(sizes: Array, odds: Array, law: int, rng: Any, scratch: Array, out: Array) -> None:
    for member in range(len(out)):
        mean, own = out[member], odds[member] if law == BINOMIAL else 0.0
        is_alone = mean > _MANY
        scratch[0, member] = -1.0 if is_alone else rng.random()
        scratch[1, member] = np.exp(-mean)
        scratch[2, member] = sizes[member] * own if law == BINOMIAL else mean
        scratch[3, member], out[member] = own, 0.0
        if is_alone and law == BINOMIAL:
            out[member] = rng.binomial(int(sizes[member]), own / (1 + own))
        elif is_alone:
            out[member] = rng.poisson(mean)
    _invert(scratch, out)


@compiled
def draw(
    law: int, sizes: Array, rates: Array, odds: Array, clock: float, tools: Any, out: Array
) -> float:
    """Fill ``out`` with events among ``sizes`` people, and return the clock.

    ``rates`` are expected events a head. Under the binomial law they are ``-log(1 - risk)``, and
    ``odds`` are ``risk / (1 - risk)``.
    """
    (rng, scratch), total = tools, 0.0
    for member in range(len(out)):
        out[member] = sizes[member] * rates[member]
        total += out[member]
    if law == EXPECTED:
        return clock
    if not total > clock and total <= _BUSY * len(out):
        out[:] = 0.0
        return clock - total
    if total > _BUSY * len(out):
        _busy(sizes, odds, law, rng, scratch, out)
        return clock
    if law == POISSON:
        return _rare_poisson(clock, rng, out)
    return _rare_binomial(sizes, rates, clock, rng, out)
