"""What inference needs from a model. The compartment declaration is one implementation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from bayes_kr.models.backends import Backend
from bayes_kr.models.priors import Prior

if TYPE_CHECKING:
    from bayes_kr.models.problem import Problem

# Arrays by name. NumPy arrays have a leading axis of draws; PyTensor variables do not.
Values = Mapping[str, Any]
# Arrays by name, each with the names of its dimensions after the draw.
Labelled = dict[str, tuple[tuple[str, ...], np.ndarray]]


@dataclass(frozen=True)
class Unknown:
    """Something to estimate. With ``scale``, it is that parameter times a standard normal.

    Such are the steps of a random walk, which starts from the parameter ``origin``, if from one.
    """

    prior: Prior
    dims: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    scale: str | None = None
    describes_noise: bool = False
    origin: str | None = None


@dataclass(frozen=True)
class Timeline:
    """Time 0 is the end of the day ``origin``. Row 0 is the initial state, ``lead`` days earlier.

    ``period_days`` is the spacing of the most frequent data.
    """

    origin: pd.Timestamp
    lead: int
    days: int
    period_days: int = 1

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The date of each row: the initial state's, then each simulated day's."""
        first = self.origin - pd.Timedelta(days=self.lead)
        return pd.date_range(first, periods=self.days + 1, name="date")

    def row(self, date: pd.Timestamp) -> int:
        return int((date - self.origin).days) + self.lead


class Process(Protocol):
    """An epidemic laid on a timeline, before any reporting or noise."""

    timeline: Timeline
    # The trajectories that count people.
    compartments: tuple[str, ...]
    unknowns: dict[str, Unknown]
    fixed: dict[str, np.ndarray]
    coords: dict[str, Any]
    # Zero if there is no solver.
    steps_per_day: int

    def signals(self, values: Values, backend: Backend) -> dict[str, Any]:
        """What each observation measures, ``[..., row, region]``; differentiable in PyTensor."""

    def derived(self, values: Values) -> Labelled:
        """Quantities that do not change with time, such as R0."""

    def trajectories(self, values: Values) -> Labelled:
        """Quantities with a value on each row of the timeline, such as Rt."""

    def with_steps(self, steps_per_day: int) -> "Process": ...


class Fittable(Protocol):
    @property
    def name(self) -> str: ...

    def _bind(self, cases: Any) -> "Problem": ...

    def _stored(self) -> dict[str, Any]:
        """The model as JSON-ready data."""
