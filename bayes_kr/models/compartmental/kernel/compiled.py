"""Compiling a kernel once, keeping it on disk, and calling it from NumPy."""

import ctypes
import hashlib
import importlib.util
import shutil
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import filelock
import llvmlite.binding
import numba
import numpy as np

# Importing this makes numba's symbol names unique across processes. Without it, two cached kernels
# can carry the same name for different code.
import pytensor.link.numba.cache  # noqa: F401
from numba import types

from bayes_kr import jit
from bayes_kr.files import atomic_path, cache_folder
from bayes_kr.models.compartmental.kernel import runge_kutta
from bayes_kr.models.compartmental.kernel.codegen import module_source
from bayes_kr.models.compartmental.lowering import Equations

_GRID = (types.int64,) * 3
_ARRAY = types.CPointer(types.float64)
SOLVE_SIGNATURE = types.void(*_GRID, *[_ARRAY] * 6)
ADJOINT_SIGNATURE = types.void(*_GRID, *[_ARRAY] * 9)
_SolveFunction = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3, *[ctypes.c_void_p] * 6)


@dataclass(frozen=True)
class Grid:
    """``days`` days from time ``first_day``, each in ``steps`` Runge-Kutta steps."""

    first_day: int
    days: int
    steps: int


@dataclass(frozen=True)
class Kernel:
    """A compiled solver. It holds source and sizes only, so it survives a trip to a worker."""

    source: str
    compartments: int
    width: int
    outputs: int
    lags: tuple[int, ...]

    @classmethod
    def of(cls, equations: Equations) -> "Kernel":
        sizes = equations.state_count, equations.width, len(equations.outputs)
        lags = tuple(lag for lag, _ in equations.remembered.values())
        return cls(module_source(equations), *sizes, lags)

    def memory_shape(self, grid: Grid) -> tuple[int, int, int, int]:
        return grid.steps, 4, grid.days + max(self.lags, default=0), len(self.lags)

    @property
    def module(self) -> ModuleType:
        return load_module(self.source)

    def external(self, function: str) -> Any:
        """A handle for other numba code to call, which spares it compiling the kernel again."""
        compiled = getattr(self.module, function)
        name = f"{self.module.__name__}_{function}"
        llvmlite.binding.add_symbol(name, compiled.address)
        signature = SOLVE_SIGNATURE if function == "solve" else ADJOINT_SIGNATURE
        return types.ExternalFunction(name, signature)

    def solve(self, grid: Grid, parameters: np.ndarray, inputs: np.ndarray) -> tuple[Any, Any]:
        """Outputs and states. Arrays are ``[draw, day, slot]``, and parameters ``[draw, slot]``."""
        draws = len(parameters)
        outputs = np.empty((draws, grid.days + 1, self.outputs))
        ends = np.empty((draws, grid.days + 1, self.width))
        tape = np.empty((grid.days, grid.steps, 4, self.width))
        by_draw = [np.ascontiguousarray(a, float) for a in (parameters, inputs, outputs, ends)]
        addresses = np.array([a.ctypes.data + a[:1].nbytes * np.arange(draws) for a in by_draw])
        solve = _SolveFunction(self.module.solve.address)
        memory = np.empty(self.memory_shape(grid))
        scratch = tape.ctypes.data, memory.ctypes.data
        for draw in addresses.T.tolist():
            solve(grid.first_day, grid.days, grid.steps, *draw, *scratch)
        return outputs, ends[..., : self.compartments]


@cache
def load_module(source: str) -> ModuleType:
    """Import generated source, compiling it unless the disk cache has it.

    A lock per module makes a second process wait and then read the first one's result. A cache
    entry that fails to load is thrown away and built again.
    """
    # numba does not notice a change to a function that a cached one inlined, so the name must.
    ingredients = (source, jit.source_digest(runge_kutta.__file__), numba.__version__)
    name = "bayes_kr_kernel_" + hashlib.sha256(repr(ingredients).encode()).hexdigest()[:24]
    folder = cache_folder("kernels") / name
    folder.parent.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(folder.with_suffix(".lock")):
        if folder.exists():
            try:
                return _import(folder / f"{name}.py", source)
            except Exception:  # a damaged cache file can raise anything while it is unpickled
                shutil.rmtree(folder)
        return _import(folder / f"{name}.py", source)


def _import(path: Path, source: str) -> ModuleType:
    if not path.exists() or path.read_bytes() != source.encode():
        with atomic_path(path) as scratch:
            scratch.write_bytes(source.encode())
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec is not None
    assert spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[path.stem] = module  # numba looks a cached function's module up by name
    # Patches repeat the same arithmetic, and packing it into vectors saves a fifth of the time.
    config: Any = numba.config
    usual, config.SLP_VECTORIZE = config.SLP_VECTORIZE, 1
    try:
        spec.loader.exec_module(module)
    finally:
        config.SLP_VECTORIZE = usual
    return module
