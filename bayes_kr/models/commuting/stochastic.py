"""The stochastic commuter model, for many members. A state is ``[compartment, cell, member]``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_kr.models.commuting.draws import (
    BINOMIAL,
    EXPECTED,
    POISSON,
    SCRATCH_ROWS,
    compiled,
    draw,
)
from bayes_kr.models.commuting.network import (
    ASCERTAINMENT,
    INFECTIVITY,
    IR,
    IU,
    LATENT_DAYS,
    MOST_GROWTH,
    QUARANTINE_DAYS,
    REPORTED_DAYS,
    SHIFTS,
    UNREPORTED_DAYS,
    E,
    Q,
    R,
    S,
)

Array = NDArray[np.float64]
Places = NDArray[np.uint32]

CASES, INFECTIONS, UNREPORTED = range(3)
_INFECTED, _TO_REPORTED, _TO_UNREPORTED, _ISOLATED, _RECOVERED, _RELEASED, _ONSETS = range(7)
_DEPARTURES = (
    *((E, _TO_REPORTED), (E, _TO_UNREPORTED)),
    *((IR, _ISOLATED), (IU, _RECOVERED), (Q, _RELEASED)),
)
_SURE = 1 - 1e-12


@compiled
def _stage_rates(shared: Array, length: float, law: int, rates: Array, odds: Array) -> None:
    """Fill the last two, ``[event, member]``, from ``shared``, ``[member, rate]``."""
    for member in range(len(shared)):
        own = shared[member]
        onset = min(length / own[LATENT_DAYS], 1.0)
        reported = own[ASCERTAINMENT] * onset
        # A binomial draw for the unreported is among those whom the first draw left.
        among = max(1 - reported, 1e-300) if law == BINOMIAL else 1.0
        rates[_TO_REPORTED, member] = reported
        rates[_TO_UNREPORTED, member] = (onset - reported) / among
        rates[_ISOLATED, member] = min(length / own[REPORTED_DAYS], 1.0)
        rates[_RECOVERED, member] = min(length / own[UNREPORTED_DAYS], 1.0)
        rates[_RELEASED, member] = min(length / own[QUARANTINE_DAYS], 1.0)
        for event in range(_TO_REPORTED, len(rates) if law == BINOMIAL else 0):
            risk = min(rates[event, member], _SURE)
            rates[event, member], odds[event, member] = -np.log1p(-risk), risk / (1 - risk)


@compiled
def _infection_risks(
    state: Array, places: Any, shift: int, sizes: Array, rates: Any, risks: Array, present: Array
) -> None:
    """Fill ``risks``, ``[region, member]``. The quarantined stay at home by day."""
    (work, home), (transmission, imports, infectivity) = places, rates
    risks[:], present[:] = 0.0, 0.0
    for cell in range(len(home)):
        at, heads = places[shift][cell], sizes[cell]
        for member in range(len(infectivity)):
            unreported = infectivity[member] * state[IU, cell, member]
            risks[at, member] += state[IR, cell, member] + unreported
            present[at, member] += heads
        if shift == 0 and work[cell] != home[cell]:
            away, own = present[work[cell]], present[home[cell]]
            for member in range(len(infectivity)):
                away[member] -= state[Q, cell, member]
                own[member] += state[Q, cell, member]
    for region in range(len(risks)):
        for member in range(len(infectivity)):
            share = risks[region, member] / max(present[region, member], 1.0)
            local = transmission[member, region] * SHIFTS[shift] * share
            risks[region, member] = min(local + shift * imports[member, region], 1.0)


@compiled
def _pass_on(stage: Array, arriving: Array, leaving: Array) -> None:
    for member in range(len(stage)):
        stage[member] = max(stage[member] + arriving[member] - leaving[member], 0.0)


@compiled
def _add(total: Array, more: Array) -> None:
    for member in range(len(total)):
        total[member] += more[member]


@compiled
def _move(state: Array, cell: int, moved: Array, new: Array) -> None:
    """Apply one cell's events, to all but R. A stage cannot fall below zero."""
    infected, onsets, susceptible = moved[_INFECTED], moved[_ONSETS], state[S, cell]
    for member in range(len(infected)):
        infected[member] = min(infected[member], susceptible[member])
        susceptible[member] -= infected[member]
        onsets[member] = moved[_TO_REPORTED, member] + moved[_TO_UNREPORTED, member]
    _pass_on(state[E, cell], infected, onsets)
    _pass_on(state[IR, cell], moved[_TO_REPORTED], moved[_ISOLATED])
    _pass_on(state[IU, cell], moved[_TO_UNREPORTED], moved[_RECOVERED])
    _pass_on(state[Q, cell], moved[_ISOLATED], moved[_RELEASED])
    _add(new[CASES], moved[_ISOLATED])
    _add(new[INFECTIONS], infected)
    _add(new[UNREPORTED], moved[_TO_UNREPORTED])


@compiled
def _floor(stage: Array, rest: Array) -> float:
    short = 0.0
    for member in range(len(stage)):
        short += 1.0 if stage[member] <= -0.5 else 0.0
        stage[member] = max(stage[member], 0.0)
        rest[member] -= stage[member]
    return short


@compiled
def balance(state: Array, home: Places, sizes: Array, totals: Array) -> int:
    """Floor every stage at zero and make R the rest of its cell; if no rest is left, scale down.

    It fills ``totals``, and returns how many values were short by half a person or more.
    """
    repairs, totals[:] = 0.0, 0.0
    for cell in range(len(home)):
        rest = state[R, cell]
        rest[:] = sizes[cell]
        for stage in range(R):
            repairs += _floor(state[stage, cell], rest)
        for member in range(len(rest)):
            if rest[member] < 0:
                for stage in range(R):
                    state[stage, cell, member] *= sizes[cell] / (sizes[cell] - rest[member])
                rest[member] = 0.0
        for stage in range(R + 1):
            _add(totals[stage, home[cell]], state[stage, cell])
    return int(repairs)


@compiled
def _shift(
    state: Array,
    places: Any,
    shift: int,
    law: int,
    rates: Any,
    tools: Any,
    moved: Array,
    new: Array,
) -> None:
    (risks, by_stage, odds), left = rates, moved[_ONSETS]
    infection_law = EXPECTED if law == EXPECTED else POISSON
    clock = tools[0].standard_exponential()
    for cell in range(state.shape[1]):
        risk, exposed = risks[places[shift][cell]], state[E, cell]
        clock = draw(infection_law, state[S, cell], risk, risk, clock, tools, moved[_INFECTED])
        for stage, event in _DEPARTURES:
            among = state[stage, cell]
            if event == _TO_UNREPORTED and law == BINOMIAL:
                for member in range(len(left)):
                    left[member] = exposed[member] - moved[_TO_REPORTED, member]
                among = left
            clock = draw(law, among, by_stage[event], odds[event], clock, tools, moved[event])
        _move(state, cell, moved, new[places[1][cell]])


@compiled
def _resize(state: Array, home: Places, before: Array, after: Array, law: int) -> None:
    """Scale each route to its new size, with people of each stage from its home, or back to it."""
    for cell in range(len(home)):
        if home[cell] == cell or after[cell] == before[cell]:
            continue
        growth = min(after[cell] / before[cell], MOST_GROWTH) if before[cell] > 0 else 0.0
        for member in range(state.shape[2]):
            arriving = after[cell] - before[cell]
            for stage in range(R, -1, -1):
                moved = arriving if stage == S else (growth - 1) * state[stage, cell, member]
                moved = moved if law == EXPECTED or stage == S else np.rint(moved)
                moved = min(moved, state[stage, home[cell], member])
                moved = max(moved, -state[stage, cell, member])
                state[stage, cell, member] += moved
                state[stage, home[cell], member] -= moved
                arriving -= moved
            _settle(state, cell, home[cell], member, arriving)


@compiled
def _settle(state: Array, cell: int, home: int, member: int, arriving: float) -> None:
    """Move whoever is there, if rounding asked for more susceptible people than there are."""
    for stage in range(R, -1 if arriving != 0 else R, -1):
        moved = max(min(arriving, state[stage, home, member]), -state[stage, cell, member])
        state[stage, cell, member] += moved
        state[stage, home, member] -= moved
        arriving -= moved


@compiled
def by_home(state: Array, home: Places, totals: Array) -> None:
    totals[:] = 0.0
    for stage in range(len(state)):
        for cell in range(len(home)):
            _add(totals[stage, home[cell]], state[stage, cell])


@compiled
def advance(
    state: Array, places: Any, sizes: Array, rates: Any, law: int, rng: Any
) -> tuple[Array, Array]:
    """Step ``state`` through the days of ``rates``, which are ``[member, day, ...]``.

    ``sizes`` has the cells' sizes on the day before, and then on each day. The results are the
    events ``[day, region, kind, member]`` and the totals ``[day, compartment, region, member]``.
    """
    transmission, imports, shared = rates
    members, days, regions = transmission.shape
    new, totals = np.zeros((days, regions, 3, members)), np.empty((days, 6, regions, members))
    risks, present = np.empty((regions, members)), np.empty((regions, members))
    by_stage, odds, moved = np.empty((6, members)), np.empty((6, members)), np.empty((7, members))
    tools = rng, np.empty((SCRATCH_ROWS, members))
    for day in range(days):
        _resize(state, places[1], sizes[day], sizes[day + 1], law)
        today = transmission[:, day], imports[:, day], shared[:, day, INFECTIVITY].copy()
        for shift in range(2):
            _infection_risks(state, places, shift, sizes[day + 1], today, risks, present)
            _stage_rates(shared[:, day], SHIFTS[shift], law, by_stage, odds)
            _shift(state, places, shift, law, (risks, by_stage, odds), tools, moved, new[day])
        balance(state, places[1], sizes[day + 1], totals[day])
    return new, totals


@compiled
def set_totals(state: Array, home: Places, totals: Array, offsets: Array, whole: bool) -> None:
    """Reach ``totals`` by exchanges with S, spread evenly over the people who could be moved.

    ``offsets``, between 0 and 1, round them fairly.
    """
    held = np.empty(totals.shape)
    by_home(state, home, held)
    for stage in range(R, S, -1):
        gain = np.minimum(totals[stage] - held[stage], held[S])
        shares = gain / np.maximum(np.where(gain > 0, held[S], held[stage]), 1e-300)
        held[S] -= gain
        for cell in range(len(home)):
            share, carried = shares[home[cell]], offsets[stage, home[cell]]
            _exchange(state[S, cell], state[stage, cell], share, carried, whole)


@compiled
def _exchange(susceptible: Array, stage: Array, share: Array, carried: Array, whole: bool) -> None:
    for member in range(len(share)):
        exact = share[member] * (susceptible[member] if share[member] > 0 else stage[member])
        moved = np.floor(carried[member] + exact) if whole else exact
        carried[member] += exact - moved
        susceptible[member] -= moved
        stage[member] += moved
