"""The commuter model on a timeline, in its deterministic form."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from bayes_kr.core.arrays import Labelled, Values, draw_count
from bayes_kr.core.backends import NUMPY, Backend
from bayes_kr.core.priors import Prior
from bayes_kr.core.timeline import Timeline
from bayes_kr.errors import InputError
from bayes_kr.models.commuting import deterministic
from bayes_kr.models.commuting import network as cells
from bayes_kr.models.commuting.network import COMPARTMENTS, SHARED, Network
from bayes_kr.models.latent.dynamics import Dynamics
from bayes_kr.models.spec.declaration import INITIALLY_IMMUNE, MOBILITY, Declaration
from bayes_kr.models.spec.expressions import symbol

_BY_DAY = ("date", "region")
_RESIDENTS = [deterministic.STAYING, deterministic.AWAY]


class CommuterDynamics(Dynamics):
    def __init__(
        self,
        declaration: Declaration,
        timeline: Timeline,
        regions: list[str],
        adjusted: Collection[str] = (),
    ) -> None:
        super().__init__(declaration, timeline, regions, adjusted)
        assert declaration.commuting is not None
        _validate_unchanged(declaration, adjusted)
        self.is_published = declaration.commuting.is_published
        population = np.rint(self.fixed["population"])
        self.network = Network.of(declaration.commuting.journeys, population)

    def daily_rates(self, values: Values, inputs: Values, days: int, xp: Any) -> tuple[Any, ...]:
        """Transmission and imports a head, ``[..., day, region]``, and the shared rates."""

        def daily(name: str) -> Any:
            return self.by_day(symbol(name), values, inputs, xp) * np.ones((days, 1))

        shared = [daily(name) for name in SHARED]
        for name, rate in zip(SHARED, shared, strict=True):
            if xp is np and rate.shape[-1] > 1 and np.ptp(rate, axis=-1).any():
                raise InputError(f"In the commuter model, all regions share one {name}.")
        everywhere = np.ones(self._patches)
        imports = daily("imported_cases") / (1e6 * shared[cells.ASCERTAINMENT])
        columns = [rate[..., :1] for rate in shared]
        return (
            daily("transmission_rate") * everywhere,
            imports * everywhere,
            xp.concatenate(columns, -1),
        )

    def seeded(self, values: Values, xp: Any) -> Any:
        """The people first in E, Ir and Iu, ``[..., stage, region]``; none of them commutes."""
        nobody = 0 * values["population"]
        sizes = [self.declaration.initial.get(name, sympy.S.Zero) for name in ("E", "Ir", "Iu")]
        stages = [self.constant(size, values, xp) + nobody for size in sizes]
        return xp.stack(stages, axis=-2)

    def mobility(self, values: Values, inputs: Values, days: int) -> np.ndarray:
        return self.by_day(symbol(MOBILITY), values, inputs, np) * np.ones((days, self._patches))

    def _layout(self, mobility: np.ndarray) -> tuple[np.ndarray, ...]:
        """The kernel's arguments from ``uninfected`` on. The immune are at their mean share."""
        network, regions = self.network, self._patches
        is_new = np.append(True, (mobility[1:] != mobility[:-1]).any(axis=1))
        sizes = network.sizes(mobility[is_new])
        homes, works = (place[regions:].astype(int) for place in (network.home, network.work))
        heads = [
            [own[:regions], *(np.bincount(p, own[regions:], regions) for p in (homes, works))]
            for own in sizes
        ]
        uninfected = sizes[0] * (1 - self.fixed[INITIALLY_IMMUNE] / 2)
        spells = np.cumsum(is_new) - 1
        return uninfected, network.work, network.home, spells, sizes, np.array(heads, float)

    @cached_property
    def _usual_layout(self) -> tuple[np.ndarray, ...]:
        return self._layout(self.mobility(self.fixed, self.covariates, self.timeline.days))

    def _solutions(self, values: Values) -> Any:
        """For each draw its incidence, and its susceptible and ill people at each shift."""
        inputs, days = self.daily_inputs(values, np), self.timeline.days
        rates, seeded = self.daily_rates(values, inputs, days, np), self.seeded(values, np)
        mobility = self.mobility(values, inputs, days) if MOBILITY in self._adjusted else None
        for draw in range(draw_count(values)):
            layout = self._usual_layout if mobility is None else self._layout(mobility[draw])
            own = (np.ascontiguousarray(rate[draw]) for rate in (seeded, *rates))
            yield deterministic.solve(*own, *layout)[:3]

    def outputs(self, values: Values, backend: Backend) -> dict[str, Any]:
        xp = backend.xp
        if backend is NUMPY:
            incidence: Any = np.array([solution[0] for solution in self._solutions(values)])
        else:
            from bayes_kr.models.commuting.op import Commute

            rates = self.daily_rates(values, self.daily_inputs(values, xp), self.timeline.days, xp)
            seeded = self.seeded(values, xp)
            incidence = Commute().make_node(seeded, *rates, *self._usual_layout).outputs[0]
        kinds = {"cases": deterministic.CASES, "infections": deterministic.INFECTIONS}
        return {
            name: xp.concatenate([0 * incidence[..., kind, :1, :], incidence[..., kind, :, :]], -2)
            for name, kind in kinds.items()
        }

    def trajectories(self, values: Values) -> Labelled:
        of_home = np.eye(self._patches)[self.network.home]
        solved = [
            (
                new,
                np.hstack([susceptible[::2, None] @ of_home, ill[::2, :, _RESIDENTS].sum(axis=2)]),
            )
            for new, susceptible, ill in self._solutions(values)
        ]
        incidence, totals = (np.array(part) for part in zip(*solved, strict=True))
        rest = np.maximum(self.network.population - totals.sum(axis=2, keepdims=True), 0)
        rows = np.pad(incidence, ((0, 0), (0, 0), (1, 0), (0, 0)))
        day_of_row = self.timeline.day_of_row
        inputs = {k: v[..., day_of_row, :] for k, v in self.daily_inputs(values, np).items()}
        outputs = {"infections": rows[:, deterministic.INFECTIONS]}
        constant = {name: value[:, None] for name, value in values.items() if name not in inputs}
        return self.named_paths(constant, inputs, np.concatenate([totals, rest], axis=2), outputs)

    def named_paths(
        self, values: Values, inputs: Values, totals: np.ndarray, outputs: Values
    ) -> Labelled:
        """Rt is the paper's Re: a region's own number, as if no one commuted."""
        # With a day axis of length 1 after the rows, the rows can stand in for draws.
        by_row = {name: daily[..., None, :] for name, daily in inputs.items()}

        def path(name: str) -> np.ndarray:
            return self.by_day(symbol(name), values, by_row, np)[..., 0, :]

        reported, rate = path("ascertainment"), path("transmission_rate")
        unreported_days = path("unreported_infectivity") * path("unreported_days")
        contagious_days = reported * path("reported_days") + (1 - reported) * unreported_days
        susceptible, population = totals[:, :, cells.S], self.network.population
        immune = totals[:, :1, cells.R] if self.fixed[INITIALLY_IMMUNE] else 0
        found = {name: totals[:, :, k] for k, name in enumerate(COMPARTMENTS)} | {
            "transmission_rate": np.broadcast_to(rate, susceptible.shape),
            "infections": outputs["infections"],
            "ever_infected": population - immune - susceptible,
            "rt": rate * contagious_days * susceptible / population,
        }
        return {name: (_BY_DAY, array) for name, array in found.items()}


def _validate_unchanged(declaration: Declaration, adjusted: Collection[str]) -> None:
    """The kernels know one structure, whatever has been done to the declaration since."""
    if declaration.compartments != COMPARTMENTS or len(declaration.flows) != len(COMPARTMENTS):
        raise InputError("The commuter model cannot take further compartments or flows.")
    if list(declaration.observations) != ["cases"] or declaration.travel:
        raise InputError("The commuter model cannot take further observations, or travel.")
    for name in ("population", MOBILITY, INITIALLY_IMMUNE):
        parameter = declaration.parameters.get(name)
        if parameter and isinstance(parameter.given, Prior):
            raise InputError(f"In the commuter model {name} must be fixed, and not have a prior.")
    for name in (*SHARED, INITIALLY_IMMUNE):
        if declaration.is_per_patch(symbol(name)):
            raise InputError(f"In the commuter model, all regions share one {name}.")
    if "population" in adjusted:
        raise InputError("A scenario cannot change the population of the commuter model.")
