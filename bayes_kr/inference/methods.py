"""The registry of inference methods: what each one needs, and its settings.

The command line makes its flags from this module, so it imports nothing heavy.
"""

import math
import os
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from bayes_kr.errors import InputError
from bayes_kr.inference.contract import Method, setting, unrecorded

METHODS: dict[str, type[Method]] = {}
DEFAULT_METHOD = "nuts"
# The methods that a comparison runs unless it is told which.
USUALLY_COMPARED = ("nuts", "eakf", "abc", "least-squares")
_SOLVER_STEPS = "Steps of the ODE solver in a day (default: chosen by the method)."


def register[M: type[Method]](method: M) -> M:
    METHODS[method.name] = method
    return method


def method_named(name: Any) -> type[Method]:
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"Unknown method {name!r}; use one of {', '.join(METHODS)}.")
    return METHODS[name]


def setting_names(name: str) -> list[str]:
    return [one.name for one in fields(method_named(name))]


def configured(name: str, settings: dict[str, Any]) -> Method:
    known = setting_names(name)
    if unknown := sorted(settings.keys() - set(known)):
        raise InputError(f"{name} has no setting {unknown[0]!r}; it has {', '.join(known)}.")
    return method_named(name)(**settings)


def _validate_positive(method: Method, *names: str) -> None:
    for name in names:
        if not (isinstance(value := getattr(method, name), Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} must be a positive number, not {value!r}.")


@register
@dataclass(frozen=True)
class Nuts(Method):
    """After a failed check it samples again, with a finer solver, shorter steps or more draws."""

    name, label, requires = "nuts", "NUTS", ("likelihood", "gradient")
    implementation = "bayes_kr.inference.nuts.method"

    chains: int = setting(4, "N", "The number of chains.", least=1)
    draws: int = setting(1000, "N", "Draws kept from each chain.", least=10)
    tune: int = setting(500, "N", "Warm-up draws of each chain.", least=10)
    target_accept: float = setting(
        0.95, "P", "The acceptance rate to aim at. Nearer 1 is slower, with fewer divergences."
    )
    steps_per_day: int | None = setting(None, "N", _SOLVER_STEPS, least=1)
    retries: int = setting(2, "N", "How often to sample again after a failed check.", least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.target_accept, Real) and 0 < self.target_accept < 1):
            raise InputError(f"target_accept must be between 0 and 1, not {self.target_accept!r}.")


@register
@dataclass(frozen=True)
class LeastSquares(Method):
    """``cumulative`` applies to incidences. An observed size is always fitted as it is."""

    name, label, requires = "least-squares", "least squares", ("likelihood",)
    implementation = "bayes_kr.inference.least_squares"

    cumulative: bool = True
    starts: int = setting(12, least=3)
    steps_per_day: int | None = setting(None, "N", _SOLVER_STEPS, least=1)


@register
@dataclass(frozen=True)
class Cori(Method):
    """Each estimate is dated by the last day of its window. The defaults are EpiEstim's."""

    name, label, requires = "cori", "Cori's method", ("renewal",)
    implementation = "bayes_kr.inference.cori"

    window: int = setting(7, "DAYS", "The days over which Rt is taken to be constant.", least=1)
    prior_mean: float = setting(5.0, "R", "The mean of the gamma prior for Rt.")
    prior_sd: float = setting(5.0, "R", "The standard deviation of that prior.")

    def __post_init__(self) -> None:
        super().__post_init__()
        _validate_positive(self, "prior_mean", "prior_sd")


@register
@dataclass(frozen=True)
class Eakf(Method):
    """A setting left as None follows the model's own setting, ``default`` or ``published``.

    ``paths`` is the number of members whose trajectories are kept. ``resume`` is an earlier result
    or its folder, which the filter continues with newer counts.
    """

    name, label, requires = "eakf", "the EAKF", ("adjustable",)
    default_process = "stochastic"
    implementation = "bayes_kr.inference.eakf.method"

    members: int = setting(300, "N", "Members of an ensemble.", least=20)
    runs: int = setting(4, "N", "Independent ensembles.", least=1)
    lag: int | None = setting(
        None, "DAYS", "The days that the smoother revises (default 21).", least=0
    )
    inflation: float | None = setting(
        None, "X", "A daily factor on the spread of the rates (default 1)."
    )
    adaptation: float | None = setting(
        None, "X", "The rate at which inflation adapts; try 0.05 (default 0)."
    )
    reprobing: float | None = None
    paths: int | None = setting(None, least=10)
    resume: Any = unrecorded()

    def __post_init__(self) -> None:
        super().__post_init__()
        ranges = {"inflation": (1, 2), "adaptation": (0, 1), "reprobing": (0, 1)}
        for name, (low, high) in ranges.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | float) and low <= value <= high):
                raise InputError(f"{name} must be between {low} and {high}, not {value!r}.")


@register
@dataclass(frozen=True)
class Abc(Method):
    """The budget is ``simulations``, ``minutes``, or whichever of the two ends first."""

    name, label = "abc", "ABC"
    implementation = "bayes_kr.inference.abc.method"

    simulations: int | None = setting(
        None,
        "N",
        "The number of simulations (default 200,000; 50,000 for a stochastic model, and 10,000 "
        "for a simulator).",
        least=20,
    )
    minutes: float | None = setting(None, "M", "Stop simulating after so many minutes.")
    ess: int = setting(400, "N", "The effective sample size to reach.", least=20)
    adjust: bool = setting(False, "", "Report the regression-adjusted posterior.")
    predictions: int | None = setting(
        None,
        "N",
        "Simulations for the predictive bands (default 1000; 400 for a simulator).",
        least=20,
    )
    steps_per_day: int | None = setting(None, "N", _SOLVER_STEPS, least=1)
    checkpoint: str | os.PathLike[str] | None = unrecorded()
    scheduler: str | None = unrecorded()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.minutes is not None:
            _validate_positive(self, "minutes")
        if type(self.adjust).__name__ != "bool":  # Python's or NumPy's
            raise InputError(f"adjust must be True or False, not {self.adjust!r}.")
