"""The commuter model for an ensemble. People are ``[compartment, cell, member]``."""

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
            chance = min(rates[event, member], _SURE)
            rates[event, member], odds[event, member] = -np.log1p(-chance), chance / (1 - chance)


@compiled
def _infection_chances(
    people: Array, places: Any, shift: int, sizes: Array, rates: Any, chances: Array, present: Array
) -> None:
    """Fill ``chances``, ``[region, member]``. The quarantined stay at home by day."""
    (work, home), (transmission, imports, infectivity) = places, rates
    chances[:], present[:] = 0.0, 0.0
    for cell in range(len(home)):
        at, heads = places[shift][cell], sizes[cell]
        for member in range(len(infectivity)):
            unreported = infectivity[member] * people[IU, cell, member]
            chances[at, member] += people[IR, cell, member] + unreported
            present[at, member] += heads
        if shift == 0 and work[cell] != home[cell]:
            away, own = present[work[cell]], present[home[cell]]
            for member in range(len(infectivity)):
                away[member] -= people[Q, cell, member]
                own[member] += people[Q, cell, member]
    for region in range(len(chances)):
        for member in range(len(infectivity)):
            share = chances[region, member] / max(present[region, member], 1.0)
            local = transmission[member, region] * SHIFTS[shift] * share
            chances[region, member] = min(local + shift * imports[member, region], 1.0)


@compiled
def _pass_on(stage: Array, arriving: Array, leaving: Array) -> None:
    for member in range(len(stage)):
        stage[member] = max(stage[member] + arriving[member] - leaving[member], 0.0)


@compiled
def _add(total: Array, more: Array) -> None:
    for member in range(len(total)):
        total[member] += more[member]


@compiled
def _move(people: Array, cell: int, moved: Array, new: Array) -> None:
    """Apply one cell's events, to all but R. A stage cannot fall below zero."""
    infected, onsets, susceptible = moved[_INFECTED], moved[_ONSETS], people[S, cell]
    for member in range(len(infected)):
        infected[member] = min(infected[member], susceptible[member])
        susceptible[member] -= infected[member]
        onsets[member] = moved[_TO_REPORTED, member] + moved[_TO_UNREPORTED, member]
    _pass_on(people[E, cell], infected, onsets)
    _pass_on(people[IR, cell], moved[_TO_REPORTED], moved[_ISOLATED])
    _pass_on(people[IU, cell], moved[_TO_UNREPORTED], moved[_RECOVERED])
    _pass_on(people[Q, cell], moved[_ISOLATED], moved[_RELEASED])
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
def balance(people: Array, home: Places, sizes: Array, totals: Array) -> int:
    """Floor every stage at zero and make R the rest of its cell; if no rest is left, scale down.

    It fills ``totals``, and returns how many values were short by half a person or more.
    """
    repairs, totals[:] = 0.0, 0.0
    for cell in range(len(home)):
        rest = people[R, cell]
        rest[:] = sizes[cell]
        for stage in range(R):
            repairs += _floor(people[stage, cell], rest)
        for member in range(len(rest)):
            if rest[member] < 0:
                for stage in range(R):
                    people[stage, cell, member] *= sizes[cell] / (sizes[cell] - rest[member])
                rest[member] = 0.0
        for stage in range(R + 1):
            _add(totals[stage, home[cell]], people[stage, cell])
    return int(repairs)


@compiled
def _shift(
    people: Array,
    places: Any,
    shift: int,
    law: int,
    rates: Any,
    tools: Any,
    moved: Array,
    new: Array,
) -> None:
    (chances, by_stage, odds), left = rates, moved[_ONSETS]
    infection_law = EXPECTED if law == EXPECTED else POISSON
    clock = tools[0].standard_exponential()
    for cell in range(people.shape[1]):
        chance, exposed = chances[places[shift][cell]], people[E, cell]
        clock = draw(infection_law, people[S, cell], chance, chance, clock, tools, moved[_INFECTED])
        for stage, event in _DEPARTURES:
            among = people[stage, cell]
            if event == _TO_UNREPORTED and law == BINOMIAL:
                for member in range(len(left)):
                    left[member] = exposed[member] - moved[_TO_REPORTED, member]
                among = left
            clock = draw(law, among, by_stage[event], odds[event], clock, tools, moved[event])
        _move(people, cell, moved, new[places[1][cell]])


@compiled
def _resize(people: Array, home: Places, before: Array, after: Array, law: int) -> None:
    """Scale each route to its new size, with people of each stage from its home, or back to it."""
    for cell in range(len(home)):
        if home[cell] == cell or after[cell] == before[cell]:
            continue
        growth = min(after[cell] / before[cell], MOST_GROWTH) if before[cell] > 0 else 0.0
        for member in range(people.shape[2]):
            arriving = after[cell] - before[cell]
            for stage in range(R, -1, -1):
                moved = arriving if stage == S else (growth - 1) * people[stage, cell, member]
                moved = moved if law == EXPECTED or stage == S else np.rint(moved)
                moved = min(moved, people[stage, home[cell], member])
                moved = max(moved, -people[stage, cell, member])
                people[stage, cell, member] += moved
                people[stage, home[cell], member] -= moved
                arriving -= moved
            _settle(people, cell, home[cell], member, arriving)


@compiled
def _settle(people: Array, cell: int, home: int, member: int, arriving: float) -> None:
    """Move whoever is there, if rounding asked for more susceptible people than there are."""
    for stage in range(R, -1 if arriving != 0 else R, -1):
        moved = max(min(arriving, people[stage, home, member]), -people[stage, cell, member])
        people[stage, cell, member] += moved
        people[stage, home, member] -= moved
        arriving -= moved


@compiled
def by_home(people: Array, home: Places, totals: Array) -> None:
    totals[:] = 0.0
    for stage in range(len(people)):
        for cell in range(len(home)):
            _add(totals[stage, home[cell]], people[stage, cell])


@compiled
def advance(
    people: Array, places: Any, sizes: Array, rates: Any, law: int, rng: Any
) -> tuple[Array, Array]:
    """Step ``people`` through the days of ``rates``, which are ``[member, day, ...]``.

    ``sizes`` has the cells' sizes on the day before, and then on each day. The results are the
    events ``[day, region, kind, member]`` and the totals ``[day, compartment, region, member]``.
    """
    transmission, imports, shared = rates
    members, days, regions = transmission.shape
    new, totals = np.zeros((days, regions, 3, members)), np.empty((days, 6, regions, members))
    chances, present = np.empty((regions, members)), np.empty((regions, members))
    by_stage, odds, moved = np.empty((6, members)), np.empty((6, members)), np.empty((7, members))
    tools = rng, np.empty((SCRATCH_ROWS, members))
    for day in range(days):
        _resize(people, places[1], sizes[day], sizes[day + 1], law)
        today = transmission[:, day], imports[:, day], shared[:, day, INFECTIVITY].copy()
        for shift in range(2):
            _infection_chances(people, places, shift, sizes[day + 1], today, chances, present)
            _stage_rates(shared[:, day], SHIFTS[shift], law, by_stage, odds)
            _shift(people, places, shift, law, (chances, by_stage, odds), tools, moved, new[day])
        balance(people, places[1], sizes[day + 1], totals[day])
    return new, totals


@compiled
def set_totals(people: Array, home: Places, totals: Array, offsets: Array, whole: bool) -> None:
    """Reach ``totals`` by exchanges with S, spread evenly over the people who could be moved.

    ``offsets``, between 0 and 1, round them fairly.
    """
    held = np.empty(totals.shape)
    by_home(people, home, held)
    for stage in range(R, S, -1):
        gain = np.minimum(totals[stage] - held[stage], held[S])
        shares = gain / np.maximum(np.where(gain > 0, held[S], held[stage]), 1e-300)
        held[S] -= gain
        for cell in range(len(home)):
            share, carried = shares[home[cell]], offsets[stage, home[cell]]
            _exchange(people[S, cell], people[stage, cell], share, carried, whole)


@compiled
def _exchange(susceptible: Array, stage: Array, share: Array, carried: Array, whole: bool) -> None:
    for member in range(len(share)):
        exact = share[member] * (susceptible[member] if share[member] > 0 else stage[member])
        moved = np.floor(carried[member] + exact) if whole else exact
        carried[member] += exact - moved
        susceptible[member] -= moved
        stage[member] += moved
