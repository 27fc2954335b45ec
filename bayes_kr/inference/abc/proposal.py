"""Where the next generation looks: a mixture of normals over the normal scores."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_kr.filters.particle import systematic_resampling
from bayes_kr.inference.abc.particles import Particles

_LOCAL_COMPONENTS = 12
_NEIGHBOURS_A_DIMENSION = 8
_WHOLE_SHARE, _WIDE_SHARE = 0.4, 0.08
# The posterior's power in the wide component, which guards the tails.
_WIDE_POWER = 0.15
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Proposal:
    """Component k is ``means[k] + factors[k] @ standard normal``."""

    shares: np.ndarray
    means: np.ndarray
    factors: np.ndarray

    @classmethod
    def prior(cls, size: int) -> "Proposal":
        return cls(np.ones(1), np.zeros((1, size)), np.eye(size)[None])

    @classmethod
    def around(cls, particles: Particles) -> "Proposal":
        """The geometric mean of the posterior and the prior, over the whole and over patches.

        That mean gives the most effective draws for each simulation. It is wider than the
        posterior where the data speak, and is the prior where they do not. The patches follow a
        curved ridge, or separate modes.
        """
        points, weights = particles.points, particles.weights
        whole = _tempered(points, weights, 0.5)
        components = [whole, _tempered(points, weights, _WIDE_POWER)]
        shares = [1 - _WIDE_SHARE, _WIDE_SHARE]
        neighbours = max(len(points) // 4, _NEIGHBOURS_A_DIMENSION * points.shape[1], 20)
        if 2 * neighbours <= len(points):
            whitened = np.linalg.solve(whole[1], points.T).T
            for centre in whitened[systematic_resampling(weights, _LOCAL_COMPONENTS)]:
                near = np.argsort(((whitened - centre) ** 2).sum(axis=1))[:neighbours]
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
    # Far from the prior's centre, the formula would drag the component off the particles.
    pull = (own / precisions - 1) * (mean @ axes)
    reach = 0.5 / np.sqrt(precisions)
    return mean + axes @ np.clip(pull, -reach, reach), axes / np.sqrt(precisions)
