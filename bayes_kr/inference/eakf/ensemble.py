"""What every setting of the filter has in common: its members, and how a run drives them."""

from abc import ABC, abstractmethod

import numpy as np

from bayes_kr import filters
from bayes_kr.core.arrays import Labelled, Values
from bayes_kr.core.contract import BoundModel
from bayes_kr.core.markov import State
from bayes_kr.core.variables import noise_scales
from bayes_kr.filters.diagnostics import Cycle
from bayes_kr.inference.eakf.layout import Layout
from bayes_kr.inference.methods import Eakf


class ResumableEakf(filters.Eakf):
    """The plain filter, with access to its state. The public class does not promise that."""

    def dump(self) -> dict[str, np.ndarray]:
        return self._memory()

    def restore(self, dumped: Values) -> None:
        self._recall(dumped)


def by_series(bound: BoundModel, by_row: np.ndarray) -> dict[str, np.ndarray]:
    """``[draw, row, observation]`` as each series' ``[draw, period, region]``."""
    parts = np.split(by_row, len(bound.series), axis=2)
    return {s.name: part[:, s.due_rows] for s, part in zip(bound.series, parts, strict=True)}


class Ensemble(ABC):
    """One run's ensemble. Its first cycle is the timeline's row 0, and each later one a day.

    A cycle's observations are each series' regions in turn. ``layout`` begins with the
    ``recorded`` rows, from which ``paths`` works.
    """

    eakf: ResumableEakf
    # The model's arrays that are not rows of the filter's matrix.
    outside: State
    recorded: int
    # Days of later data on which a day's update depends.
    foresight = 0
    aims_at_posterior = True

    def __init__(self, bound: BoundModel, settings: Eakf, seed: int) -> None:
        self.bound, self.model, self.settings, self.seed = bound, bound.adjustable, settings, seed
        self.regions, self.layout = len(bound.series[0].regions), Layout()
        unlearned = noise_scales(bound.variables)
        self.held = {
            name: np.full(variable.shape, variable.prior.median)
            for name, variable in bound.variables.items()
            if name in unlearned
        }
        self.learned = {
            name: variable
            for name, variable in bound.variables.items()
            if variable.role == "parameter"
        }
        # Values that an update left impossible, and all that it adjusted.
        self.repairs = np.zeros(2, int)

    @abstractmethod
    def assimilate(self, row: int) -> Cycle | None: ...

    @abstractmethod
    def parameters(self) -> dict[str, np.ndarray]:
        """The learned parameters now, with the member first."""

    @abstractmethod
    def paths(self, records: np.ndarray) -> Labelled:
        """Trajectories from the recorded rows, ``[row, day, draw]``."""

    @abstractmethod
    def cautions(self) -> list[str]: ...

    def completed(self, parameters: Values, *leading: int) -> dict[str, np.ndarray]:
        held = {k: np.broadcast_to(v, (*leading, *v.shape)) for k, v in self.held.items()}
        return self.bound.completed(held | dict(parameters), *leading)

    def from_prior(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return {
            name: variable.prior.scipy.rvs(
                (self.settings.members, *variable.shape), random_state=rng
            )
            for name, variable in self.learned.items()
        }

    def block(self, name: str) -> np.ndarray:
        return self.layout.of(self.eakf.ensemble, name)

    def dump(self) -> dict[str, np.ndarray]:
        own = self.outside | {"repairs": self.repairs}
        return self.eakf.dump() | {name: array.copy() for name, array in own.items()}

    def restore(self, dumped: Values) -> None:
        self.eakf.restore(dumped)
        for name, array in (self.outside | {"repairs": self.repairs}).items():
            array[:] = dumped[name]
