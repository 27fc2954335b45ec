"""The accepted simulations with their importance weights, and the proposal fitted to them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayes_kr.filters.particle import systematic_resampling

_LOCAL_COMPONENTS = 12
_NEIGHBOURS_PER_DIMENSION = 8
_WHOLE_SHARE, _WIDE_SHARE = 0.4, 0.08
# The posterior's power in the wide component, which covers the tails.
_WIDE_POWER = 0.15
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Particles:
    """The accepted simulations of every generation. ``points`` are their normal scores.

    ``log_ratios`` compare the prior with the proposal of the generation that drew each particle.
    """

    points: np.ndarray
    summaries: np.ndarray
    seeds: np.ndarray
    log_ratios: np.ndarray
    generations: np.ndarray

    @classmethod
    def none(cls, variables: int, summaries: int) -> "Particles":
        whole = np.empty(0, np.int64)
        return cls(np.empty((0, variables)), np.empty((0, summaries)), whole, np.empty(0), whole)

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, rows: Any) -> "Particles":
        return Particles(*(array[rows] for array in self._arrays))

    def __add__(self, other: "Particles") -> "Particles":
        return Particles(*map(np.concatenate, zip(self._arrays, other._arrays, strict=True)))

    @property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        return self.points, self.summaries, self.seeds, self.log_ratios, self.generations

    @cached_property
    def weights(self) -> np.ndarray:
        """Each generation is an importance sample of its own, and counts by its effective size.

        That maximises the effective size of the whole, which is then the sum of their sizes.
        """
        weights = np.empty(len(self))
        for generation in np.unique(self.generations):
            own = self.generations == generation
            ratios = np.exp(self.log_ratios[own] - self.log_ratios[own].max())
            weights[own] = ratios * ratios.sum() / (ratios @ ratios)
        return weights / weights.sum()

    @property
    def ess(self) -> float:
        return float(1 / (self.weights @ self.weights)) if len(self) else 0.0


def moments(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of each column."""
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2)


def quantiles(values: np.ndarray, weights: np.ndarray, levels: list[float]) -> np.ndarray:
    return np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf")


@dataclass(frozen=True, eq=False)
class Proposal:
    """A mixture over the normal scores. Component k is ``means[k] + factors[k] @ N(0, I)``."""

    shares: np.ndarray
    means: np.ndarray
    factors: np.ndarray

    @classmethod
    def prior(cls, size: int) -> "Proposal":
        return cls(np.ones(1), np.zeros((1, size)), np.eye(size)[None])

    @classmethod
    def around(cls, particles: Particles) -> "Proposal":
        """The geometric mean of posterior and prior, fitted to all particles and to local subsets.

        That mean gives the most effective draws for each simulation. It is wider than the
        posterior where the data are informative, and is the prior where they are not. The local
        components follow a curved ridge, or separate modes.
        """
        points, weights = particles.points, particles.weights
        whole = _tempered(points, weights, 0.5)
        components = [whole, _tempered(points, weights, _WIDE_POWER)]
        shares = [1 - _WIDE_SHARE, _WIDE_SHARE]
        neighbours = max(len(points) // 4, _NEIGHBOURS_PER_DIMENSION * points.shape[1], 20)
        if 2 * neighbours <= len(points):
            standardised = np.linalg.solve(whole[1], points.T).T
            for centre in standardised[systematic_resampling(weights, _LOCAL_COMPONENTS)]:
                near = np.argsort(((standardised - centre) ** 2).sum(axis=1))[:neighbours]
                components.append(_tempered(points[near], np.ones(neighbours), 0.5))
            local = (1 - _WHOLE_SHARE - _WIDE_SHARE) / _LOCAL_COMPONENTS
            shares = [_WHOLE_SHARE, _WIDE_SHARE, *[local] * _LOCAL_COMPONENTS]
        means, factors = map(np.array, zip(*components, strict=True))
        return cls(np.array(shares), means, factors)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        points = rng.standard_normal((count, self.means.shape[1]))
        for k, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            points[chosen == k] = mean + points[chosen == k] @ factor.T
        return points

    def log_prior_ratio(self, points: np.ndarray) -> np.ndarray:
        """The logarithm of the prior's density over the proposal's."""
        terms = [
            np.log(share)
            - np.linalg.slogdet(factor)[1]
            - (np.linalg.solve(factor, (points - mean).T) ** 2).sum(axis=0) / 2
            for share, mean, factor in zip(self.shares, self.means, self.factors, strict=True)
        ]
        return np.asarray(-(points**2).sum(axis=1) / 2 - special.logsumexp(terms, axis=0))


def _tempered(points: np.ndarray, weights: np.ndarray, power: float) -> tuple[np.ndarray, ...]:
    """The mean and factor of (a normal fitted to the points)^power * prior^(1 - power)."""
    mean = np.average(points, axis=0, weights=weights)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T, aweights=weights, ddof=0)))
    own = power / np.maximum(variances, _LEAST_VARIANCE)
    precisions = own + 1 - power
    # Far from the prior's centre, the formula would move the component away from the particles.
    pull = (own / precisions - 1) * (mean @ axes)
    reach = 0.5 / np.sqrt(precisions)
    return mean + axes @ np.clip(pull, -reach, reach), axes / np.sqrt(precisions)
