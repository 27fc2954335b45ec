"""A declaration written out patch by patch, as scalar equations over numbered slots.

No user's name survives this step: symbols are ``y3`` (state), ``p3`` (parameter), ``u3`` (daily
input), ``m3`` (a remembered rate) and ``t``. That is what makes it safe to generate code from them.
"""

from collections.abc import Collection
from dataclasses import dataclass

import sympy

from bayes_kr.core.priors import Prior
from bayes_kr.models.latent.time_varying import adjustment_keys, adjustment_size
from bayes_kr.models.spec.declaration import Declaration, Flow
from bayes_kr.models.spec.expressions import TIME, ByPatch, Expr, Mix, symbol


@dataclass(frozen=True)
class Transfer:
    """One flow in one patch, or one compartment's travel between two, by state slot."""

    source: int | None
    target: int | None
    rate: Expr
    infection: bool = False
    travel: bool = False


def _consecutive(sizes: dict[str, int]) -> dict[str, range]:
    slots, used = {}, 0
    for name, size in sizes.items():
        slots[name] = range(used, used + size)
        used += size
    return slots


class Equations:
    """The right-hand side, the initial state and the ``outputs`` that data are compared with.

    Counters follow the compartments in the state. Each adds up one incidence over one day and is
    then cleared, which avoids differencing two large totals.

    Each of the ``adjusted`` quantities is multiplied by one daily input and shifted by another,
    everywhere but in the initial state.
    """

    def __init__(self, declaration: Declaration, adjusted: Collection[str] = ()) -> None:
        self.declaration = declaration
        self.patches = range(declaration.patch_count)
        count = len(self.patches)

        # Estimated parameters come first, so that the gradient is one short block.
        sizes = {name: count**p.axes for name, p in declaration.parameters.items()}
        estimated = {
            n: sizes[n] for n, p in declaration.parameters.items() if isinstance(p.given, Prior)
        } | {n: count ** declaration.is_per_patch(symbol(n)) for n in declaration.computed}
        self.estimated_count = sum(estimated.values())
        self.parameter_slots = _consecutive(estimated | sizes)
        self.input_slots = _consecutive(
            {name: count if walk.per_patch else 1 for name, walk in declaration.walks.items()}
            | {name: series.values.shape[1] for name, series in declaration.covariates.items()}
            | {
                key: adjustment_size(declaration, name)
                for name in adjusted
                for key in adjustment_keys(name)
            }
        )
        self.state_slots = _consecutive(dict.fromkeys(declaration.compartments, count))
        self.state_count = count * len(declaration.compartments)

        self._adjusted: Collection[str] = ()
        self.initial = [
            self.in_patch(declaration.initial.get(name, sympy.S.Zero), patch)
            for name in declaration.compartments
            for patch in self.patches
        ]
        self._adjusted = adjusted
        # Each lagged flow in each patch, with its days and the rate to remember.
        self.remembered = {
            (flow, patch): (flow.lag, self.in_patch(flow.rate, patch))
            for flow in declaration.flows
            for patch in self.patches
            if flow.lag
        }
        self.transfers = [self._transfer(f, k) for f in declaration.flows for k in self.patches]
        self.transfers += self._travel()

        self.counters: list[Expr] = []
        # What each counter adds up: a fraction, and the transfers that it is a fraction of.
        self.counted: list[tuple[Expr, list[int]]] = []
        self.outputs: list[Expr] = []
        self.output_slots: dict[str, slice] = {}
        for name, observed in declaration.observations.items():
            if observed.size is None:
                self._add_incidence(name, observed.flows, observed.fraction)
            else:
                size = observed.fraction * observed.size
                self._add_output(name, [self.in_patch(size, patch) for patch in self.patches])
        if infections := tuple(flow for flow in declaration.flows if flow.infection):
            self._add_incidence("infections", infections, sympy.S.One)
        self.width = self.state_count + len(self.counters)

    def in_patch(self, expression: Expr, patch: int) -> Expr:
        """A declared expression in terms of slots, as it stands in one patch."""
        if expression == TIME or not expression.atoms(sympy.Symbol, ByPatch):
            return expression
        if expression.is_Symbol:
            return self._adjust(expression.name, patch, self._slot(expression.name, patch))
        if isinstance(expression, ByPatch):
            return self.in_patch(expression.args[patch], patch)
        if isinstance(expression, Mix):
            matrix, mixed = expression.args
            terms = [
                self._entry(matrix.name, patch, k) * self.in_patch(mixed, k) for k in self.patches
            ]
            return sympy.Add(*terms)
        return expression.func(*(self.in_patch(part, patch) for part in expression.args))

    def _slot(self, name: str, patch: int) -> Expr:
        if name in self.declaration.derived and name not in self.parameter_slots:
            return self.in_patch(self.declaration.derived[name], patch)
        tables = {"y": self.state_slots, "p": self.parameter_slots, "u": self.input_slots}
        letter, slots = next((key, table[name]) for key, table in tables.items() if name in table)
        return symbol(f"{letter}{slots[patch if len(slots) > 1 else 0]}")

    def _entry(self, matrix: str, row: int, column: int) -> Expr:
        cell = row * len(self.patches) + column
        return self._adjust(matrix, cell, symbol(f"p{self.parameter_slots[matrix][cell]}"))

    def _adjust(self, name: str, cell: int, value: Expr) -> Expr:
        if name not in self._adjusted:
            return value
        scale, shift = (symbol(f"u{self.input_slots[key][cell]}") for key in adjustment_keys(name))
        return value * scale + shift

    def _rate(self, flow: Flow, patch: int) -> Expr:
        if flow.lag:
            return symbol(f"m{list(self.remembered).index((flow, patch))}")
        return self.in_patch(flow.rate, patch)

    def _transfer(self, flow: Flow, patch: int) -> Transfer:
        source, target = (
            None if name is None else self.state_slots[name][patch]
            for name in (flow.source, flow.target)
        )
        return Transfer(source, target, self._rate(flow, patch), flow.infection)

    def _travel(self) -> list[Transfer]:
        transfers = []
        for travel in self.declaration.travel:
            for origin in self.patches:
                mobile = sympy.Add(*(self._slot(name, origin) for name in travel.compartments))
                ends = [end for end in self.patches if end != origin]
                # A patch that is nearly empty can lose no more than everyone in it a day.
                leaving = sympy.Add(*(self._entry(travel.matrix, origin, end) for end in ends))
                mobile = sympy.Max(mobile, leaving)
                for name in travel.compartments:
                    slots, share = self.state_slots[name], self._slot(name, origin) / mobile
                    for end in ends:
                        rate = self._entry(travel.matrix, origin, end) * share
                        transfers.append(Transfer(slots[origin], slots[end], rate, travel=True))
        return transfers

    def _add_incidence(self, name: str, flows: tuple[Flow, ...], fraction: Expr) -> None:
        first = self.state_count + len(self.counters)
        self.counters += [
            self.in_patch(fraction, patch) * sympy.Add(*(self._rate(f, patch) for f in flows))
            for patch in self.patches
        ]
        offsets = [self.declaration.flows.index(flow) * len(self.patches) for flow in flows]
        self.counted += [
            (self.in_patch(fraction, patch), [offset + patch for offset in offsets])
            for patch in self.patches
        ]
        self._add_output(name, [symbol(f"y{first + patch}") for patch in self.patches])

    def _add_output(self, name: str, by_patch: list[Expr]) -> None:
        self.output_slots[name] = slice(len(self.outputs), len(self.outputs) + len(by_patch))
        self.outputs += by_patch
