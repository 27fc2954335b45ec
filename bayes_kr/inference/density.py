"""A PyMC model's log density and gradient, compiled once and handed to nutpie.

``nutpie.compile_pymc_model`` would also compile functions for starting points and for every
deterministic, and would do part of that afresh in each process. Here NumPy does those jobs, and
the one function that is left is cached on disk.
"""

import hashlib
import inspect
from pathlib import Path
from typing import Any

import filelock
import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba import types
from nutpie.compile_pymc import CompiledPyMCModel
from pytensor.graph import clone_replace, rewrite_graph
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src

from bayes_kr.files import cache_folder
from bayes_kr.inference import bending, overlay, straightening, whitening
from bayes_kr.models.space import Space

# What the sampler moves in. Each has a module whose ``log_density`` reads its ``packed()`` form.
Coordinates = whitening.Whitening | overlay.Overlay | straightening.Straightening

_DOUBLES = types.CPointer(types.float64)
# nutpie reads a positive status as a divergence, and a negative one as fatal.
_ENTRY_POINT = """
def whitened_density(size, z, gradient, value, packed):
    slope = carray(gradient, size)
    value[0] = total = log_density(original, carray(z, size), packed, slope)
    for k in range(size):
        total += slope[k]
    return 0 if isfinite(total) else 3
"""


def _without_exceptions(function: Any) -> Any:
    """NaN in place of an exception, such as a scalar division by zero far out in a tail.

    An exception that left the C function would read as success. numba catches one reliably only
    around a single call like this, and not around inlined code.
    """

    @numba.njit
    def guarded(point: Any) -> Any:
        try:
            return function(point)
        except Exception:
            return np.array(np.nan), np.full(len(point), np.nan)

    return guarded


@numba.cfunc(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr), cache=True)
def _keep_draw(size: Any, kept_size: Any, draw: Any, kept: Any, user_data: Any) -> int:
    for k in range(size):
        kept[k] = draw[k]
    return 0


class Density:
    """Call it with a point of ``space`` for the log posterior density and its gradient."""

    def __init__(self, model: pm.Model, space: Space) -> None:
        self.size = space.size
        self._entry_points: dict[Any, Any] = {}
        with _compiling():
            self._function = _compile(model, space).vm.jit_fn
            self._function(np.zeros(self.size))

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, gradient = self._function(np.array(point))
        except ArithmeticError:
            return -np.inf, np.full(self.size, np.nan)
        return (float(value) if np.isfinite(gradient.sum() + value) else -np.inf), gradient

    def entry_point(self, coordinates: Coordinates) -> Any:
        """The density in such coordinates, as the C function that nutpie calls."""
        home = inspect.getmodule(coordinates)
        if home not in self._entry_points:
            self._entry_points[home] = self._compile_entry_point(home)
        return self._entry_points[home]

    def _compile_entry_point(self, home: Any) -> Any:
        graph_key = CACHED_SRC_FUNCTIONS.get(self._function.py_func)
        modules = (home, whitening, bending, straightening)
        inlined = [Path(str(module.__file__)).read_bytes() for module in modules]
        sources = (graph_key, _ENTRY_POINT, inlined)
        names = {
            "__name__": __name__,
            "original": _without_exceptions(self._function),
            "log_density": home.log_density,
            "carray": numba.carray,
            "isfinite": np.isfinite,
        }
        key = graph_key and hashlib.sha256(repr(sources).encode()).hexdigest()
        function = compile_numba_function_src(
            _ENTRY_POINT, "whitened_density", names, cache_key=key
        )
        with _compiling():
            return numba.cfunc(
                types.int64(types.int64, *[_DOUBLES] * 4), cache=bool(key), error_model="numpy"
            )(function)

    def for_nutpie(self, coordinates: Coordinates, starting_point: Any) -> Any:
        """A model whose draws are the vector ``z``; ``starting_point(seed)`` gives the first."""
        return CompiledPyMCModel(
            compiled_logp_func=self.entry_point(coordinates),
            compiled_expand_func=_keep_draw,
            initial_point_func=starting_point,
            user_data=coordinates.packed(),
            shared_data={},
            shared_var_keys={},
            n_expanded=self.size,
            shape_info=(["z"], [slice(0, self.size)], [(self.size,)]),
            logp_func=None,
            expand_func=None,
            dims={},
            reparameterized_names=[],
            _n_dim=self.size,
            _shapes={"z": (self.size,)},
            _coords={},
        )


def _compiling() -> filelock.FileLock:
    """numba's cache index is not safe for two writers, so processes take turns."""
    folder = cache_folder("kernels")
    folder.mkdir(parents=True, exist_ok=True)
    return filelock.FileLock(folder / "graph.lock")


def _compile(model: pm.Model, space: Space) -> Any:
    lengths = {length: pt.constant(length.get_value()) for length in model.dim_lengths.values()}
    # Transforms keep every parameter in range, so PyMC's run-time checks are dead weight.
    value: Any = rewrite_graph(
        clone_replace(model.logp(), lengths),
        include=["canonicalize", "stabilize", "local_remove_check_parameter"],
    )
    variables = [model.rvs_to_values[model[name]] for name in space.unknowns]
    slopes: Any = pt.grad(value, variables)
    gradient = pt.concatenate([slope.ravel() for slope in slopes])
    point = pt.tensor("point", dtype="float64", shape=(space.size,))
    pieces = {
        variable: point[where].reshape(variable.type.shape) if variable.ndim else point[where.start]
        for variable, where in zip(variables, space.slices.values(), strict=True)
    }
    return pytensor.function([point], clone_replace([value, gradient], pieces), mode="NUMBA")
