"""The simulations accepted so far, from every generation, with their importance weights."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Particles:
    """``log_ratios`` compare the prior with the proposal of the generation that drew each."""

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

        That makes the effective size of the whole as large as it can be: the sum of theirs.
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
