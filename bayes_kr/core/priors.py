"""Priors as data, with PyMC's names and arguments and SciPy's arithmetic."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from bayes_kr.core.parser import Call, parse
from bayes_kr.errors import InputError


def _gamma(alpha: float = 0, beta: float = 0, mu: float = 0, sigma: float = 0) -> Any:
    if sigma:
        alpha, beta = (mu / sigma) ** 2, mu / sigma**2
    return stats.gamma(alpha, scale=1 / beta)


def _beta(alpha: float = 0, beta: float = 0, mu: float = 0, sigma: float = 0) -> Any:
    if sigma:
        concentration = mu * (1 - mu) / sigma**2 - 1
        alpha, beta = mu * concentration, (1 - mu) * concentration
    return stats.beta(alpha, beta)


def _truncated_normal(
    mu: float, sigma: float, lower: float = -math.inf, upper: float = math.inf
) -> Any:
    return stats.truncnorm((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma)


_MOMENTS = ("mu", "sigma")
_SHAPES = ("alpha", "beta")
# Family -> (the accepted sets of arguments, the SciPy distribution they give).
FAMILIES: dict[str, tuple[list[tuple[str, ...]], Callable[..., Any]]] = {
    "Normal": ([_MOMENTS], lambda mu, sigma: stats.norm(mu, sigma)),
    "HalfNormal": ([("sigma",)], lambda sigma: stats.halfnorm(scale=sigma)),
    "TruncatedNormal": (
        [(*_MOMENTS, "lower", "upper"), (*_MOMENTS, "lower"), (*_MOMENTS, "upper")],
        _truncated_normal,
    ),
    "LogNormal": ([_MOMENTS], lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu))),
    "Gamma": ([_SHAPES, _MOMENTS], _gamma),
    "InverseGamma": ([_SHAPES], lambda alpha, beta: stats.invgamma(alpha, scale=beta)),
    "Exponential": (
        [("lam",), ("scale",)],
        lambda lam=0, scale=0: stats.expon(0, scale or 1 / lam),
    ),
    "Weibull": ([_SHAPES], lambda alpha, beta: stats.weibull_min(alpha, scale=beta)),
    "Beta": ([_SHAPES, _MOMENTS], _beta),
    "Uniform": ([("lower", "upper")], lambda lower, upper: stats.uniform(lower, upper - lower)),
}


@dataclass(frozen=True)
class Prior:
    """A continuous distribution. Its ``str`` is the text that declares it, digit for digit."""

    family: str
    arguments: dict[str, float]

    def __post_init__(self) -> None:
        try:
            valid = all(map(math.isfinite, self.arguments.values()))
            valid = valid and self.arguments.get("sigma", 1) > 0 and math.isfinite(self.median)
        except ArithmeticError:
            valid = False
        if not valid:
            raise InputError(f"{self.label} is not a valid distribution: check its arguments.")

    @classmethod
    def from_call(cls, call: Call) -> "Prior":
        if call.name not in FAMILIES:
            raise InputError(f"Unknown distribution {call.name}; use one of {', '.join(FAMILIES)}.")
        arguments = call.arguments(FAMILIES[call.name][0])
        if any(isinstance(value, Call) for value in arguments.values()):
            raise InputError(f"The arguments of the prior {call.name} must be numbers.")
        return cls(call.name, arguments)

    def __str__(self) -> str:
        return self._text("")

    @property
    def label(self) -> str:
        """The text with rounded numbers, for people."""
        return self._text(".4g")

    def _text(self, number_format: str) -> str:
        listed = (f"{name}={value:{number_format}}" for name, value in self.arguments.items())
        return f"{self.family}({', '.join(listed)})"

    @cached_property
    def scipy(self) -> Any:
        return FAMILIES[self.family][1](**self.arguments)

    @cached_property
    def median(self) -> float:
        return float(self.scipy.median())

    @cached_property
    def support(self) -> tuple[float, float]:
        # Stated bounds come first: SciPy rebuilds them with rounding error.
        lower, upper = self.scipy.support()
        return float(self.arguments.get("lower", lower)), float(self.arguments.get("upper", upper))

    def constrain(self, free: Any) -> Any:
        """Map the real line onto the support, exactly as PyMC's default transform does."""
        lower, upper = self.support
        if math.isfinite(lower) and math.isfinite(upper):
            return lower + (upper - lower) * special.expit(free)
        if math.isfinite(lower):
            return lower + np.exp(free)
        return upper - np.exp(free) if math.isfinite(upper) else free

    def unconstrain(self, value: Any) -> Any:
        lower, upper = self.support
        if math.isfinite(lower) and math.isfinite(upper):
            return special.logit((value - lower) / (upper - lower))
        if math.isfinite(lower):
            return np.log(value - lower)
        return np.log(upper - value) if math.isfinite(upper) else value


def prior_or_value(given: Any) -> Prior | np.ndarray:
    """Read what a user gave for a parameter: text, a PreliZ distribution, or fixed numbers."""
    if isinstance(given, Prior):
        return given
    if type(given).__module__.startswith("preliz"):
        given = _call_from_preliz(given)
    elif isinstance(given, str):
        given = parse(given)
    if isinstance(given, Call):
        return Prior.from_call(given)
    try:
        value = np.array(given, dtype=float)
    except (TypeError, ValueError):
        value = np.array(np.nan)
    if not np.isfinite(value).all():
        raise InputError(
            f"Expected a prior such as 'LogNormal(0, 0.5)', or finite numbers, but got {given!r}."
        )
    return value


def _call_from_preliz(distribution: Any) -> Call:
    family = type(distribution).__name__
    names = FAMILIES[family][0][0] if family in FAMILIES else ()
    values = {name: getattr(distribution, name, None) for name in names}
    known = {name: float(v) for name, v in values.items() if v is not None and math.isfinite(v)}
    return Call(family, (), known)
