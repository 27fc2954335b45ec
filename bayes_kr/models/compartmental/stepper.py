"""Stepping an ensemble of a declared compartment model, stochastically or by its expected flows."""

from typing import Any, Self

import numpy as np
import sympy

from bayes_kr.core.arrays import Labelled, Values
from bayes_kr.errors import InputError
from bayes_kr.models.compartmental.dynamics import CompartmentDynamics
from bayes_kr.models.compartmental.kernel import euler_multinomial
from bayes_kr.models.compartmental.kernel.codegen import euler_source
from bayes_kr.models.compartmental.kernel.compiled import load_module
from bayes_kr.models.compartmental.lowering import Equations
from bayes_kr.models.latent.stochastic import stochastic_round

_FEWEST_PEOPLE = 2


class CompartmentStepper:
    """``cells`` is ``[quantity, patch, member]``: the compartments, then the queues.

    A lagged flow has a queue with a row for each day, of the people who are due on it.
    """

    def __init__(self, dynamics: CompartmentDynamics, is_stochastic: bool, steps: int = 0) -> None:
        equations = self._equations = dynamics.equations
        self._dynamics, self.is_stochastic = dynamics, is_stochastic
        flows = equations.declaration.flows
        self.is_closed = all(flow.source and flow.target for flow in flows)
        self._patches = len(equations.patches)
        self.quantity_count = len(dynamics.compartments) + sum(flow.lag for flow in flows)
        self._source, self._table = euler_source(equations), _table(equations, steps)

    def with_steps(self, steps_per_day: int) -> Self:
        return type(self)(self._dynamics, self.is_stochastic, steps_per_day)

    @property
    def _functions(self) -> tuple[int, int, int]:
        module = load_module(self._source)
        return module.initial.address, module.rates.address, module.outputs.address

    def rates(self, values: Values, inputs: Values, days: int) -> tuple[np.ndarray, ...]:
        parameters = self._dynamics.parameters_in_slots(values)
        daily = self._dynamics.inputs_in_slots(inputs, len(parameters), days)
        return np.ascontiguousarray(parameters), np.ascontiguousarray(daily)

    def start(
        self, values: Values, rates: Any, rng: np.random.Generator
    ) -> tuple[np.ndarray, Values]:
        equations, members = self._equations, len(rates[0])
        initial, _, outputs = self._functions
        time = -float(self._dynamics.timeline.lead)
        state = np.zeros((members, equations.width))
        parameters, daily = rates
        euler_multinomial.evaluate_each(initial, state.copy(), parameters, daily, time, state)
        sizes = state[:, : equations.state_count].T.reshape(-1, self._patches, members)
        is_possible = (sizes >= 0).all(axis=(0, 1)) & np.isfinite(sizes).all(axis=(0, 1))
        if self.is_stochastic:
            self._validate_people(sizes[..., is_possible])
            sizes = stochastic_round(sizes, rng)
        cells = np.zeros((self.quantity_count, self._patches, members))
        cells[: len(sizes)] = np.where(is_possible, sizes, np.nan)
        state[:, : equations.state_count] = cells[: len(sizes)].reshape(-1, members).T
        measured = np.empty((members, len(equations.outputs)))
        euler_multinomial.evaluate_each(outputs, state, parameters, daily, time, measured)
        return cells, {name: measured.T[slots] for name, slots in equations.output_slots.items()}

    def _validate_people(self, sizes: np.ndarray) -> None:
        if self.is_closed and sizes.size and sizes.sum(axis=(0, 1)).max() < _FEWEST_PEOPLE:
            raise InputError(
                "A stochastic model moves whole people, but this one holds fewer than 2. Give its "
                "sizes in people and not as shares, or use --process deterministic "
                "(model.with_process in Python)."
            )

    def advance(
        self, cells: np.ndarray, first_day: int, rates: Any, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        equations, (members, days, _) = self._equations, rates[1].shape
        outputs = np.empty((days, len(equations.outputs), members))
        totals = np.empty((days, *cells.shape))
        time = float(first_day - self._dynamics.timeline.lead)
        flat = cells.reshape(-1, members), totals.reshape(days, -1, members)
        model = self._functions[1:], self._table, rates[0], rates[1]
        euler_multinomial.advance(*model, time, self.is_stochastic, rng, *flat, outputs)
        return {name: outputs[:, slots] for name, slots in equations.output_slots.items()}, totals

    def totals(self, cells: np.ndarray) -> np.ndarray:
        return cells

    def set_totals(self, cells: np.ndarray, totals: np.ndarray, rng: np.random.Generator) -> None:
        cells[:] = totals

    def paths(
        self, values: Values, inputs: Values, totals: np.ndarray, outputs: Values
    ) -> Labelled:
        draws, rows = totals.shape[:2]
        spanned = max((value.shape[1] for value in values.values()), default=1)
        flat = {
            name: np.broadcast_to(v, (draws, spanned, *v.shape[2:])).reshape(-1, *v.shape[2:])
            for name, v in values.items()
        }
        parameters = self._dynamics.parameters_in_slots(flat).reshape(draws, spanned, -1)
        daily = self._dynamics.inputs_in_slots(inputs, draws, rows)
        states = totals.reshape(draws, rows, -1)[..., : self._equations.state_count]
        return self._dynamics.named_paths(parameters, daily, states, outputs.get("infections"))


def _table(equations: Equations, steps: int) -> euler_multinomial.FlowTable:
    declaration, patches = equations.declaration, len(equations.patches)
    transfers = np.array(
        [
            [-1 if end is None else end for end in (one.source, one.target)] + [0, 0, 0]
            for one in equations.transfers
        ]
    )
    first_slot = equations.state_count
    for position, flow in enumerate(declaration.flows):
        inflows = [f.rate for f in declaration.flows if f.target == flow.source and not f.lag]
        # If the flow is all that entered its source, it is those very people who leave.
        is_same_people = (
            bool(flow.lag) and declaration.inlined(sympy.Add(*inflows) - flow.rate).expand() == 0
        )
        for patch in range(patches if flow.lag else 0):
            transfers[position * patches + patch, 2:] = flow.lag, first_slot + patch, is_same_people
        first_slot += flow.lag * patches
    counted = [(k, one) for k, (_, chosen) in enumerate(equations.counted) for one in chosen]
    links = np.array(counted, np.int64).reshape(-1, 2)
    return euler_multinomial.FlowTable(
        transfers, links, equations.state_count, len(equations.counted), patches, steps
    )
