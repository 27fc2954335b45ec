"""Running nutpie's chains on a compiled log density. No other file of the library imports nutpie.

``nutpie.compile_pymc_model`` cannot sample under our transforms. It would also compile functions
for starting points and for every deterministic, partly afresh in each process. So we compile one C
function, which is cached on disk, and give it to nutpie by one of two routes:

- The private route fills in the fields of nutpie's ``CompiledPyMCModel``, so that nutpie calls the
  C function directly, and reads nutpie's raw trace. It is used only with ``PINNED_VERSION``.
- The public route, ``from_pyfunc``, calls the same function through Python. It is the fallback.
"""

import hashlib
import inspect
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numba
import numpy as np
import nutpie
import pyarrow
import xarray as xr
from numba import types
from nutpie.compiled_pyfunc import from_pyfunc
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src

from bayes_kr import jit
from bayes_kr.inference.nuts.logp import LogDensity, compiling
from bayes_kr.inference.nuts.reparam import laplace, transport_map, warp_u
from bayes_kr.parallel import Report, thread_map

# The version whose private fields this file knows. pyproject.toml requires the same one.
PINNED_VERSION = "0.16.11"

# A map from the sampler's ``z`` to ``x``. Its module's ``log_density`` reads its ``packed()`` form.
Transform = laplace.Preconditioner | warp_u.WarpU | transport_map.TransportMap

# Starts are spread twice as widely as the approximation, so that R-hat can show a failure to mix.
_START_SPREAD = 2.0
# nutpie's statistics, by the names under which ArviZ and PyMC look for them.
_STATISTICS = {name: name for name in ("diverging", "energy", "n_steps", "step_size")} | {
    "tree_depth": "depth",
    "acceptance_rate": "mean_tree_accept",
    "reached_max_treedepth": "maxdepth_reached",
    "lp": "logp",
}

_DOUBLES = types.CPointer(types.float64)
# nutpie reads a positive status as a divergence, and a negative one as fatal.
_C_FUNCTION = """
def transformed_density(size, z, gradient, value, packed):
    slope = carray(gradient, size)
    value[0] = total = log_density(original, carray(z, size), packed, slope)
    for k in range(size):
        total += slope[k]
    return 0 if isfinite(total) else 3
"""


@dataclass(frozen=True)
class Chains:
    """Unconstrained ``points[chain, draw, coordinate]``, and ``statistics[name][chain, draw]``."""

    points: np.ndarray
    statistics: dict[str, np.ndarray]

    @property
    def pooled(self) -> np.ndarray:
        """The points of all the chains, as ``[draw, coordinate]``."""
        return self.points.reshape(-1, self.points.shape[2])


def run_chains(
    density: LogDensity,
    transforms: list[Transform],
    seed: np.random.SeedSequence,
    workers: int,
    advance: Callable[[int], None],
    options: dict[str, Any],
) -> Chains:
    """Run one chain under each transform, ``workers`` at a time. ``options`` go to nutpie."""
    samplers = [_sampler(density, transform) for transform in transforms]
    seeds = seed.generate_state(len(transforms)).tolist()

    def run(chain: int, report: Report) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        z, statistics = _draws(
            _wait(partial(samplers[chain], seed=seeds[chain], **options), report)
        )
        if isinstance(transform := transforms[chain], warp_u.WarpU):
            rng = np.random.default_rng(seeds[chain])
            points, statistics["lp"] = transform.chosen(z, density, rng)
        else:
            points, log_jacobian = transform.points(z)
            statistics["lp"] = statistics["lp"] - log_jacobian
        return points, statistics

    points, tables = zip(*thread_map(run, len(transforms), workers, advance), strict=True)
    return Chains(np.stack(points), {k: np.stack([one[k] for one in tables]) for k in _STATISTICS})


def _wait(start: Callable[..., Any], report: Report) -> Any:
    """Start one chain in the background, report its progress, and return its trace."""
    done = 0

    def note(progress: list[Any]) -> None:
        nonlocal done
        done = progress[0].finished_draws

    chain = start(chains=1, cores=1, blocking=False, progress_bar=False, progress_callback=note)
    while True:
        with suppress(TimeoutError):
            return chain.wait(timeout=0.2)
        try:
            report(done)
        except Exception:
            chain.cancel()
            raise


def _draws(trace: Any) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """One chain's ``z[draw, coordinate]`` and statistics after warm-up."""
    if isinstance(trace, xr.DataTree):  # from the public route
        statistics = {k: trace.sample_stats[own].values[0] for k, own in _STATISTICS.items()}
        return trace.posterior["z"].values[0], statistics
    (draws,), (table,) = trace.get_arrow_trace()
    kept = ~table.column("tuning").to_numpy()
    z = pyarrow.array(draws.column("z")).flatten().to_numpy().reshape(len(kept), -1)
    return z[kept], {k: table.column(own).to_numpy()[kept] for k, own in _STATISTICS.items()}


def _sampler(density: LogDensity, transform: Transform) -> Callable[..., Any]:
    """``nutpie.sample``, bound to a model whose only variable is the vector ``z``."""
    function = _c_function(density.function, inspect.getmodule(transform))
    # nutpie passes one pointer. It points to the transform, after the counts and their number.
    shared = np.concatenate([density.counts, [len(density.counts)], transform.packed()])
    packed, size = shared[len(density.counts) + 1 :], density.vector.size
    reason = f"nutpie {nutpie.__version__} is installed"
    if nutpie.__version__ == PINNED_VERSION:
        try:
            model = _private_model(function, packed, size)
            return partial(nutpie.sample, model, return_raw_trace=True)
        except (AttributeError, TypeError, ValueError) as error:
            reason = f"its private interface failed ({error})"
    warnings.warn(
        f"NUTS is using nutpie's slower public interface, because {reason}. The results are still "
        f"valid. For full speed, reinstall nutpie {PINNED_VERSION}.",
        stacklevel=1,
    )
    return partial(nutpie.sample, _public_model(function, packed, size))


def _starting_point(size: int, seed: int) -> np.ndarray:
    return _START_SPREAD * np.random.default_rng(seed).standard_normal(size)


def _private_model(function: Any, packed: np.ndarray, size: int) -> Any:
    return nutpie.compile_pymc.CompiledPyMCModel(
        compiled_logp_func=function,
        compiled_expand_func=_keep_draw,
        initial_point_func=partial(_starting_point, size),
        user_data=packed,
        shared_data={},
        shared_var_keys={},
        n_expanded=size,
        shape_info=(["z"], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        dims={},
        reparameterized_names=[],
        _n_dim=size,
        _shapes={"z": (size,)},
        _coords={},
    )


def _public_model(function: Any, packed: np.ndarray, size: int) -> Any:
    """A model for one chain only, because its calls share their buffers."""
    z, gradient, value = np.empty(size), np.empty(size), np.empty(1)
    pointers = [np.ctypeslib.as_ctypes(array) for array in (z, gradient, value, packed)]

    def log_density(position: np.ndarray) -> tuple[float, np.ndarray]:
        z[:] = position
        has_failed = function.ctypes(size, *pointers)
        return np.nan if has_failed else value.item(), gradient.copy()

    return from_pyfunc(
        size,
        make_logp_fn=lambda: log_density,
        make_expand_fn=lambda *_: lambda position: {"z": position.copy()},
        expanded_dtypes=[z.dtype],
        expanded_shapes=[z.shape],
        expanded_names=["z"],
        make_initial_point_fn=partial(_starting_point, size),
    )


@numba.cfunc(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr))
def _keep_draw(size: Any, kept_size: Any, draw: Any, kept: Any, user_data: Any) -> int:
    for k in range(size):
        kept[k] = draw[k]
    return 0


# There is room for each of the three transforms of the six models that ``logp`` keeps.
@lru_cache(maxsize=18)
def _c_function(original: Any, transform_module: Any) -> Any:
    """The log density of ``z`` and its gradient, as the C function that nutpie calls."""
    graph_key = CACHED_SRC_FUNCTIONS.get(original.py_func)
    sources = (graph_key, transform_module.__name__, jit.source_digest(__file__))
    names = {
        "__name__": __name__,
        "original": _without_exceptions(original),
        "log_density": transform_module.log_density,
        "carray": numba.carray,
        "isfinite": np.isfinite,
    }
    key = graph_key and hashlib.sha256(repr(sources).encode()).hexdigest()
    function = compile_numba_function_src(_C_FUNCTION, "transformed_density", names, cache_key=key)
    signature = types.int64(types.int64, *[_DOUBLES] * 4)
    with compiling():
        return numba.cfunc(signature, cache=bool(key), error_model="numpy")(function)


def _without_exceptions(function: Any) -> Any:
    """Return NaN in place of an exception, such as a scalar division by zero far out in a tail.

    nutpie would take an exception that left the C function for success. numba catches an exception
    reliably only around a single call like this one, and not around inlined code.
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
