"""The variables as normal scores: one vector whose prior is a standard normal.

Proposals and regressions work on that scale, so they never leave a prior's support, and a random
walk's steps are independent of its innovation sd.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from bayes_kr.core.variables import ParameterVector, Variable

# Beyond this a tail probability underflows.
_FARTHEST = 37.0
# Some quantile functions, such as the beta's, fail before that. None fails within this limit.
_SAFE = 8.0


class NormalScores:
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
        # All coordinates but a walk's steps and the weekday contrasts, which mean little alone.
        self.main = vector.coordinates([k for k, u in variables.items() if u.is_main])

    def values(self, points: np.ndarray) -> np.ndarray:
        """Convert normal scores ``[draw, coordinate]`` to the parameters' own units."""
        points = np.clip(points, -_FARTHEST, _FARTHEST)
        values = np.empty_like(points)
        for name, variable in self.variables.items():
            own, prior = points[:, self._slices[name]], variable.prior.scipy
            found = _quantiles(prior, own)
            if (failed := ~np.isfinite(found)).any():
                found[failed] = _quantiles(prior, np.clip(own[failed], -_SAFE, _SAFE))
            if parent := variable.scale:
                is_fixed = parent not in self._slices
                found *= self._fixed[parent] if is_fixed else values[:, self._slices[parent]]
            values[:, self._slices[name]] = found
        return values

    def by_name(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: values[:, self._slices[name]].reshape(len(values), *variable.shape)
            for name, variable in self.variables.items()
        }


def _quantiles(prior: Any, normal_scores: np.ndarray) -> np.ndarray:
    """The prior's quantiles. Each comes from the nearer tail, whose probability is more precise."""
    tail, is_low, found = (
        special.ndtr(-np.abs(normal_scores)),
        normal_scores < 0,
        np.empty_like(normal_scores),
    )
    found[is_low], found[~is_low] = prior.ppf(tail[is_low]), prior.isf(tail[~is_low])
    return found
