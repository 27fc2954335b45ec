"""A PyMC model's log density and gradient, compiled once and handed to nutpie.

``nutpie.compile_pymc_model`` would also compile functions for starting points and for every
deterministic, and would do part of that afresh in each process. Here NumPy does those jobs, and
the one function that is left is cached on disk.
"""

import hashlib
import inspect
from typing import Any

import numba
import numpy as np
import pymc as pm
from numba import types
from nutpie.compile_pymc import CompiledPyMCModel
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src

from bayes_kr import jit
from bayes_kr.core.variables import ParameterVector
from bayes_kr.inference.nuts import logp
from bayes_kr.inference.nuts.reparam import laplace, transport_map, warp_u

# What the sampler moves in. Each has a module whose ``log_density`` reads its ``packed()`` form.
Coordinates = laplace.Whitening | warp_u.Overlay | transport_map.Straightening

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
    def guarded(point: Any, packed: Any) -> Any:
        counts = np.empty(int(packed[-1]))
        for k in range(len(counts)):
            counts[k] = packed[k - 1 - len(counts)]
        try:
            return function(point, counts)
        except Exception:
            return np.array(np.nan), np.full(len(point), np.nan)

    return guarded


@numba.cfunc(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr))
def _keep_draw(size: Any, kept_size: Any, draw: Any, kept: Any, user_data: Any) -> int:
    for k in range(size):
        kept[k] = draw[k]
    return 0


class Density:
    """Call it with a point of ``space`` for the log posterior density and its gradient."""

    def __init__(self, model: pm.Model, vector: ParameterVector) -> None:
        self.size = vector.size
        compiled, self._counts = logp.compiled(model, vector)
        self._function, self._entry_points = compiled.function, compiled.entry_points

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, slope = self._function(np.array(point), self._counts)
        except ArithmeticError:
            return -np.inf, np.full(self.size, np.nan)
        return (float(value) if np.isfinite(slope.sum() + value) else -np.inf), slope

    def entry_point(self, coordinates: Coordinates) -> Any:
        """The density in such coordinates, as the C function that nutpie calls."""
        home = inspect.getmodule(coordinates)
        if home not in self._entry_points:
            self._entry_points[home] = self._compile_entry_point(home)
        return self._entry_points[home]

    def _compile_entry_point(self, home: Any) -> Any:
        graph_key = CACHED_SRC_FUNCTIONS.get(self._function.py_func)
        sources = (graph_key, home.__name__, jit.source_digest(__file__))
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
        with logp.compiling():
            return numba.cfunc(
                types.int64(types.int64, *[_DOUBLES] * 4), cache=bool(key), error_model="numpy"
            )(function)

    def for_nutpie(self, coordinates: Coordinates, starting_point: Any) -> Any:
        """A model whose draws are the vector ``z``; ``starting_point(seed)`` gives the first."""
        # nutpie passes one pointer: the coordinates start there, after the counts and their number.
        shared = np.concatenate([self._counts, [len(self._counts)], coordinates.packed()])
        return CompiledPyMCModel(
            compiled_logp_func=self.entry_point(coordinates),
            compiled_expand_func=_keep_draw,
            initial_point_func=starting_point,
            user_data=shared[len(self._counts) + 1 :],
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
