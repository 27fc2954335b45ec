"""All the unknowns as one unconstrained vector, the same one that PyMC's transforms give."""

import math
from collections.abc import Mapping

import numpy as np

from bayes_kr.core.contract import Values, Variable

# Samplers jitter every unconstrained coordinate by up to 1 at the start. A random walk's steps
# are measured in this unit, so that such a start is still a plausible epidemic.
STEP_UNIT = 0.05


class ParameterVector:
    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self.variables = variables
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, variable in variables.items():
            self.slices[name] = slice(self.size, self.size + math.prod(variable.shape))
            self.size = self.slices[name].stop

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Draws by name, from ``[draw, coordinate]``."""
        draws = {}
        for name, variable in self.variables.items():
            free = points[:, self.slices[name]].reshape(len(points), *variable.shape)
            with np.errstate(over="ignore"):
                draws[name] = free * STEP_UNIT if variable.scale else variable.prior.constrain(free)
        return draws

    def unconstrain(self, draws: Values) -> np.ndarray:
        parts = [
            draws[name] / STEP_UNIT if variable.scale else variable.prior.unconstrain(draws[name])
            for name, variable in self.variables.items()
        ]
        return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)

    def coordinates(self, names: list[str]) -> np.ndarray:
        """The positions in the vector of the named unknowns."""
        positions = np.arange(self.size)
        return np.concatenate([positions[:0], *(positions[self.slices[name]] for name in names)])
