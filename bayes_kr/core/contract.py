"""What inference needs from a model. The compartment declaration is one implementation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from bayes_kr.core.backends import Backend
from bayes_kr.core.priors import Prior

if TYPE_CHECKING:
    from bayes_kr.models.bound_model import BoundModel

# Arrays by name. NumPy arrays have a leading axis of draws; PyTensor variables do not.
Values = Mapping[str, Any]
# Arrays by name, each with the names of its dimensions after the draw.
Labelled = dict[str, tuple[tuple[str, ...], np.ndarray]]

PROCESS_SEED = "process_seed"


@dataclass(frozen=True)
class Variable:
    """Something to estimate. With ``scale``, it is that parameter times a standard normal.

    Such are the steps of a random walk, which starts from the parameter ``origin``, if from one.
    """

    prior: Prior
    dims: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    scale: str | None = None
    describes_noise: bool = False
    origin: str | None = None


def noise_levels(variables: Mapping[str, Variable]) -> list[str]:
    """The dispersions and the walks' step sizes, none of which moves the expected curve."""
    scales = {variable.scale for variable in variables.values()}
    return [name for name, u in variables.items() if u.describes_noise or name in scales]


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

    @property
    def day_of_row(self) -> np.ndarray:
        """The day whose inputs each row is read with. The initial state takes the first day's."""
        return np.maximum(np.arange(self.days + 1) - 1, 0)

    def row(self, date: pd.Timestamp) -> int:
        return int((date - self.origin).days) + self.lead


@dataclass(frozen=True)
class Survey:
    """A test for past infection, in a sample of all regions, spread evenly over these rows."""

    first_row: int
    last_row: int
    tested: int
    positive: int
    population: float

    def expected(self, infections: Any, xp: Any) -> Any:
        """The expected number of positives, from daily infections ``[..., row, region]``."""
        so_far = xp.cumsum(infections.sum(axis=-1), axis=-1)[
            ..., self.first_row : self.last_row + 1
        ]
        return self.tested * so_far.mean(axis=-1) / self.population


class Process(Protocol):
    """An epidemic laid on a timeline, before any reporting or noise."""

    timeline: Timeline
    # The trajectories that count people.
    compartments: tuple[str, ...]
    variables: dict[str, Variable]
    fixed: dict[str, np.ndarray]
    coords: dict[str, Any]
    # Zero if there is no solver.
    steps_per_day: int
    # If so, it has no gradient, and each draw needs a whole number ``PROCESS_SEED``.
    is_stochastic: bool
    survey: Survey | None

    def signals(self, values: Values, backend: Backend) -> dict[str, Any]:
        """What each observation measures, ``[..., row, region]``; differentiable in PyTensor."""

    def derived(self, values: Values) -> Labelled:
        """Quantities that do not change with time, such as R0."""

    def trajectories(self, values: Values) -> Labelled:
        """Quantities with a value on each row of the timeline, such as Rt."""

    def with_steps(self, steps_per_day: int) -> "Process": ...


class Stepper(Protocol):
    """Moves an ensemble through time. ``people`` is an array of its own design, members last.

    ``totals`` are ``[quantity, region, member]``: the compartments, then anything else it carries.
    ``values`` and ``inputs`` (walks and series by day) have the member first, like draws.
    """

    # Whether births and deaths leave each region's number of people alone.
    is_closed: bool
    is_stochastic: bool

    def rates(self, values: Values, inputs: Values, days: int) -> tuple[np.ndarray, ...]:
        """What ``start`` and ``advance`` need for so many days, each with the member first."""

    def start(
        self, values: Values, rates: Any, rng: np.random.Generator
    ) -> tuple[np.ndarray, Values]:
        """The initial people, and each signal, ``[region, member]``."""

    def advance(
        self, people: np.ndarray, first_day: int, rates: Any, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Change ``people`` in place; return the signals and the totals after each day."""

    def totals(self, people: np.ndarray) -> np.ndarray: ...

    def set_totals(self, people: np.ndarray, totals: np.ndarray, rng: np.random.Generator) -> None:
        """``totals`` are possible ones: not negative, with the same sums, and whole if need be."""

    def paths(
        self, values: Values, inputs: Values, totals: np.ndarray, signals: Values
    ) -> Labelled:
        """Trajectories. Arguments start ``[draw, row]``, as a filter changes parameters too."""


class Fittable(Protocol):
    @property
    def name(self) -> str: ...

    def _bind(self, cases: Any) -> "BoundModel": ...

    def _stored(self) -> dict[str, Any]:
        """The model as JSON-ready data."""
