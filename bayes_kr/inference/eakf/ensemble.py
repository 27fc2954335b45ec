"""An ensemble as one matrix, with what the default and the published filter share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from bayes_kr import filters
from bayes_kr.core.arrays import Labelled, Values
from bayes_kr.core.contract import BoundModel
from bayes_kr.core.markov import SHARED, State
from bayes_kr.core.variables import noise_scales
from bayes_kr.filters.diagnostics import Cycle
from bayes_kr.inference.methods import Eakf


class ResumableEakf(filters.Eakf):
    """The plain filter, with access to its state. The public class does not promise that."""

    def dump(self) -> dict[str, np.ndarray]:
        return self._memory()

    def restore(self, dumped: Values) -> None:
        self._recall(dumped)


class Layout:
    """Named blocks of rows in the one matrix that the filter updates."""

    def __init__(self) -> None:
        self._blocks: dict[str, tuple[slice, tuple[int, ...]]] = {}
        self.regions = np.empty(0, int)

    def add(self, name: str, shape: tuple[int, ...], regions: int | np.ndarray) -> None:
        """``regions`` says which region each row belongs to, and broadcasts to ``shape``."""
        first = len(self.regions)
        self._blocks[name] = slice(first, first + math.prod(shape)), shape
        self.regions = np.append(self.regions, np.broadcast_to(regions, shape))

    def of(self, matrix: np.ndarray, name: str) -> np.ndarray:
        """A block of ``[row, ...]`` in its own shape. Writing to it changes the matrix."""
        rows, shape = self._blocks[name]
        return matrix[rows].reshape(*shape, *matrix.shape[1:])

    def by_draw(self, records: np.ndarray, name: str) -> np.ndarray:
        """A block of ``[row, day, draw]``, as ``[draw, day, ...]``."""
        return np.moveaxis(self.of(records, name), (-1, -2), (0, 1))

    def rows(self, names: Iterable[str]) -> np.ndarray:
        every = np.arange(len(self.regions))
        return np.concatenate([every[:0], *(every[self._blocks[name][0]] for name in names)])

    def localisation(self, regions: int) -> sparse.csr_array:
        """A region's observation updates its own rows, and shared ones with weight 1 / regions."""
        rows = np.arange(len(self.regions))
        own, shared = rows[self.regions >= 0], rows[self.regions == SHARED]
        sites = np.concatenate([self.regions[own], np.repeat(np.arange(regions), len(shared))])
        targets = np.concatenate([own, np.tile(shared, regions)])
        weights = np.where(np.arange(len(sites)) < len(own), 1.0, 1 / regions)
        return sparse.csr_array((weights, (sites, targets)), shape=(regions, len(rows)))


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
    days_read_ahead = 0
    # The name of the model's setting that chooses this filter, and the filter's default settings.
    setting: str
    defaults: ClassVar[dict[str, Any]]

    def __init__(self, bound: BoundModel, settings: Eakf, seed: int) -> None:
        self.bound, self.model, self.settings, self.seed = bound, bound.adjustable, settings, seed
        self.regions, self.layout = len(bound.series[0].regions), Layout()
        medians = bound.prior_medians()
        self.held = {name: medians[name][0, ...] for name in noise_scales(bound.variables)}
        self.learned = {k: v for k, v in bound.variables.items() if v.role == "parameter"}
        # The number of values that updates left impossible, and the number that they adjusted.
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
        size = self.settings.members
        return {
            k: v.prior.scipy.rvs((size, *v.shape), random_state=rng)
            for k, v in self.learned.items()
        }

    def stored_settings(self) -> dict[str, Any]:
        """The settings that shape the ensemble, with their defaults filled in."""
        return {k: v for k, v in self.settings.recorded_settings().items() if k != "paths"}

    @property
    def settled_row(self) -> int:
        """The last row that later data cannot change, which is where the state is saved."""
        unsettled = max(series.unsettled_days for series in self.bound.series)
        return max(self.bound.timeline.days - unsettled - self.days_read_ahead, 0)

    def block(self, name: str) -> np.ndarray:
        return self.layout.of(self.eakf.ensemble, name)

    def dump(self) -> dict[str, np.ndarray]:
        own = self.outside | {"repairs": self.repairs}
        return self.eakf.dump() | {name: array.copy() for name, array in own.items()}

    def restore(self, dumped: Values) -> None:
        self.eakf.restore(dumped)
        for name, array in (self.outside | {"repairs": self.repairs}).items():
            array[:] = dumped[name]
