"""Delay distributions, discretised into whole days by double interval censoring.

An event falls anywhere within its day and so does its report, so the probability of a lag of k
days is the density weighted by a triangle on (k - 1, k + 1). Quadrature of that integral needs no
distribution function, which keeps it cheap to differentiate when the parameters are uncertain.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_kr.core.backends import NUMPY, Backend
from bayes_kr.core.priors import Prior
from bayes_kr.models.spec.delays import LONGEST_LAG, Delay

_NEGLECTED_TAIL = 1e-5


class DiscreteDelay:
    """A delay on a range of lags that is long enough for its parameters' priors."""

    def __init__(self, delay: Delay, parameters: Mapping[str, Prior | np.ndarray]) -> None:
        self._delay = delay
        self._fixed: np.ndarray | None = None
        if not delay.family:
            self._fixed = np.array(delay.probabilities)
            self.lags = len(self._fixed)
            self.usual_lags = int(np.searchsorted(self._fixed.cumsum(), 0.99))
            return
        given = {argument: parameters[name] for argument, name in delay.arguments.items()}
        usual, longest = _plausible_quantiles(delay.family, given, [0.99, 1 - _NEGLECTED_TAIL])
        self.usual_lags = int(min(np.ceil(usual), LONGEST_LAG))
        uncertain = any(isinstance(value, Prior) for value in given.values())
        days = int(min(np.ceil(longest), LONGEST_LAG))
        self._nodes, self._weights = _triangle_quadrature(days, order=8 if uncertain else 64)
        self.lags = days + 1
        if not uncertain:
            self._fixed = self._integrate(given, np)

    def probabilities(self, values: Mapping[str, Any], backend: Backend) -> Any:
        """The probability of each lag from 0, on the last axis."""
        if self._fixed is not None:
            return self._fixed
        arguments = {k: values[name][..., None, None] for k, name in self._delay.arguments.items()}
        return self._integrate(arguments, backend.xp)

    def of_path(self, latent: Any, values: Mapping[str, Any], backend: Backend) -> Any:
        """The delayed count on every row of ``latent``, which is ``[..., row, region]``."""
        return backend.convolve(latent, self.probabilities(values, backend))

    def of_recent(self, recent: np.ndarray, values: Mapping[str, Any]) -> np.ndarray:
        """The same on the last days of ``[day, region, member]``, for which it holds every lag."""
        weights = np.atleast_2d(self.probabilities(values, NUMPY)).T[::-1, None]
        days = range(len(recent) - self.lags + 1)
        return np.array([(recent[day : day + self.lags] * weights).sum(0) for day in days])

    def _integrate(self, arguments: Mapping[str, Any], xp: Any) -> Any:
        log_density = _log_density_shape(self._delay.family, arguments, self._nodes, xp)
        density = xp.exp(log_density - log_density.max(axis=(-2, -1), keepdims=True))
        parts = ((density * weights).sum(axis=-1) for weights in self._weights)
        same, later = (
            xp.concatenate([part[..., :1] + part[..., 1:2], part[..., 2:]], axis=-1)
            for part in parts
        )
        none = 0 * same[..., :1]
        mass = xp.concatenate([same, none], axis=-1) + xp.concatenate([none, later], axis=-1)
        return mass / mass.sum(axis=-1, keepdims=True)


def _plausible_quantiles(
    family: str, given: Mapping[str, Prior | np.ndarray], levels: list[float]
) -> np.ndarray:
    """The delay's quantiles, at their largest over the central 95% of each argument's prior."""
    ranges = [
        value.scipy.ppf([0.025, 0.975]) if isinstance(value, Prior) else [float(value)]
        for value in given.values()
    ]
    corners = np.stack(np.meshgrid(*ranges), axis=-1).reshape(-1, len(given))
    delays = [Prior(family, dict(zip(given, corner, strict=True))) for corner in corners]
    return np.max([delay.scipy.ppf(levels) for delay in delays], axis=0)


def _triangle_quadrature(days: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes on (0, days), and their weights in their own day's lag and in the next.

    There is a row for each day, but two for the first.
    """
    points, weights = np.polynomial.legendre.leggauss(order)
    points, weights = (points + 1) / 2, weights / 2
    # The first day is cut finer and warped towards 0, where the density may be infinite.
    nodes = [points**6 / 8, (1 + 7 * points) / 8, *(day + points for day in range(1, days))]
    widths = [weights * 6 * points**5 / 8, weights * 7 / 8, *[weights] * (days - 1)]
    x = np.array(nodes)
    return x, np.array([1 - x % 1, x % 1]) * widths


def _log_density_shape(family: str, given: Mapping[str, Any], x: np.ndarray, xp: Any) -> Any:
    """The log density at ``x``, up to a constant."""
    log_x = np.log(x)
    if family == "LogNormal":
        return -log_x - 0.5 * ((log_x - given["mu"]) / given["sigma"]) ** 2
    if family == "Weibull":
        power = xp.exp(given["alpha"] * (log_x - xp.log(given["beta"])))
        return (given["alpha"] - 1) * log_x - power
    if family == "Exponential":
        return -x * (given["lam"] if "lam" in given else 1 / given["scale"])
    if "mu" in given:
        rate = given["mu"] / given["sigma"] ** 2
        return (given["mu"] * rate - 1) * log_x - rate * x
    return (given["alpha"] - 1) * log_x - given["beta"] * x
