"""A model's random variables, and all of them as one unconstrained vector."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayes_kr.core.arrays import Values
from bayes_kr.core.priors import Prior

# Samplers jitter every unconstrained coordinate by up to 1 at the start. A random walk's steps
# are measured in this unit, so that such a start is still a plausible epidemic.
STEP_UNIT = 0.05


@dataclass(frozen=True)
class Variable:
    """A random variable to estimate, with any number of named dimensions.

    If ``scale`` names another parameter, the variable is that parent times a draw from ``prior``.
    A ``noise_scale`` is a dispersion or the standard deviation of innovations. An ``innovation``
    is the steps of a random walk, and ``origin`` names the walk's initial value if it has one.
    """

    prior: Prior
    dims: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    role: Literal["parameter", "noise_scale", "innovation"] = "parameter"
    scale: str | None = None
    origin: str | None = None

    @property
    def is_innovation(self) -> bool:
        return self.role == "innovation"

    @property
    def is_main(self) -> bool:
        """Whether its values mean something one by one, unlike steps or weekday contrasts."""
        return set(self.dims) <= {"region"}


def noise_scales(variables: Mapping[str, Variable]) -> list[str]:
    """The variables that set the size of noise. None of them moves the expected curve."""
    return [name for name, variable in variables.items() if variable.role == "noise_scale"]


class ParameterVector:
    """The variables as one unconstrained vector, the same one that PyMC's transforms give."""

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
                draws[name] = (
                    free * STEP_UNIT if variable.is_innovation else variable.prior.constrain(free)
                )
        return draws

    def unconstrain(self, draws: Values) -> np.ndarray:
        parts = [
            draws[name] / STEP_UNIT
            if variable.is_innovation
            else variable.prior.unconstrain(draws[name])
            for name, variable in self.variables.items()
        ]
        return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)

    def coordinates(self, names: list[str]) -> np.ndarray:
        """The positions in the vector of the named variables."""
        positions = np.arange(self.size)
        return np.concatenate([positions[:0], *(positions[self.slices[name]] for name in names)])
