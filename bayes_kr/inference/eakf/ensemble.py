"""What every setting of the filter has in common: its members, and how a run drives them."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_kr import filters
from bayes_kr.core.contract import Labelled, Stepper, Values, noise_levels
from bayes_kr.errors import InputError
from bayes_kr.filters.diagnostics import Cycle
from bayes_kr.inference.eakf.layout import Layout
from bayes_kr.models.bound_model import BoundModel

if TYPE_CHECKING:
    from bayes_kr.inference.eakf.method import Eakf


def dynamics_of(bound: BoundModel) -> Any:
    return getattr(bound.process, "deterministic", bound.process)


def stepper_of(bound: BoundModel) -> Stepper:
    """A filter takes a model that leaves its process open to be stochastic."""
    dynamics = dynamics_of(bound)
    return dynamics.stepper(dynamics.declaration.process != "deterministic")


def by_series(bound: BoundModel, by_row: np.ndarray) -> dict[str, np.ndarray]:
    """``[draw, row, observation]`` as each series' ``[draw, period, region]``."""
    parts = np.split(by_row, len(bound.series), axis=2)
    return {s.name: part[:, s.due_rows] for s, part in zip(bound.series, parts, strict=True)}


class Ensemble(ABC):
    """One run's ensemble. Its first cycle is the timeline's row 0, and each later one a day.

    A cycle's observations are each series' regions in turn. ``layout`` begins with the
    ``recorded`` rows, from which ``paths`` works.
    """

    eakf: filters.Eakf
    people: np.ndarray
    recorded: int
    # Days of later data on which a day's update depends.
    foresight = 0
    aims_at_posterior = True

    def __init__(self, bound: BoundModel, stepper: Stepper, settings: "Eakf", seed: int) -> None:
        self.bound, self.stepper, self.settings, self.seed = bound, stepper, settings, seed
        self.dynamics = dynamics_of(bound)
        self.regions, self.layout = len(bound.coords["region"]), Layout()
        unlearned = noise_levels(bound.variables)
        self.held = {
            name: np.full(variable.shape, variable.prior.median)
            for name, variable in bound.variables.items()
            if name in unlearned
        }
        self.learned = {
            name: variable
            for name, variable in bound.variables.items()
            if name not in unlearned and not variable.scale
        }
        # Values that an update left impossible, and all that it adjusted.
        self.repairs = np.zeros(2, int)

    @abstractmethod
    def cycle(self, row: int) -> Cycle | None: ...

    @abstractmethod
    def parameters(self) -> dict[str, np.ndarray]:
        """The learned parameters now, with the member first."""

    @abstractmethod
    def paths(self, records: np.ndarray) -> Labelled:
        """Trajectories from the recorded rows, ``[row, day, draw]``."""

    @abstractmethod
    def cautions(self) -> list[str]: ...

    def completed(self, parameters: Values, *leading: int) -> dict[str, np.ndarray]:
        known = self.bound.process.fixed | self.held
        return {k: np.broadcast_to(v, (*leading, *v.shape)) for k, v in known.items()} | dict(
            parameters
        )

    def supplied_on(self, day: int) -> dict[str, np.ndarray]:
        return {name: daily[day : day + 1] for name, daily in self.dynamics.covariates.items()}

    def from_prior(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return {
            name: variable.prior.scipy.rvs(
                (self.settings.members, *variable.shape), random_state=rng
            )
            for name, variable in self.learned.items()
        }

    @staticmethod
    def possible_members(is_possible: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each member's own index, or a random other's if it could not be run."""
        if is_possible.mean() < 0.5:
            raise InputError(
                "Most members of the ensemble cannot be run. Check that no initial size is "
                "negative, and that no rate divides by an empty compartment or grows without limit."
            )
        chosen = np.arange(len(is_possible))
        chosen[~is_possible] = rng.choice(chosen[is_possible], (~is_possible).sum())
        return chosen

    def block(self, name: str) -> np.ndarray:
        return self.layout.of(self.eakf.ensemble, name)

    def memory(self) -> dict[str, np.ndarray]:
        return self.eakf._memory() | {"people": self.people.copy(), "repairs": self.repairs.copy()}

    def recall(self, memory: Values) -> None:
        self.eakf._recall(memory)
        self.people[:], self.repairs[:] = memory["people"], memory["repairs"]
