"""The contract between models and methods.

A ``ModelSpec`` is a model without data. Binding it to data gives a ``BoundModel``, which has
variables and can simulate. It may also have these capabilities, which a method asks for by name:

- ``likelihood``: the density of the data, given all the variables.
- ``gradient``: the same density as a PyMC model.
- ``markov``: a state that moves forward one day at a time.
- ``adjustable``: such a state, on a scale on which a Kalman filter may update it.
- ``renewal``: the terms of a renewal equation.

These are two views of one distribution. In the whole-path view (``simulate``, ``likelihood`` and
``gradient``) the steps of a random walk are given with the parameters. In the one-day view
(``markov`` and ``adjustable``) each day's step draws them. A particle filter is, in outline::

    state = bound.markov.initial(values, particles, rng)
    for row in range(bound.timeline.days + 1):
        if row:
            bound.markov.step(state, values, row, rng)
        log_weights = bound.markov.log_likelihood(state, values, row)
        state = take(state, resample(log_weights))
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol, Self

import numpy as np
import pandas as pd

from bayes_kr.core.arrays import Grids, Labelled, Values, draw_count
from bayes_kr.core.markov import Adjustable, Markov
from bayes_kr.core.timeline import DataSeries, Timeline
from bayes_kr.core.variables import Variable
from bayes_kr.errors import InputError

if TYPE_CHECKING:
    import pymc as pm

Capability = Literal["likelihood", "gradient", "markov", "adjustable", "renewal"]
Process = Literal["deterministic", "stochastic"]


class Likelihood(Protocol):
    """Each function takes draws of all the variables, with the draw on the first axis."""

    def expected(self, draws: Values) -> Grids:
        """Each series' expected value."""

    def log_likelihood(self, draws: Values) -> dict[str, np.ndarray]:
        """``[draw, observation]`` for each series, and for each piece of auxiliary evidence."""

    def total_log_likelihood(self, draws: Values) -> np.ndarray:
        """The log likelihood of all the evidence, for each draw."""


class Gradient(Protocol):
    def to_pymc(self) -> "pm.Model": ...


@dataclass(frozen=True)
class RenewalTerms:
    """The terms of a renewal equation, in units of reported cases.

    ``estimated`` names any variable that they depend on. It is then at its prior median.
    """

    imported: np.ndarray
    generation_interval: np.ndarray
    estimated: list[str]


@dataclass(frozen=True)
class Simulation:
    """Simulated data, which are NaN in periods that the simulation failed or has not reached.

    A user's simulator gives its trajectories here, because a second run would be costly.
    """

    data: Grids
    trajectories: Callable[[], dict[str, pd.DataFrame]] = dict


class BoundModel(ABC):
    """A model joined to its data.

    ``variables`` lists each parent before the variables that it scales, and ``coords`` labels their
    dimensions. Draws of a stochastic model also hold a ``PROCESS_SEED`` each.
    """

    series: Sequence[DataSeries]
    timeline: Timeline
    variables: Mapping[str, Variable]
    fixed: Mapping[str, np.ndarray]
    coords: dict[str, Any]
    is_stochastic: bool
    # The number of draws to simulate in one call, which share one stream of observation noise.
    batch_size: int
    # Text that changes with whatever decides a simulation, other than the priors and the data.
    identity: str
    # The ODE solver's steps in a day, or zero if there is no solver.
    steps_per_day = 0
    # The user's function from one data set to the numbers that ABC compares, if there is one.
    summary: Callable[[dict[str, np.ndarray]], Any] | None = None

    @abstractmethod
    def simulate(self, draws: Values, rng: np.random.Generator) -> Generator[Simulation | None]:
        """Simulate data with noise from ``rng``. A simulator may yield longer and longer runs.

        ``None`` means that the simulator gave the run up.
        """

    def derived(self, draws: Values) -> Labelled:
        """Quantities that do not change with time, such as R0."""
        return {}

    def trajectories(self, draws: Values) -> Labelled:
        """Quantities with a value on each row of the timeline, such as Rt."""
        return {}

    def auxiliary_log_likelihood(self, draws: Values) -> np.ndarray:
        """The log likelihood of the evidence outside the series: serosurveys and observed delays.

        It is known even for a stochastic model, given each draw's seed.
        """
        return np.zeros(draw_count(draws))

    def with_steps(self, steps_per_day: int) -> Self:
        """The same model with another solver step, if it has a solver."""
        return self

    def observed_layout(self, series: DataSeries) -> dict[str, Any]:
        """The dimensions of a series' observed cells, and their labels. ArviZ allows no holes."""
        return {f"{series.name}_observation": np.arange(series.is_observed.sum())}

    # A method may use a capability only if it lists it in ``requires``, which ``fit`` checks.

    @property
    def likelihood(self) -> Likelihood:
        raise NotImplementedError

    @property
    def gradient(self) -> Gradient:
        raise NotImplementedError

    @property
    def markov(self) -> Markov:
        raise NotImplementedError

    @property
    def adjustable(self) -> Adjustable:
        raise NotImplementedError

    @property
    def renewal(self) -> RenewalTerms:
        raise NotImplementedError

    # The rest follows from the above, and is the same for every model.

    def predict(self, draws: Values, rng: np.random.Generator) -> Grids:
        """The data at the end of ``simulate``, or nothing if the simulator gave the run up."""
        last = deque(self.simulate(draws, rng), maxlen=1)
        return last[0].data if last and last[0] else {}

    def completed(self, draws: Values, *leading: int) -> dict[str, np.ndarray]:
        """The draws with the fixed parameters, which get the ``leading`` axes or the draws' one."""
        leading = leading or (draw_count(draws),)
        fixed = {k: np.broadcast_to(v, (*leading, *v.shape)) for k, v in self.fixed.items()}
        return fixed | dict(draws)

    def prior_medians(self, count: int = 1) -> dict[str, np.ndarray]:
        return {k: np.full((count, *v.shape), v.prior.median) for k, v in self.variables.items()}

    def prior_draws(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        draws: dict[str, np.ndarray] = {}
        for name, variable in self.variables.items():
            draws[name] = variable.prior.scipy.rvs((count, *variable.shape), random_state=rng)
            if variable.scale:
                draws[name] = (draws[name].T * self.completed(draws)[variable.scale]).T
        return draws

    def log_prior(self, draws: Values) -> dict[str, np.ndarray]:
        values, found = self.completed(draws), {}
        for name, variable in self.variables.items():
            scale = values[variable.scale] if variable.scale else 1.0
            found[name] = (variable.prior.scipy.logpdf(values[name].T / scale) - np.log(scale)).T
        return found


class ModelSpec(Protocol):
    """A model before it has data."""

    @property
    def name(self) -> str: ...

    @property
    def process(self) -> Process | None:
        """The process that the user chose. If there is none, the method chooses."""

    def unsupported(self, need: Capability, process: Process) -> str | None:
        """Why the model lacks a capability, as words that follow "because"; or ``None``."""

    def bind(self, data: Any, process: Process, *, for_fitting: bool = True) -> BoundModel:
        """Join the model to data. ``for_fitting`` refuses data too few to estimate anything."""

    def cautions(self) -> list[str]:
        """What the user should know of any fit of this model, whatever the method."""

    def stored(self) -> dict[str, Any]:
        """The model as JSON-ready data, for a run's record."""


def spec_of(model: Any) -> ModelSpec:
    """The specification behind a public ``Model`` or ``Simulator``."""
    try:
        return model._spec()
    except (AttributeError, TypeError):
        raise InputError(
            f"Expected a model such as kr.models.seir(population=...), not {model!r:.60}."
        ) from None
