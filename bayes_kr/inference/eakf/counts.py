"""A model's own noise families, as the errors of predictions on the scale of ``log(1 + count)``."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_kr.filters.evidence import Evidence, matched_moments, support_points
from bayes_kr.models.noise import GREATEST_MEAN, Noise

_GREATEST_LOG = np.log(GREATEST_MEAN)


def as_count(logs: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(logs, 0, _GREATEST_LOG)) - 1


def as_log(counts: Any) -> np.ndarray:
    return np.log(counts + 1)  # twice as fast as log1p, whose digits near zero are not needed


@dataclass(frozen=True)
class CountErrors:
    """Each part is some of the observations, with their noise family and its second argument."""

    parts: list[tuple[slice, Noise, np.ndarray]]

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
