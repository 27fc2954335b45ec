"""What an observation says about its prediction, as a normal factor that the update can use."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

# A normal distribution with a small weight is mixed into the ensemble, so that an observation
# beyond all the members still moves them.
_TAIL_NODES = np.linspace(-8, 8, 33)
_TAIL_SHARE = 0.02
_TAIL_WEIGHTS = _TAIL_SHARE * np.exp(-(_TAIL_NODES**2) / 2) / np.exp(-(_TAIL_NODES**2) / 2).sum()
# Limits on the factor by which one observation may change the variance of its prediction.
_LEAST_VARIANCE_KEPT, _MOST_VARIANCE_KEPT = 1e-3, 4.0


class Evidence(NamedTuple):
    """A normal factor for each observation, and the log density of that observation.

    ``information`` is the precision times the mean. It is NaN where nothing was observed.
    """

    precision: np.ndarray
    information: np.ndarray
    log_score: np.ndarray


class Errors(Protocol):
    """How observations scatter around predictions, ``[observation, member]``."""

    def evidence(self, predicted: np.ndarray, observed: np.ndarray) -> Evidence: ...

    def simulate(self, predicted: np.ndarray, rng: np.random.Generator) -> np.ndarray: ...


@dataclass(frozen=True)
class NormalErrors:
    variance: np.ndarray

    def evidence(self, predicted: np.ndarray, observed: np.ndarray) -> Evidence:
        total = predicted.var(axis=1, ddof=1) + self.variance
        misfit = (observed - predicted.mean(axis=1)) ** 2 / total
        log_score = -0.5 * (misfit + np.log(2 * np.pi * total))
        return Evidence(1 / self.variance, observed / self.variance, log_score)

    def simulate(self, predicted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return predicted + np.sqrt(self.variance)[:, None] * rng.standard_normal(predicted.shape)


def support_points(predicted: np.ndarray) -> np.ndarray:
    """Where ``matched_moments`` needs the log likelihood: the members, then the tail's nodes."""
    mean, sd = predicted.mean(axis=1, keepdims=True), predicted.std(axis=1, keepdims=True)
    return np.hstack([predicted, mean + sd * _TAIL_NODES])


def matched_moments(points: np.ndarray, log_likelihood: np.ndarray) -> Evidence:
    """The normal factor that gives each prediction the mean and variance of its exact posterior.

    This is one step of expectation propagation. It takes the error's size from the predicted
    count and not from the observed one, which would give low counts too much weight.
    """
    members = points.shape[1] - len(_TAIL_NODES)
    prior = np.concatenate([np.full(members, (1 - _TAIL_SHARE) / members), _TAIL_WEIGHTS])
    mean, variance = points[:, :members].mean(axis=1), points[:, :members].var(axis=1)
    best = log_likelihood.max(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        weights = prior * np.exp(log_likelihood - best)
        total = weights.sum(axis=1)
        offsets = points - mean[:, None]
        shift = (weights * offsets).sum(axis=1) / total
        kept = ((weights * offsets**2).sum(axis=1) / total - shift**2) / variance
        after = variance * np.clip(kept, _LEAST_VARIANCE_KEPT, _MOST_VARIANCE_KEPT)
        precision = 1 / after - 1 / variance
        return Evidence(precision, precision * mean + shift / after, np.log(total) + best[:, 0])
