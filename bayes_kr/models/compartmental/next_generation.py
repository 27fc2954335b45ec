"""Reproduction numbers from the next-generation matrix (van den Driessche and Watmough 2002).

F holds the new infections that one person in each infected compartment causes a day, and V how
that person moves on. The reproduction number is the spectral radius of F V^-1. With everyone
susceptible it is R0; at the current state and parameters it is the instantaneous Rt.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy

from bayes_kr.errors import InputError
from bayes_kr.models.compartmental.lowering import Equations, Transfer
from bayes_kr.models.spec.expressions import Expr, evaluate, names_in, symbol

_Entries = dict[tuple[int, int], Expr]


class NextGeneration:
    def __init__(self, equations: Equations) -> None:
        self._patch_count = len(equations.patches)
        _validate_lags(equations)
        infections = [transfer for transfer in equations.transfers if transfer.infection]
        others = [transfer for transfer in equations.transfers if not transfer.infection]
        self._susceptible = {t.source for t in infections if t.source is not None}
        self._entered = {t.target for t in infections if t.target is not None}
        moves = [(t.source, t.target) for t in others if t.source is not None]
        # Where the people infected out of each susceptible compartment can be later on.
        self._fates = {
            source: _reachable(
                {t.target for t in infections if t.source == source and t.target is not None},
                [(t.source, t.target) for t in others if t.source is not None and not t.travel],
                self._susceptible,
            )
            for source in self._susceptible
        }
        self._downstream = _reachable(self._entered, moves, self._susceptible)
        while shed := _shedding(others, self._downstream, self._susceptible):
            moves += shed
            self._downstream = _reachable(self._entered, moves, self._susceptible)

        absent = _zeros(self._downstream)
        infectious = {
            slot
            for slot in self._downstream
            if any(_slope(t.rate, slot, absent) != 0 for t in infections)
        }
        leading_there = _reachable(infectious, [(b, a) for a, b in moves], self._susceptible)
        self._infected = sorted(leading_there & self._downstream)
        self._new = self._entries(infections, into_target_only=True)
        self._local_moves = self._entries(t for t in others if not t.travel)
        self._travel = self._entries(t for t in others if t.travel)
        if not self._new:
            raise InputError(
                "No flow marked infection=True depends on the people it infects, so the model has "
                "no reproduction number. Mark only the flows that are transmission."
            )

    def _entries(self, transfers: Iterable[Transfer], into_target_only: bool = False) -> _Entries:
        """The Jacobian of the net inflow to each infected compartment."""
        position = {slot: k for k, slot in enumerate(self._infected)}
        absent = _zeros(self._infected)
        entries: _Entries = defaultdict(lambda: sympy.S.Zero)
        for transfer in transfers:
            for slot, column in position.items():
                if (slope := _slope(transfer.rate, slot, absent)) == 0:
                    continue
                if transfer.target in position:
                    entries[position[transfer.target], column] += slope
                if transfer.source in position and not into_target_only:
                    entries[position[transfer.source], column] -= slope
        return dict(entries)

    def all_susceptible(self, state: np.ndarray) -> np.ndarray:
        """``state`` with everyone who is or was infected made susceptible again.

        They return to the compartments they can have come from, in proportion to their sizes, so
        that hosts and vectors, or age groups, stay apart.
        """
        result = state.copy()
        for slot in self._downstream:
            origins = [source for source, fates in self._fates.items() if slot in fates]
            shares = np.ones(1)
            if len(origins) != 1:
                shares = state[..., origins] / state[..., origins].sum(axis=-1, keepdims=True)
            result[..., origins] += shares * state[..., [slot]]
            result[..., slot] = 0
        return result

    def numbers(self, slots: Mapping[str, Any], shape: tuple[int, ...]) -> tuple[Any, Any]:
        """The number for each patch alone (last axis), and for the whole, at these slot values."""
        new, local, travel = (
            self._matrix(entries, slots, shape)
            for entries in (self._new, self._local_moves, self._travel)
        )
        patch_of = np.array(self._infected) % self._patch_count
        alone = [
            self._radius(new, -local, np.flatnonzero(patch_of == patch))
            for patch in range(self._patch_count)
        ]
        everything = np.arange(len(self._infected))
        whole = alone[0] if len(alone) == 1 else self._radius(new, -local - travel, everything)
        return np.stack(alone, axis=-1), whole

    def _matrix(self, entries: _Entries, slots: Mapping[str, Any], shape: tuple[int, ...]) -> Any:
        matrix = np.zeros((*shape, len(self._infected), len(self._infected)))
        for (row, column), entry in entries.items():
            matrix[..., row, column] = evaluate(entry, slots)
        return matrix

    def _radius(self, new: np.ndarray, leaving: np.ndarray, kept: np.ndarray) -> np.ndarray:
        # Only compartments that infections enter have a row in F, so the rest add no eigenvalue.
        entry = [k for k, at in enumerate(kept) if self._infected[at] in self._entered]
        if not entry:
            return np.zeros(new.shape[:-2])
        new, leaving = new[..., kept[entry][:, None], kept], leaving[..., kept[:, None], kept]
        usable = np.isfinite(new).all((-2, -1)) & np.isfinite(leaving).all((-2, -1))
        # V is singular when infection never ends, as in an SI model: R is then undefined.
        usable[usable] = np.linalg.det(leaving[usable]) != 0
        generation = new[usable] @ np.linalg.solve(leaving[usable], np.eye(len(kept))[:, entry])
        radius = np.full(usable.shape, np.nan)
        if len(entry) == 1:
            radius[usable] = generation[:, 0, 0]
        else:
            radius[usable] = np.abs(np.linalg.eigvals(generation)).max(axis=-1, initial=0)
        return radius


def _validate_lags(equations: Equations) -> None:
    """V cannot describe a lagged flow of people who are, or are yet to be, infectious."""
    flows = equations.declaration.flows
    if not any(flow.lag for flow in flows):
        return
    moves: list[Any] = [(f.source, f.target) for f in flows if not f.infection]
    sources: Any = {flow.source for flow in flows if flow.infection}
    entered: Any = {flow.target for flow in flows if flow.infection}
    later = _reachable(entered, moves, sources)
    rates = [equations.declaration.inlined(flow.rate) for flow in flows if flow.infection]
    # A compartment that is only in the head count, the denominator, infects no one.
    infectious: Any = later & names_in(*(sympy.numer(sympy.together(rate)) for rate in rates))
    infected: Any = _reachable(infectious, [(b, a) for a, b in moves], sources) & later
    for flow in flows:
        if flow.lag and (flow.infection or {flow.source, flow.target} & infected):
            raise InputError(
                f"The flow {flow} moves infected people with a lag, so R0 cannot be derived. Chain "
                "compartments to narrow their stay, or mark no flow as an infection."
            )


def _zeros(slots: Iterable[int]) -> dict[Expr, Expr]:
    return {symbol(f"y{slot}"): sympy.S.Zero for slot in slots}


def _reachable(start: set[int], edges: list[tuple[Any, Any]], barred: set[int]) -> set[int]:
    found = set(start)
    while more := {b for a, b in edges if a in found and b is not None} - found - barred:
        found |= more
    return found


def _shedding(
    transfers: list[Transfer], infected: set[int], susceptible: set[int]
) -> list[tuple[int, int]]:
    """Links from ``infected`` to the reservoirs that only they feed, such as bacteria in water."""
    absent = _zeros(infected)
    return [
        (slot, t.target)
        for t in transfers
        if t.source is None and t.target is not None and t.target not in infected | susceptible
        for slot in infected
        if t.rate.has(symbol(f"y{slot}")) and t.rate.xreplace(absent) == 0
    ]


def _slope(rate: Expr, slot: int, absent: dict[Expr, Expr]) -> Expr:
    """The derivative by one infected compartment, where few are infected (``absent``).

    Head counts such as ``S + E + I + R`` keep their current value, so that ``beta * S * I / N``
    gives ``beta * S / N`` however N is written.
    """
    person = symbol(f"y{slot}")
    if not rate.has(person):
        return sympy.S.Zero
    if rate == person:
        return sympy.S.One
    if rate.is_Add:
        return sympy.Add(*(_slope(term, slot, absent) for term in rate.args))
    if rate.is_Mul:
        vanishing = [factor for factor in rate.args if _vanishes(factor, absent)]
        if len(vanishing) > 1:
            return sympy.S.Zero
        varying = vanishing or [factor for factor in rate.args if not factor.is_Pow]
        return sympy.Add(*(_slope(factor, slot, absent) * (rate / factor) for factor in varying))
    if rate.func in (sympy.Min, sympy.Max):
        # Arguments that vanish with the infected decide a minimum, but a maximum only if all do.
        small = [argument for argument in rate.args if _vanishes(argument, absent)]
        if not small or (rate.func == sympy.Max and len(small) < len(rate.args)):
            return sympy.S.Zero
        return rate.func(*(_slope(argument, slot, absent) for argument in small))
    return sympy.Add(
        *(
            _partial(rate, position, absent) * _slope(argument, slot, absent)
            for position, argument in enumerate(rate.args)
            if argument.has(person)
        )
    )


def _vanishes(term: Expr, absent: dict[Expr, Expr]) -> bool:
    if term.is_Pow and not term.exp.is_number:
        return _vanishes(term.base, absent)
    return bool(term.xreplace(absent).is_zero)


def _partial(call: Expr, position: int, absent: dict[Expr, Expr]) -> Expr:
    """The derivative by one argument; NaN if it has none there, as ``I**0.9`` has none at 0."""
    inner, arguments = sympy.Dummy(real=True), list(call.args)
    at, arguments[position] = arguments[position].xreplace(absent), inner
    partial = call.func(*arguments).diff(inner).subs(inner, at)
    if partial.has(sympy.zoo, sympy.nan) or partial.xreplace(absent).has(sympy.zoo):
        return sympy.nan
    return partial
