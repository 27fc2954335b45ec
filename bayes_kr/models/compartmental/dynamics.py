"""A declared compartment model on a timeline: from parameter values to solutions."""

import copy
from collections.abc import Collection
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayes_kr.core.arrays import Labelled, Values, draw_count
from bayes_kr.core.backends import NUMPY, Backend
from bayes_kr.core.timeline import Timeline
from bayes_kr.models.compartmental.kernel.compiled import Grid, Kernel
from bayes_kr.models.compartmental.lowering import Equations
from bayes_kr.models.compartmental.next_generation import NextGeneration
from bayes_kr.models.latent.dynamics import Dynamics
from bayes_kr.models.latent.time_varying import Constants
from bayes_kr.models.spec.declaration import Declaration
from bayes_kr.models.spec.expressions import TIME, evaluate, symbol

DEFAULT_STEPS_PER_DAY = 2


class CompartmentDynamics(Dynamics):
    def __init__(
        self,
        declaration: Declaration,
        timeline: Timeline,
        regions: list[str],
        adjusted: Collection[str] = (),
    ) -> None:
        super().__init__(declaration, timeline, regions, adjusted)
        self.steps_per_day = DEFAULT_STEPS_PER_DAY
        self.equations = Equations(declaration, adjusted)
        # Built now, so that a model without a reproduction number is refused before it is fitted.
        infects = any(flow.infection for flow in declaration.flows)
        self.next_generation = NextGeneration(self.equations) if infects else None

    def with_steps(self, steps_per_day: int) -> Self:
        self._kernel  # noqa: B018 - generated once, and shared with the copy
        changed = copy.copy(self)
        changed.steps_per_day = steps_per_day
        return changed

    def without_rt(self) -> Self:
        """A copy whose trajectories leave out Rt, which costs an eigenvalue for each day."""
        changed = copy.copy(self)
        changed.next_generation = None
        return changed

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel.of(self.equations)

    @property
    def _grid(self) -> Grid:
        return Grid(-self.timeline.lead, self.timeline.days, self.steps_per_day)

    def outputs(self, values: Values, backend: Backend) -> dict[str, Any]:
        if backend is NUMPY:
            outputs, _ = self._kernel.solve(self._grid, *self._arrays(values))
        else:
            outputs = self._symbolic_solution(values, backend.xp)
        return {name: outputs[..., slots] for name, slots in self.equations.output_slots.items()}

    def _symbolic_solution(self, values: Values, pt: Any) -> Any:
        from bayes_kr.models.compartmental.kernel.op import Solve

        ordered = list(self.equations.parameter_slots)
        known = self._with_computed(values, pt)
        estimated = [pt.atleast_1d(known[name]) for name in ordered if name not in self.fixed]
        fixed = [np.ravel(values[name]) for name in ordered if name in self.fixed]
        parameters = pt.concatenate([*estimated, np.concatenate([np.empty(0), *fixed])])
        inputs = list(self.daily_inputs(values, pt).values()) or [np.empty((self.timeline.days, 0))]
        solve = Solve(self._kernel, self._grid)
        return solve.make_node(parameters, pt.concatenate(inputs, axis=-1)).outputs[0]

    def _with_computed(self, values: Values, xp: Any) -> dict[str, Any]:
        found, constants = dict(values), Constants(self.declaration, values, xp)
        for name in self.declaration.computed:
            found[name] = constants[name] * np.ones(len(self.equations.parameter_slots[name]))
        return found

    def _arrays(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's two arguments, for every draw."""
        inputs = self.daily_inputs(values, np)
        daily = self.inputs_in_slots(inputs, draw_count(values), self.timeline.days)
        return self.parameters_in_slots(values), daily

    def parameters_in_slots(self, values: Values) -> np.ndarray:
        """``[draw, slot]``."""
        draws, known = draw_count(values), self._with_computed(values, np)
        parameters = [known[name].reshape(draws, -1) for name in self.equations.parameter_slots]
        return np.concatenate([np.empty((draws, 0)), *parameters], axis=-1)

    def inputs_in_slots(self, inputs: Values, draws: int, days: int) -> np.ndarray:
        """``[draw, day, slot]``."""
        daily = [
            np.broadcast_to(inputs[name], (draws, days, len(slots)))
            for name, slots in self.equations.input_slots.items()
        ]
        return np.concatenate([np.empty((draws, days, 0)), *daily], axis=-1)

    def derived(self, values: Values) -> Labelled:
        draws, found = draw_count(values), super().derived(values)
        if self.next_generation:
            parameters, inputs = self._arrays(values)
            slots = _slots(p=parameters, u=inputs[:, 0]) | {TIME.name: -self.timeline.lead}
            initial = [np.broadcast_to(evaluate(e, slots), draws) for e in self.equations.initial]
            state = self.next_generation.all_susceptible(np.stack(initial, axis=-1))
            alone, whole = self.next_generation.numbers(slots | _slots(y=state), (draws,))
            found["R0"] = ((), whole)
            if self._patches > 1:
                found["R0_local"] = (("region",), alone)
        return found

    def trajectories(self, values: Values) -> Labelled:
        parameters, inputs = self._arrays(values)
        outputs, states = self._kernel.solve(self._grid, parameters, inputs)
        inputs = inputs[:, self.timeline.day_of_row]
        infections = outputs[..., self.equations.output_slots.get("infections", slice(0))]
        return self.named_paths(parameters[:, None], inputs, states, infections)

    def named_paths(
        self, parameters: np.ndarray, inputs: np.ndarray, states: np.ndarray, infections: Any
    ) -> Labelled:
        """Trajectories from arrays ``[draw, row, slot]``."""
        shape = states.shape[:2]
        slots = _slots(p=parameters, u=inputs, y=states)
        slots[TIME.name] = np.arange(shape[1]) - float(self.timeline.lead)

        found: Labelled = {}
        declared = self.declaration
        varying = [name for name, e in declared.derived.items() if not declared.is_constant(e)]
        for name in (*declared.compartments, *declared.walks, *declared.covariates, *varying):
            in_patches = (self.equations.in_patch(symbol(name), k) for k in range(self._patches))
            by_patch = [np.broadcast_to(evaluate(e, slots), shape) for e in in_patches]
            found[name] = (("date", "region"), np.stack(by_patch, axis=-1))
        if self.next_generation:
            alone, whole = self.next_generation.numbers(slots, shape)
            found |= {
                "infections": (("date", "region"), infections),
                "rt": (("date", "region"), alone),
            }
            if self._patches > 1:
                found["rt_overall"] = (("date",), whole)
        return found


def _slots(**arrays: np.ndarray) -> dict[str, Any]:
    """``p=array`` as ``{"p0": array[..., 0], ...}``, the symbols that equations are written in."""
    return {
        f"{letter}{k}": array[..., k]
        for letter, array in arrays.items()
        for k in range(array.shape[-1])
    }
