"""A model's own noise families, as the errors of predictions on a logarithmic scale."""

from dataclasses import dataclass

import numpy as np

from bayes_kr.core.families import Family
from bayes_kr.core.markov import as_count
from bayes_kr.filters.moment_matching import Evidence, matched_moments, support_points


@dataclass(frozen=True)
class CountErrors:
    """Each part is some of the observations, with their noise family and its second argument."""

    parts: list[tuple[slice, Family, np.ndarray]]

    def evidence(self, predicted: np.ndarray, observed: np.ndarray) -> Evidence:
        points = support_points(predicted)
        log_likelihood = np.full(points.shape, np.nan)
        with np.errstate(all="ignore"):
            for sites, noise, spread in self.parts:
                found = noise.log_density(observed[sites, None], as_count(points[sites]), spread)
                log_likelihood[sites] = np.where(np.isnan(found), -np.inf, found)
        return matched_moments(points, log_likelihood)

    def simulate(self, predicted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        simulated = np.full(predicted.shape, np.nan)
        for sites, noise, spread in self.parts:
            expected = as_count(predicted[sites])
            simulated[sites] = noise.draw(expected, np.broadcast_to(spread, expected.shape), rng)
        return simulated
