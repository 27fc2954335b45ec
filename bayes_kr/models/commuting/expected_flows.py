"""The commuter model with every flow at its expected value, and the exact adjoint of that.

``x_bar`` is the gradient of the final result with respect to ``x``. People are ``[compartment,
cell]``, without R, which acts on nothing. ``place`` is where each cell spends the present shift.
"""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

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
    S,
)

Array = NDArray[np.float64]
Places = NDArray[np.uint32]

CASES, INFECTIONS = range(2)
# What a shift records by region.
_CONTAGIOUS, _PRESENT, _CHANCE = range(3)
_STAYS = (LATENT_DAYS, REPORTED_DAYS, UNREPORTED_DAYS, QUARANTINE_DAYS)

_compiled = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"}
)


@_compiled
def _add_by_place(sums: Array, place: Places, values: Array, weight: float) -> None:
    for cell in range(len(place)):
        sums[place[cell]] += weight * values[cell]


@_compiled
def _leaving(shared: Array, shift: int) -> tuple[float, float, float, float]:
    """The share of E, Ir, Iu and Q that leaves in a shift."""
    length = SHIFTS[shift]
    return (
        min(length / shared[LATENT_DAYS], 1.0),
        min(length / shared[REPORTED_DAYS], 1.0),
        min(length / shared[UNREPORTED_DAYS], 1.0),
        min(length / shared[QUARANTINE_DAYS], 1.0),
    )


@_compiled
def _growth(before: float, after: float) -> float:
    return min(after / before, MOST_GROWTH) if before > 0 else 0.0


@_compiled
def _resize(people: Array, home: Places, before: Array, after: Array, regions: int) -> None:
    for cell in range(regions, len(home)):
        if after[cell] != before[cell]:
            growth = _growth(before[cell], after[cell])
            for stage in range(len(people)):
                moved = (growth - 1) * people[stage, cell]
                moved += after[cell] - growth * before[cell] if stage == S else 0.0
                people[stage, cell] += moved
                people[stage, home[cell]] -= moved


@_compiled
def _unresize(people_bar: Array, home: Places, before: Array, after: Array, regions: int) -> None:
    for cell in range(regions, len(home)):
        if after[cell] != before[cell]:
            growth = _growth(before[cell], after[cell])
            for stage in range(len(people_bar)):
                gain = people_bar[stage, cell] - people_bar[stage, home[cell]]
                people_bar[stage, cell] += (growth - 1) * gain


@_compiled
def _mix(people: Array, places: Any, shift: int, rates: Any, heads: Array, mixing: Array) -> None:
    """Fill ``mixing``. The quarantined stay at home, and imports arrive by night."""
    (work, home), (transmission, imports, shared) = places, rates
    place, infectivity = places[shift], shared[INFECTIVITY]
    contagious, present, chance = mixing[_CONTAGIOUS], mixing[_PRESENT], mixing[_CHANCE]
    for region in range(len(heads)):
        contagious[region], present[region] = 0.0, heads[region]
    for cell in range(len(place)):
        contagious[place[cell]] += people[IR, cell] + infectivity * people[IU, cell]
    for cell in range(len(heads), len(place) if shift == 0 else 0):
        present[home[cell]] += people[Q, cell]
        present[work[cell]] -= people[Q, cell]
    for region in range(len(heads)):
        local = transmission[region] * SHIFTS[shift] * contagious[region] / max(present[region], 1)
        chance[region] = min(local + shift * imports[region], 1.0)


@_compiled
def _flow(
    before: Array, after: Array, chance: Array, shared: Array, shift: int, new: Array
) -> None:
    """``chance`` is each cell's chance of infection, and ``new`` gains its cases and infections."""
    (onset, isolation, recovery, release), reported = _leaving(shared, shift), shared[ASCERTAINMENT]
    for cell in range(len(chance)):
        infected, onsets = chance[cell] * before[S, cell], onset * before[E, cell]
        cases = isolation * before[IR, cell]
        after[S, cell] = before[S, cell] - infected
        after[E, cell] = before[E, cell] + infected - onsets
        after[IR, cell] = before[IR, cell] + reported * onsets - cases
        after[IU, cell] = (1 - recovery) * before[IU, cell] + (1 - reported) * onsets
        after[Q, cell] = (1 - release) * before[Q, cell] + cases
        new[CASES, cell] += cases
        new[INFECTIONS, cell] += infected


@_compiled
def _gather(by_cell: Array, place: Places, by_region: Array) -> None:
    for cell in range(len(place)):
        by_cell[cell] = by_region[place[cell]]


@_compiled
def solve(
    initial: Array,
    transmission: Array,
    imports: Array,
    shared: Array,
    work: Places,
    home: Places,
    sizes: Array,
    heads: Array,
) -> tuple[Array, Array, Array]:
    """Cases and infections ``[kind, day, region]``, and the two records that ``adjoint`` replays.

    ``heads`` are the people in each region, ``[day, shift, region]``. The first record holds the
    people at the start of each shift, and at the very end.
    """
    (days, regions), cells, places = transmission.shape, len(home), (work, home)
    incidence, mixing = np.zeros((2, days, regions)), np.empty((days, 2, 3, regions))
    tape = np.empty((2 * days + 1, *initial.shape))
    tape[0] = initial
    chance, new = np.empty(cells), np.empty((2, cells))
    for day in range(days):
        _resize(tape[2 * day], home, sizes[max(day - 1, 0)], sizes[day], regions)
        new[:] = 0.0
        for shift in range(2):
            people, rates = tape[2 * day + shift], (transmission[day], imports[day], shared[day])
            _mix(people, places, shift, rates, heads[day, shift], mixing[day, shift])
            _gather(chance, places[shift], mixing[day, shift, _CHANCE])
            _flow(people, tape[2 * day + shift + 1], chance, shared[day], shift, new)
        for kind in range(2):
            _add_by_place(incidence[kind, day], home, new[kind], 1.0)
    return incidence, tape, mixing


@_compiled
def _unflow(people: Array, bars: Any, chance: Array, shared: Array, shift: int) -> None:
    """The adjoint of ``_flow``. ``chance`` is overwritten with its own gradient."""
    bar, new_bar, shared_bar = bars
    leaving, reported = _leaving(shared, shift), shared[ASCERTAINMENT]
    onset, isolation, recovery, release = leaving
    onset_bar = isolation_bar = recovery_bar = release_bar = reported_bar = 0.0
    for cell in range(len(chance)):
        infected_bar = bar[E, cell] - bar[S, cell] + new_bar[INFECTIONS, cell]
        split_bar = bar[IR, cell] - bar[IU, cell]
        onsets_bar = reported * split_bar + bar[IU, cell] - bar[E, cell]
        cases_bar = bar[Q, cell] - bar[IR, cell] + new_bar[CASES, cell]
        onset_bar += onsets_bar * people[E, cell]
        reported_bar += split_bar * people[E, cell]
        isolation_bar += cases_bar * people[IR, cell]
        recovery_bar -= bar[IU, cell] * people[IU, cell]
        release_bar -= bar[Q, cell] * people[Q, cell]
        bar[S, cell] += chance[cell] * infected_bar
        bar[E, cell] += onset * onsets_bar
        bar[IR, cell] += isolation * cases_bar
        bar[IU, cell] *= 1 - recovery
        bar[Q, cell] *= 1 - release
        chance[cell] = infected_bar * people[S, cell]
    shared_bar[ASCERTAINMENT] += onset * reported_bar
    leaving_bar = onset_bar, isolation_bar, recovery_bar, release_bar
    for k in range(len(_STAYS)):
        if leaving[k] < 1:
            shared_bar[_STAYS[k]] -= leaving_bar[k] * leaving[k] / shared[_STAYS[k]]


@_compiled
def _unmix(
    people: Array, places: Any, shift: int, rates: Any, mixing: Array, chance_bar: Array, bars: Any
) -> None:
    """The adjoint of ``_mix``, given the gradient by each cell's chance of infection."""
    (work, home), (transmission, shared) = places, rates
    bar, transmission_bar, imports_bar, shared_bar, mixing_bar = bars
    place, contagious_bar, present_bar = places[shift], mixing_bar[0], mixing_bar[1]
    contagious_bar[:] = 0.0
    _add_by_place(contagious_bar, place, chance_bar, 1.0)
    for region in range(len(transmission)):
        by_chance = contagious_bar[region] if mixing[_CHANCE, region] < 1 else 0.0
        present = max(mixing[_PRESENT, region], 1)
        per_contact = by_chance * SHIFTS[shift] / present
        imports_bar[region] += shift * by_chance
        transmission_bar[region] += per_contact * mixing[_CONTAGIOUS, region]
        contagious_bar[region] = per_contact * transmission[region]
        present_bar[region] = -contagious_bar[region] * mixing[_CONTAGIOUS, region] / present
    _gather(chance_bar, place, contagious_bar)
    infectivity, infectivity_bar = shared[INFECTIVITY], 0.0
    for cell in range(len(place)):
        bar[IR, cell] += chance_bar[cell]
        bar[IU, cell] += infectivity * chance_bar[cell]
        infectivity_bar += chance_bar[cell] * people[IU, cell]
    shared_bar[INFECTIVITY] += infectivity_bar
    for cell in range(len(transmission), len(place) if shift == 0 else 0):
        bar[Q, cell] += present_bar[home[cell]] - present_bar[work[cell]]


@_compiled
def adjoint(
    incidence_bar: Array,
    tape: Array,
    mixing: Array,
    transmission: Array,
    shared: Array,
    work: Places,
    home: Places,
    sizes: Array,
) -> tuple[Array, Array, Array, Array]:
    """The gradient of ``sum(incidence_bar * incidence)`` by the four inputs of ``solve``."""
    (days, regions), cells, places = transmission.shape, len(home), (work, home)
    bar, shared_bar = np.zeros(tape.shape[1:]), np.zeros(shared.shape)
    transmission_bar, imports_bar = np.zeros((days, regions)), np.zeros((days, regions))
    chance, new_bar, mixing_bar = np.empty(cells), np.empty((2, cells)), np.empty((2, regions))
    for day in range(days - 1, -1, -1):
        for kind in range(2):
            _gather(new_bar[kind], home, incidence_bar[kind, day])
        bars = bar, transmission_bar[day], imports_bar[day], shared_bar[day], mixing_bar
        for shift in range(1, -1, -1):
            people, rates = tape[2 * day + shift], (transmission[day], shared[day])
            _gather(chance, places[shift], mixing[day, shift, _CHANCE])
            _unflow(people, (bar, new_bar, shared_bar[day]), chance, shared[day], shift)
            _unmix(people, places, shift, rates, mixing[day, shift], chance, bars)
        _unresize(bar, home, sizes[max(day - 1, 0)], sizes[day], regions)
    return bar, transmission_bar, imports_bar, shared_bar
