"""A PyMC model's log density and gradient as one numba function of a point and the counts.

The counts are an argument, so other data of the same shape need no compiling. That makes hundreds
of fits affordable, as in simulation-based calibration or a backtest.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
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

# The inputs, graph and function of recent models. Even with a warm disk cache, rewriting a graph
# takes seconds.
_recent: deque[tuple[list[Any], Any, Any]] = deque(maxlen=6)


class LogDensity:
    """Call it with a point of ``vector`` to get the log posterior density and its gradient.

    ``function(point, counts)`` is the compiled code. ``model`` is left without its data.
    """

    def __init__(self, model: pm.Model, vector: ParameterVector) -> None:
        observed = [model.rvs_to_values[variable] for variable in model.observed_RVs]
        counts = np.concatenate([np.ravel(one.data) for one in observed]).astype(float)
        argument, first = pt.tensor("counts", dtype="float64", shape=counts.shape), 0
        for variable, one in zip(model.observed_RVs, observed, strict=True):
            part = argument[first : (first := first + one.data.size)].reshape(one.data.shape)
            model.rvs_to_values[variable] = part.astype(one.dtype)
        lengths = {length: pt.constant(length.get_value()) for length in model.dim_lengths.values()}
        graph = clone_replace(model.logp(), lengths)
        inputs = [*(model.rvs_to_values[model[name]] for name in vector.variables), argument]
        self.vector, self.counts = vector, counts
        self.function = _function_of(inputs, graph, vector, counts)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, slope = self.function(np.array(point), self.counts)
        except ArithmeticError:
            return -np.inf, np.full(len(point), np.nan)
        return (float(value) if np.isfinite(slope.sum() + value) else -np.inf), slope


def _function_of(inputs: list[Any], graph: Any, vector: ParameterVector, counts: np.ndarray) -> Any:
    """The function of a recent model with the same graph, or else a newly compiled one."""
    for known_inputs, known_graph, function in list(_recent):
        has_same_types = [one.type for one in inputs] == [one.type for one in known_inputs]
        if has_same_types and equal_computations([graph], [known_graph], inputs, known_inputs):
            return function
    with compiling():
        function = _compile(inputs, clone_replace(graph), vector).vm.jit_fn
        function(np.zeros(vector.size), counts)
    _recent.append((inputs, graph, function))
    return function


@contextmanager
def compiling() -> Iterator[None]:
    """Let one process compile at a time, because numba's cache is not safe for two writers."""
    folder = cache_folder("kernels")
    folder.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(folder / "graph.lock"), jit.mending_other_caches():
        yield


def _compile(inputs: list[Any], log_density: Any, vector: ParameterVector) -> Any:
    *variables, counts = inputs
    # Transforms keep every parameter in range, so PyMC's run-time checks are not needed.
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
