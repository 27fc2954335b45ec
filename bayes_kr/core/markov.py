"""The one-day view of a model, which filters use. ``contract`` shows how.

``values`` hold each member's parameters, with the member first. They are an argument of every
function, because a filter may change them from one day to the next.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from bayes_kr.core.arrays import Labelled, Values
from bayes_kr.core.families import GREATEST_MEAN, Family

# All that a day's step needs from earlier days, as named arrays with the member last.
State = dict[str, np.ndarray]

# In place of a region: a value that belongs to all regions, or one that no observation updates.
SHARED, UNTOUCHED = -1, -2
# Added before taking logarithms, so that a count of zero has a finite logarithm.
HALF_A_PERSON = 0.5
_GREATEST_LOG = np.log(GREATEST_MEAN / HALF_A_PERSON)


def take(state: State, members: np.ndarray) -> State:
    """A state made of the chosen members, as in resampling."""
    return {name: np.take(array, members, axis=-1) for name, array in state.items()}


def as_log(counts: Any) -> np.ndarray:
    """Counts on the scale of an adjustable state. This is twice as fast as ``log1p``."""
    return np.log(counts / HALF_A_PERSON + 1)


def as_count(logs: np.ndarray) -> np.ndarray:
    return HALF_A_PERSON * (np.exp(np.clip(logs, 0, _GREATEST_LOG)) - 1)


@dataclass(frozen=True)
class Prediction:
    """The distribution of one day's observation, and what was observed (NaN if nothing was).

    ``mean`` is ``[region, member]``. ``spread`` is the family's second argument, and broadcasts.
    """

    family: Family
    mean: np.ndarray
    spread: np.ndarray
    observed: np.ndarray

    def log_density(self) -> np.ndarray:
        """Each member's log density; minus infinity if it failed, or cannot give these counts."""
        observed = self.observed[:, None]
        with np.errstate(all="ignore"):
            found = self.family.log_density(observed, self.mean, self.spread)
        # The families put a floor under the mean, for the sake of gradients.
        is_impossible = np.isnan(found) | ((self.mean <= 0) & (observed > 0))
        return np.where(is_impossible, -np.inf, found)[np.isfinite(self.observed)].sum(axis=0)


class Markov(Protocol):
    def initial(self, values: Values, members: int, rng: np.random.Generator) -> State:
        """The state on row 0. A member whose initial sizes are impossible holds NaN."""

    def step(self, state: State, values: Values, row: int, rng: np.random.Generator) -> None:
        """Move the state, in place, from the day before to ``row``.

        The steps of a random walk are drawn, unless ``values`` hold them.
        """

    def predictions(self, state: State, values: Values, row: int) -> dict[str, Prediction]:
        """The series whose periods are complete on this row, and any survey that ends on it."""

    def log_likelihood(self, state: State, values: Values, row: int) -> np.ndarray:
        """Each member's log likelihood of this row's evidence. The rows add up to all of it."""

    def trajectories(self, history: State, values: Values) -> Labelled:
        """Daily quantities. Each array of ``history`` and ``values`` starts ``[draw, row]``."""

    def with_steps(self, steps_per_day: int) -> Self:
        """The same model in so many Euler-multinomial steps a day."""


@dataclass(frozen=True)
class Block:
    """One array of an adjustable state, without its axis of members.

    ``regions`` says which region each value belongs to, and broadcasts to ``shape``.
    """

    shape: tuple[int, ...]
    regions: int | np.ndarray
    # Whether ``trajectories`` needs it, and whether it is the log of a random walk's value.
    is_output: bool = False
    is_walk: bool = False


class Adjustable(Markov, Protocol):
    """Counts are held as logarithms (``as_log``), in which an epidemic's growth is linear.

    A filter may update the arrays in ``blocks``, whose order is part of the stored format.
    """

    blocks: dict[str, Block]
    # The names of the surveys, which ``predictions`` gives after the series.
    surveys: tuple[str, ...]
    # The trajectories that count people, and the number of values that ``repair`` looks at.
    compartments: tuple[str, ...]
    repaired_size: int
    # Whether the user asked for the filter of Suh et al. (2024), which bypasses this interface.
    is_published: bool

    def repair(self, state: State, rng: np.random.Generator) -> int:
        """Make the state possible again after an update, and count the values that were not."""

    def change_since(self, stored: Mapping[str, Any], row: int) -> str | None:
        """What differs from a stored model on the days up to ``row``, if anything does."""
