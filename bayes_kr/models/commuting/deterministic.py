"""The commuter model with every flow at its expected value, and the exact adjoint of that.

Only the susceptible are followed cell by cell. Illness runs the same course in every cell, so the
ill are carried as three sums for each region: its residents who stay, its residents who are away by
day, and its visitors. That is five times quicker, and exact but for one thing: when mobility
changes unevenly, a region's ill visitors are scaled by the change in all of its visitors.

``x_bar`` is the gradient of the final result with respect to ``x``.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_kr import jit
from bayes_kr.models.commuting.network import (
    ASCERTAINMENT,
    INFECTIVITY,
    LATENT_DAYS,
    MOST_GROWTH,
    QUARANTINE_DAYS,
    REPORTED_DAYS,
    SHIFTS,
    UNREPORTED_DAYS,
)

Array = NDArray[np.float64]
Places = NDArray[np.uint32]

CASES, INFECTIONS = range(2)
# The ill are [stage, group, region].
_E, _IR, _IU, _Q = range(4)
STAYING, AWAY, VISITING = range(3)
# What a shift records by region.
_CONTAGIOUS, _PRESENT, _RISK = range(3)
_STAYS = (LATENT_DAYS, REPORTED_DAYS, UNREPORTED_DAYS, QUARANTINE_DAYS)
_DAY = 0

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
_compiled = jit.cached(nogil=True, **_OPTIONS)
# These allocate nothing, and counting references would take as long as their arithmetic.
_inner = jit.cached(_nrt=False, **_OPTIONS)


@_inner
def _leaving(shared: Array, shift: int) -> tuple[float, float, float, float]:
    """The share of E, Ir, Iu and Q that leaves in a shift."""
    length = SHIFTS[shift]
    return (
        min(length / shared[LATENT_DAYS], 1.0),
        min(length / shared[REPORTED_DAYS], 1.0),
        min(length / shared[UNREPORTED_DAYS], 1.0),
        min(length / shared[QUARANTINE_DAYS], 1.0),
    )


@_inner
def _growth(before: float, after: float) -> float:
    return min(after / before, MOST_GROWTH) if before > 0 else 0.0


@_inner
def _resize(susceptible: Array, ill: Array, home: Places, sizes: Array, heads: Array) -> None:
    """``sizes`` and ``heads`` begin with those of the day before, and then today's."""
    for cell in range(ill.shape[2], len(home)):
        growth = _growth(sizes[0, cell], sizes[1, cell])
        moved = (growth - 1) * susceptible[cell] + sizes[1, cell] - growth * sizes[0, cell]
        susceptible[cell] += moved
        susceptible[home[cell]] -= moved
    for region in range(ill.shape[2]):
        away = _growth(heads[0, AWAY, region], heads[1, AWAY, region])
        visiting = _growth(heads[0, VISITING, region], heads[1, VISITING, region])
        for stage in range(len(ill)):
            ill[stage, STAYING, region] += (1 - away) * ill[stage, AWAY, region]
            ill[stage, AWAY, region] *= away
            ill[stage, VISITING, region] *= visiting


@_inner
def _resize_adjoint(s_bar: Array, ill_bar: Array, home: Places, sizes: Array, heads: Array) -> None:
    for cell in range(ill_bar.shape[2], len(home)):
        growth = _growth(sizes[0, cell], sizes[1, cell])
        s_bar[cell] += (growth - 1) * (s_bar[cell] - s_bar[home[cell]])
    for region in range(ill_bar.shape[2]):
        away = _growth(heads[0, AWAY, region], heads[1, AWAY, region])
        visiting = _growth(heads[0, VISITING, region], heads[1, VISITING, region])
        for stage in range(len(ill_bar)):
            ill_bar[stage, AWAY, region] *= away
            ill_bar[stage, AWAY, region] += (1 - away) * ill_bar[stage, STAYING, region]
            ill_bar[stage, VISITING, region] *= visiting


@_inner
def _mix(ill: Array, shift: int, rates: Any, heads: Array, mixing: Array) -> None:
    """Fill ``mixing``. The quarantined stay at home, and imports arrive by night."""
    (transmission, imports, shared), others = rates, VISITING if shift == _DAY else AWAY
    for r in range(len(transmission)):
        unreported = shared[INFECTIVITY] * (ill[_IU, STAYING, r] + ill[_IU, others, r])
        contagious = ill[_IR, STAYING, r] + ill[_IR, others, r] + unreported
        present = heads[STAYING, r] + heads[others, r] + ill[_Q, AWAY, r] - ill[_Q, others, r]
        mixing[_CONTAGIOUS, r], mixing[_PRESENT, r] = contagious, max(present, 1.0)
        local = transmission[r] * SHIFTS[shift] * contagious / mixing[_PRESENT, r]
        mixing[_RISK, r] = min(local + shift * imports[r], 1.0)


@_inner
def _infect(before: Array, after: Array, risk: Array, places: Any, shift: int, new: Array) -> None:
    """Take the infected from the susceptible, and sum them in ``new``, ``[group, region]``."""
    (work, home), place, regions = places, places[shift], np.uint64(len(risk))
    for r in range(regions):
        new[STAYING, r], new[AWAY, r], new[VISITING, r] = risk[r] * before[r], 0.0, 0.0
        after[r] = before[r] - new[STAYING, r]
    for cell in range(regions, np.uint64(len(home))):
        infected = risk[place[cell]] * before[cell]
        after[cell] = before[cell] - infected
        new[AWAY, home[cell]] += infected
        new[VISITING, work[cell]] += infected


@_inner
def _progress(before: Array, after: Array, new: Array, shared: Array, shift: int) -> None:
    (onset, isolation, recovery, release), reported = _leaving(shared, shift), shared[ASCERTAINMENT]
    for g in range(len(new)):
        for r in range(new.shape[1]):
            onsets, cases = onset * before[_E, g, r], isolation * before[_IR, g, r]
            after[_E, g, r] = before[_E, g, r] + new[g, r] - onsets
            after[_IR, g, r] = before[_IR, g, r] + reported * onsets - cases
            after[_IU, g, r] = (1 - recovery) * before[_IU, g, r] + (1 - reported) * onsets
            after[_Q, g, r] = (1 - release) * before[_Q, g, r] + cases


@_inner
def _forward(rates: Any, layout: Any, records: Any, new: Array, incidence: Array) -> None:
    (transmission, imports, shared), (work, home, spells, sizes, heads) = rates, layout
    susceptible, ill, mixing = records
    for day in range(len(transmission)):
        before = spells[max(day - 1, 0)]
        if before != spells[day]:
            _resize(susceptible[2 * day], ill[2 * day], home, sizes[before:], heads[before:])
        for shift in range(2):
            k, today = 2 * day + shift, (transmission[day], imports[day], shared[day])
            _mix(ill[k], shift, today, heads[spells[day]], mixing[k])
            _infect(susceptible[k], susceptible[k + 1], mixing[k, _RISK], (work, home), shift, new)
            _progress(ill[k], ill[k + 1], new, shared[day], shift)
            isolation = _leaving(shared[day], shift)[_IR]
            for r in range(new.shape[1]):
                reported = ill[k, _IR, STAYING, r] + ill[k, _IR, AWAY, r]
                incidence[CASES, day, r] += isolation * reported
                incidence[INFECTIONS, day, r] += new[STAYING, r] + new[AWAY, r]


@_compiled
def solve(
    seeded: Array,
    transmission: Array,
    imports: Array,
    shared: Array,
    uninfected: Array,
    work: Places,
    home: Places,
    spells: NDArray[np.int64],
    sizes: Array,
    heads: Array,
) -> tuple[Array, Array, Array, Array]:
    """Cases and infections ``[kind, day, region]``, and the three records that ``adjoint`` replays.

    ``seeded`` is E, Ir and Iu among those who stay, and is taken from ``uninfected``. ``spells``
    numbers the runs of days with the same mobility; ``sizes`` is ``[spell, cell]``, and ``heads``
    ``[spell, group, region]``. The records are of the start of each shift, and of the very end.
    """
    (days, regions), shifts = transmission.shape, 2 * len(transmission)
    susceptible, ill = np.empty((shifts + 1, len(home))), np.empty((shifts + 1, 4, 3, regions))
    susceptible[0], ill[0] = uninfected, 0.0
    for stage in range(len(seeded)):
        for r in range(regions):
            ill[0, stage, STAYING, r] = seeded[stage, r]
            susceptible[0, r] -= seeded[stage, r]
    incidence, mixing = np.zeros((2, days, regions)), np.empty((shifts, 3, regions))
    rates, records = (transmission, imports, shared), (susceptible, ill, mixing)
    layout = work, home, spells, sizes, heads
    _forward(rates, layout, records, np.empty((3, regions)), incidence)
    if susceptible[0].min() < 0:
        incidence[:] = np.nan
    return incidence, susceptible, ill, mixing


@_inner
def _progress_adjoint(ill: Array, shared: Array, shift: int, incidence_bar: Any, bars: Any) -> None:
    """The adjoint of ``_progress``, and of the incidences. It fills ``new_bar``."""
    (daily_cases_bar, daily_infections_bar), (bar, new_bar, shared_bar) = incidence_bar, bars
    leaving, reported = _leaving(shared, shift), shared[ASCERTAINMENT]
    onset, isolation, recovery, release = leaving
    onset_bar = isolation_bar = recovery_bar = release_bar = reported_bar = 0.0
    for g in range(len(new_bar)):
        is_resident = 0.0 if g == VISITING else 1.0
        for r in range(new_bar.shape[1]):
            new_bar[g, r] = bar[_E, g, r] + is_resident * daily_infections_bar[r]
            split_bar = bar[_IR, g, r] - bar[_IU, g, r]
            onsets_bar = reported * split_bar + bar[_IU, g, r] - bar[_E, g, r]
            cases_bar = bar[_Q, g, r] - bar[_IR, g, r] + is_resident * daily_cases_bar[r]
            onset_bar += onsets_bar * ill[_E, g, r]
            reported_bar += split_bar * ill[_E, g, r]
            isolation_bar += cases_bar * ill[_IR, g, r]
            recovery_bar -= bar[_IU, g, r] * ill[_IU, g, r]
            release_bar -= bar[_Q, g, r] * ill[_Q, g, r]
            bar[_E, g, r] += onset * onsets_bar
            bar[_IR, g, r] += isolation * cases_bar
            bar[_IU, g, r] *= 1 - recovery
            bar[_Q, g, r] *= 1 - release
    shared_bar[ASCERTAINMENT] += onset * reported_bar
    leaving_bar = onset_bar, isolation_bar, recovery_bar, release_bar
    for k in range(len(_STAYS)):
        if leaving[k] < 1:
            shared_bar[_STAYS[k]] -= leaving_bar[k] * leaving[k] / shared[_STAYS[k]]


@_inner
def _infect_adjoint(susceptible: Array, risk: Array, places: Any, shift: int, bars: Any) -> None:
    """The adjoint of ``_infect``. It fills ``risk_bar``."""
    (work, home), place, regions = places, places[shift], np.uint64(len(risk))
    s_bar, new_bar, risk_bar = bars
    for r in range(regions):
        infected_bar = new_bar[STAYING, r] - s_bar[r]
        risk_bar[r] = infected_bar * susceptible[r]
        s_bar[r] += infected_bar * risk[r]
    for cell in range(regions, np.uint64(len(home))):
        infected_bar = new_bar[AWAY, home[cell]] + new_bar[VISITING, work[cell]] - s_bar[cell]
        risk_bar[place[cell]] += infected_bar * susceptible[cell]
        s_bar[cell] += infected_bar * risk[place[cell]]


@_inner
def _mix_adjoint(
    ill: Array, shift: int, rates: Any, mixing: Array, risk_bar: Array, bars: Any
) -> None:
    (transmission, shared), others = rates, VISITING if shift == _DAY else AWAY
    bar, transmission_bar, imports_bar, shared_bar = bars
    for r in range(len(transmission)):
        uncapped_bar = risk_bar[r] if mixing[_RISK, r] < 1 else 0.0
        per_contact = uncapped_bar * SHIFTS[shift] / mixing[_PRESENT, r]
        contagious_bar = per_contact * transmission[r]
        present_bar = -contagious_bar * mixing[_CONTAGIOUS, r] / mixing[_PRESENT, r]
        imports_bar[r] += shift * uncapped_bar
        transmission_bar[r] += per_contact * mixing[_CONTAGIOUS, r]
        for g in (STAYING, others):
            bar[_IR, g, r] += contagious_bar
            bar[_IU, g, r] += contagious_bar * shared[INFECTIVITY]
            shared_bar[INFECTIVITY] += contagious_bar * ill[_IU, g, r]
        bar[_Q, AWAY, r] += present_bar
        bar[_Q, others, r] -= present_bar


@_inner
def _backward(incidence_bar: Array, records: Any, rates: Any, layout: Any, bars: Any) -> None:
    (susceptible, ill, mixing), (transmission, shared) = records, rates
    work, home, spells, sizes, heads = layout
    s_bar, ill_bar, new_bar, risk_bar, transmission_bar, imports_bar, shared_bar = bars
    for day in range(len(transmission) - 1, -1, -1):
        today_bar = incidence_bar[CASES, day], incidence_bar[INFECTIONS, day]
        for shift in range(1, -1, -1):
            k, today = 2 * day + shift, (transmission[day], shared[day])
            _progress_adjoint(
                ill[k], shared[day], shift, today_bar, (ill_bar, new_bar, shared_bar[day])
            )
            risk = mixing[k, _RISK]
            _infect_adjoint(susceptible[k], risk, (work, home), shift, (s_bar, new_bar, risk_bar))
            rates_bar = ill_bar, transmission_bar[day], imports_bar[day], shared_bar[day]
            _mix_adjoint(ill[k], shift, today, mixing[k], risk_bar, rates_bar)
        before = spells[max(day - 1, 0)]
        if before != spells[day]:
            _resize_adjoint(s_bar, ill_bar, home, sizes[before:], heads[before:])


@_compiled
def adjoint(
    incidence_bar: Array, records: Any, rates: Any, layout: Any
) -> tuple[Array, Array, Array, Array]:
    """The gradient of ``sum(incidence_bar * incidence)`` by the first four of ``solve``."""
    (days, regions), cells = rates[0].shape, len(layout[0])
    s_bar, ill_bar = np.zeros(cells), np.zeros((4, 3, regions))
    rates_bar = np.zeros((days, regions)), np.zeros((days, regions)), np.zeros(rates[1].shape)
    bars = (s_bar, ill_bar, np.empty((3, regions)), np.empty(regions), *rates_bar)
    _backward(incidence_bar, records, rates, layout, bars)
    seeded_bar = np.empty((3, regions))
    for stage in range(3):
        for r in range(regions):
            seeded_bar[stage, r] = ill_bar[stage, STAYING, r] - s_bar[r]
    return seeded_bar, rates_bar[0], rates_bar[1], rates_bar[2]
