"""A PyMC model's log density and gradient as one numba function of a point and the counts.

The counts are an argument, so other data of the same shape need no compiling. That is what makes
hundreds of fits, as in a calibration check or a backtest, affordable.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import filelock
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import clone_replace, rewrite_graph
from pytensor.graph.basic import equal_computations

from bayes_kr import jit
from bayes_kr.core.variables import ParameterVector
from bayes_kr.files import cache_folder


@dataclass
class Gradient:
    """``function(point, counts)`` computes ``log_density``, whose ``inputs`` end in the counts."""

    inputs: list[Any]
    log_density: Any
    function: Any
    entry_points: dict[Any, Any] = field(default_factory=dict)

    def computes(self, inputs: list[Any], log_density: Any) -> bool:
        return [one.type for one in inputs] == [one.type for one in self.inputs] and bool(
            equal_computations([log_density], [self.log_density], inputs, self.inputs)
        )


# Even with the disk cache warm, rewriting a graph takes seconds.
_recent: deque[Gradient] = deque(maxlen=6)


def compiled(model: pm.Model, vector: ParameterVector) -> tuple[Gradient, np.ndarray]:
    """The function and the counts to give it. ``model`` is left without its data."""
    observed = [model.rvs_to_values[variable] for variable in model.observed_RVs]
    counts = np.concatenate([np.ravel(one.data) for one in observed]).astype(float)
    argument, first = pt.tensor("counts", dtype="float64", shape=counts.shape), 0
    for variable, one in zip(model.observed_RVs, observed, strict=True):
        part = argument[first : (first := first + one.data.size)].reshape(one.data.shape)
        model.rvs_to_values[variable] = part.astype(one.dtype)
    lengths = {length: pt.constant(length.get_value()) for length in model.dim_lengths.values()}
    log_density = clone_replace(model.logp(), lengths)
    inputs = [*(model.rvs_to_values[model[name]] for name in vector.variables), argument]
    for known in list(_recent):
        if known.computes(inputs, log_density):
            return known, counts
    with compiling():
        function = _compile(inputs, clone_replace(log_density), vector).vm.jit_fn
        function(np.zeros(vector.size), counts)
    _recent.append(found := Gradient(inputs, log_density, function))
    return found, counts


@contextmanager
def compiling() -> Iterator[None]:
    """numba's cache index is not safe for two writers, so processes take turns."""
    folder = cache_folder("kernels")
    folder.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(folder / "graph.lock"), jit.mending_other_caches():
        yield


def _compile(inputs: list[Any], log_density: Any, vector: ParameterVector) -> Any:
    *variables, counts = inputs
    # Transforms keep every parameter in range, so PyMC's run-time checks are dead weight.
    value: Any = rewrite_graph(
        log_density, include=["canonicalize", "stabilize", "local_remove_check_parameter"]
    )
    slopes: Any = pt.grad(value, variables)
    gradient = pt.concatenate([slope.ravel() for slope in slopes])
    point = pt.tensor("point", dtype="float64", shape=(vector.size,))
    pieces = {
        variable: point[where].reshape(variable.type.shape) if variable.ndim else point[where.start]
        for variable, where in zip(variables, vector.slices.values(), strict=True)
    }
    outputs = clone_replace([value, gradient], pieces)
    return pytensor.function([point, counts], outputs, mode="NUMBA")
