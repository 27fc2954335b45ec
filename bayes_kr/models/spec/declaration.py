"""A model as plain data. Users write one with ``Model``, and ``format_1`` stores it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_kr.core.priors import Prior
from bayes_kr.models.spec.delays import Delay
from bayes_kr.models.spec.expressions import ByPatch, Expr, names_in, symbol

# The two quantities of a commuting model that appear in none of its flows.
MOBILITY, INITIALLY_IMMUNE = "mobility", "most_initially_immune"


@dataclass(frozen=True)
class Parameter:
    """``given`` is a prior or a fixed value. ``axes`` is 0, 1 if per patch, or 2 for a matrix."""

    given: Prior | np.ndarray
    axes: int = 0


@dataclass(frozen=True)
class Flow:
    """``rate`` people a day move between two compartments. ``None`` is outside the model.

    With a ``lag``, the flow is what ``rate`` was that many days earlier.
    """

    source: str | None
    target: str | None
    rate: Expr
    infection: bool = False
    lag: int = 0

    def __str__(self) -> str:
        return f"{self.source or 'outside'} -> {self.target or 'outside'}"


@dataclass(frozen=True)
class Travel:
    """``matrix[i, j]`` people a day move from patch i to j, drawn evenly from ``compartments``."""

    compartments: tuple[str, ...]
    matrix: str


@dataclass(frozen=True)
class RandomWalk:
    """A positive quantity whose logarithm takes a normal step each ``every`` days.

    ``step_sd`` names the innovation sd. At each step the logarithm also shrinks by the share
    ``reversion``, which draws the quantity towards 1.
    """

    initial: Expr
    step_sd: str
    every: int | None
    per_patch: bool
    usual_days: int = 7
    reversion: float = 0.0

    def days_per_step(self, period_days: int) -> int:
        """By default ``usual_days``, but at least two periods of the data.

        With a step for every observation, a fit could not tell the walk from observation noise.
        """
        return self.every or max(self.usual_days, 2 * period_days)

    def rt_name(self, patches: int) -> str:
        """The trajectory that has one Rt for each of the walk's levels."""
        return "rt" if self.per_patch or patches == 1 else "rt_overall"


@dataclass(frozen=True)
class Covariate:
    """A known input over time. ``values`` is ``[date, patch]``; each holds until the next date."""

    dates: tuple[str, ...]
    values: np.ndarray


@dataclass(frozen=True)
class Observation:
    """What one data series measures: ``fraction`` of the sum of ``flows``, or of ``size``."""

    flows: tuple[Flow, ...]
    size: Expr | None
    fraction: Expr
    noise: str
    dispersion: Expr | None = None
    trials: Expr | None = None
    delay: Delay | None = None
    truncation: Delay | None = None
    weekday: bool = False
    observed_delays: tuple[int, ...] = ()

    @property
    def names(self) -> set[str]:
        """The quantities that it refers to."""
        parts = (self.size, self.fraction, self.dispersion, self.trials)
        delays = [delay for delay in (self.delay, self.truncation) if delay]
        return names_in(*(part for part in parts if part is not None)) | {
            name for delay in delays for name in delay.arguments.values()
        }


@dataclass(frozen=True)
class Renewal:
    """Rt by the renewal equation, in a model whose one flow is its local cases.

    ``imported`` cases infect as local ones do. With a ``seed``, the first day's infections, the
    equation drives the model: there are no compartments, and the flow's rate is Rt itself.
    """

    generation_interval: Delay
    imported: Expr
    seed: Expr | None = None

    @property
    def names(self) -> set[str]:
        parts = [part for part in (self.imported, self.seed) if part is not None]
        return names_in(*parts) | set(self.generation_interval.arguments.values())


@dataclass(frozen=True)
class Serosurvey:
    """Of ``tested`` people, sampled evenly over the dates, ``positive`` had been infected."""

    start: str
    end: str
    tested: int
    positive: int


@dataclass(frozen=True)
class Commuting:
    """Each row of ``journeys`` is a daytime patch, a home patch and their number of commuters.

    The declared flows describe what happens within a patch. They are not compiled, because the
    commuter model has its own kernels.
    """

    journeys: np.ndarray
    is_published: bool = False
    serosurvey: Serosurvey | None = None


@dataclass
class Declaration:
    """All that the statements of a ``Model`` have declared. ``format_1`` must list each field."""

    name: str
    patches: tuple[str, ...] = ()
    start: str | None = None
    compartments: tuple[str, ...] = ()
    parameters: dict[str, Parameter] = field(default_factory=dict)
    derived: dict[str, Expr] = field(default_factory=dict)
    walks: dict[str, RandomWalk] = field(default_factory=dict)
    covariates: dict[str, Covariate] = field(default_factory=dict)
    flows: tuple[Flow, ...] = ()
    travel: tuple[Travel, ...] = ()
    initial: dict[str, Expr] = field(default_factory=dict)
    observations: dict[str, Observation] = field(default_factory=dict)
    renewal: Renewal | None = None
    # The derived quantities that were declared as parameters. They are computed once, before the
    # epidemic starts, and not again when a scenario changes the parameters that they depend on.
    computed: tuple[str, ...] = ()
    commuting: Commuting | None = None
    # "deterministic" or "stochastic". If it is None, the method chooses.
    process: str | None = None

    @property
    def patch_count(self) -> int:
        return max(1, len(self.patches))

    @property
    def tables(self) -> tuple[dict[str, Any], ...]:
        """The tables that define the named quantities, other than compartments."""
        return self.parameters, self.derived, self.walks, self.covariates

    @property
    def quantities(self) -> set[str]:
        """The names that an expression may use."""
        return set(self.compartments).union(*self.tables)

    @property
    def given(self) -> dict[str, Prior | np.ndarray]:
        """Each parameter's prior or fixed value."""
        return {name: parameter.given for name, parameter in self.parameters.items()}

    @property
    def fixed_names(self) -> set[str]:
        return {name for name, given in self.given.items() if not isinstance(given, Prior)}

    @property
    def medians(self) -> dict[str, np.ndarray]:
        """Each parameter's fixed value, or the median of its prior."""
        return {
            k: np.asarray(v.median if isinstance(v, Prior) else v) for k, v in self.given.items()
        }

    def inlined(self, expression: Expr) -> Expr:
        """The expression with every derived quantity replaced by its definition."""
        while found := names_in(expression) & self.derived.keys():
            expression = expression.xreplace({symbol(name): self.derived[name] for name in found})
        return expression

    def is_constant(self, expression: Expr) -> bool:
        """Whether the expression depends on parameters alone, and so not on time."""
        return names_in(self.inlined(expression)) <= self.parameters.keys()

    def is_per_patch(self, expression: Expr) -> bool:
        expression = self.inlined(expression)
        per_patch = {
            *self.compartments,
            *(name for name, parameter in self.parameters.items() if parameter.axes),
            *(name for name, walk in self.walks.items() if walk.per_patch),
            *(name for name, one in self.covariates.items() if one.values.shape[1] > 1),
        }
        return bool(names_in(expression) & per_patch or expression.atoms(ByPatch))

    def names_read_daily(self) -> set[str]:
        """The quantities that the epidemic reads as it runs, and not only at its start."""
        read = [flow.rate for flow in self.flows]
        read += [self.renewal.imported] if self.renewal else []
        for observation in self.observations.values():
            read += [e for e in (observation.fraction, observation.size) if e is not None]
        found = names_in(*read) | {travel.matrix for travel in self.travel}
        found |= {MOBILITY} if self.commuting else set()
        followed = self.derived.keys() - set(self.computed)
        while more := names_in(*(self.derived[name] for name in found & followed)) - found:
            found |= more
        return found

    def names_in_use(self) -> set[str]:
        """The quantities that any part of the model refers to."""
        return names_in(
            *(flow.rate for flow in self.flows),
            *self.initial.values(),
            *self.derived.values(),
            *(walk.initial for walk in self.walks.values()),
        ).union(
            (walk.step_sd for walk in self.walks.values()),
            (travel.matrix for travel in self.travel),
            self.renewal.names if self.renewal else (),
            (MOBILITY, INITIALLY_IMMUNE) if self.commuting else (),
            *(observation.names for observation in self.observations.values()),
        )
