"""A model's own noise families, as the errors of predictions on a logarithmic scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_kr.core.families import GREATEST_MEAN, Family
from bayes_kr.filters.moment_matching import Evidence, matched_moments, support_points

# Added before taking logarithms, so that no one is a finite distance from someone.
HALF_A_PERSON = 0.5
_GREATEST_LOG = np.log(GREATEST_MEAN / HALF_A_PERSON)


def as_count(logs: np.ndarray) -> np.ndarray:
    return HALF_A_PERSON * (np.exp(np.clip(logs, 0, _GREATEST_LOG)) - 1)


def as_log(counts: Any) -> np.ndarray:
    # Twice as fast as log1p, whose digits near zero are not needed.
    return np.log(counts / HALF_A_PERSON + 1)


def lift_to_zero(logs: np.ndarray) -> None:
    """Floor each row of members in place, and keep its mean: flooring alone would make people."""
    mean = logs.mean(axis=-1, keepdims=True).clip(0)
    np.maximum(logs, 0, out=logs)
    logs *= mean / np.maximum(logs.mean(axis=-1, keepdims=True), 1e-300)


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
