"""All the unknowns as one unconstrained vector, the same one that PyMC's transforms give."""

import math
from collections.abc import Mapping

import numpy as np

from bayes_kr.core.contract import Unknown, Values

# Samplers jitter every unconstrained coordinate by up to 1 at the start. A random walk's steps
# are measured in this unit, so that such a start is still a plausible epidemic.
STEP_UNIT = 0.05


class Space:
    def __init__(self, unknowns: Mapping[str, Unknown]) -> None:
        self.unknowns = unknowns
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, unknown in unknowns.items():
            self.slices[name] = slice(self.size, self.size + math.prod(unknown.shape))
            self.size = self.slices[name].stop

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Draws by name, from ``[draw, coordinate]``."""
        draws = {}
        for name, unknown in self.unknowns.items():
            free = points[:, self.slices[name]].reshape(len(points), *unknown.shape)
            with np.errstate(over="ignore"):
                draws[name] = free * STEP_UNIT if unknown.scale else unknown.prior.constrain(free)
        return draws

    def unconstrain(self, draws: Values) -> np.ndarray:
        parts = [
            draws[name] / STEP_UNIT if unknown.scale else unknown.prior.unconstrain(draws[name])
            for name, unknown in self.unknowns.items()
        ]
        return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)

    def coordinates(self, names: list[str]) -> np.ndarray:
        """The positions in the vector of the named unknowns."""
        positions = np.arange(self.size)
        return np.concatenate([positions[:0], *(positions[self.slices[name]] for name in names)])
