"""The unknowns as normal scores: one vector whose prior is a standard normal.

Proposals and regressions work there, so they never leave a prior's support, and a random walk's
steps are independent of their size.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from bayes_kr.core.variables import ParameterVector, Variable

# Beyond this a tail probability underflows.
_FARTHEST = 37.0
# Some quantile functions, such as the beta's, fail sooner, but none as soon as this.
_SAFE = 8.0


class Scores:
    def __init__(
        self, variables: Mapping[str, Variable], fixed: Mapping[str, Any], coords: Mapping[str, Any]
    ) -> None:
        vector = ParameterVector(variables)
        self.variables, self.size = variables, vector.size
        self._slices, self._fixed = vector.slices, fixed
        self.labels = [
            f"{name}[{', '.join(str(label).removesuffix(' 00:00:00') for label in where)}]"
            if where
            else name
            for name, variable in variables.items()
            for where in itertools.product(*(coords[dim] for dim in variable.dims))
        ]
        # All but a walk's steps and the weekday contrasts, which mean little one by one.
        self.main = vector.coordinates([k for k, u in variables.items() if u.is_main])

    def values(self, points: np.ndarray) -> np.ndarray:
        """``[draw, coordinate]`` in the parameters' own units."""
        points = np.clip(points, -_FARTHEST, _FARTHEST)
        values = np.empty_like(points)
        for name, variable in self.variables.items():
            own, prior = points[:, self._slices[name]], variable.prior.scipy
            found = _quantiles(prior, own)
            if (failed := ~np.isfinite(found)).any():
                found[failed] = _quantiles(prior, np.clip(own[failed], -_SAFE, _SAFE))
            values[:, self._slices[name]] = found
        for name, variable in self.variables.items():
            if scale := variable.scale:
                size = (
                    values[:, self._slices[scale]] if scale in self._slices else self._fixed[scale]
                )
                values[:, self._slices[name]] *= size
        return values

    def by_name(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: values[:, self._slices[name]].reshape(len(values), *variable.shape)
            for name, variable in self.variables.items()
        }


def _quantiles(prior: Any, scores: np.ndarray) -> np.ndarray:
    """Each half from its own tail, where the probability keeps its digits."""
    tail, is_low, found = special.ndtr(-np.abs(scores)), scores < 0, np.empty_like(scores)
    found[is_low], found[~is_low] = prior.ppf(tail[is_low]), prior.isf(tail[~is_low])
    return found
