"""The solver as a PyTensor ``Op``, with the adjoint as its gradient."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply

from bayes_kr.models.compartmental.kernel.compiled import Grid, Kernel
from bayes_kr.models.compartmental.kernel.runge_kutta import NO_WRAPPERS
from bayes_kr.models.kernel_op import KernelOp


class _SolverOp(KernelOp):
    __props__ = ("kernel", "grid")

    def __init__(self, kernel: Kernel, grid: Grid) -> None:
        self.kernel, self.grid = kernel, grid

    def __str__(self) -> str:
        return f"{type(self).__name__}{{{self.grid.days} days}}"

    def python_function(self) -> Any:
        """The operation, in the subset of Python that numba compiles."""
        raise NotImplementedError

    def compiled(self) -> Any:
        return numba.njit(self.python_function())

    def for_graph(self) -> Any:
        return numba.njit(self.python_function(), **NO_WRAPPERS)

    def cache_key(self) -> Any:
        return self.kernel.module.__name__, self.grid


class Solve(_SolverOp):
    """(parameters, daily inputs) -> (outputs, and the three records that the adjoint replays)."""

    def make_node(self, *inputs: Any) -> Apply:
        kernel, rows = self.kernel, self.grid.days + 1
        shapes = [
            (rows, kernel.outputs),
            (rows, kernel.width),
            (self.grid.days, self.grid.steps, 4, kernel.width),
            kernel.memory_shape(self.grid),
        ]
        arguments = [pt.as_tensor(x).astype("float64") for x in inputs]
        return Apply(self, arguments, [pt.tensor(dtype="float64", shape=s) for s in shapes])

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Any) -> list[Any]:
        if not all(isinstance(c.type, DisconnectedType) for c in cotangents[1:]):
            return [grad_not_implemented(self, k, x) for k, x in enumerate(inputs)]
        return (
            Adjoint(self.kernel, self.grid).make_node(*inputs, cotangents[0], *outputs[1:]).outputs
        )

    def python_function(self) -> Any:
        call = self.kernel.external("solve")
        first_day, days, steps = self.grid.first_day, self.grid.days, self.grid.steps
        width, outputs = self.kernel.width, self.kernel.outputs
        memory_shape = self.kernel.memory_shape(self.grid)

        def solve(parameters: Any, inputs: Any) -> Any:
            p, u = np.ascontiguousarray(parameters), np.ascontiguousarray(inputs)
            out, ends = np.empty((days + 1, outputs)), np.empty((days + 1, width))
            tape, memory = np.empty((days, steps, 4, width)), np.empty(memory_shape)
            call(
                first_day, days, steps, p.ctypes, u.ctypes, out.ctypes,
                ends.ctypes, tape.ctypes, memory.ctypes,
            )  # fmt: skip
            return out, ends, tape, memory

        return solve


class Adjoint(_SolverOp):
    """The gradient of ``sum(outputs_bar * outputs)`` by the parameters and the daily inputs."""

    def make_node(self, *inputs: Any) -> Apply:
        arguments = [pt.as_tensor(x).astype("float64") for x in inputs]
        return Apply(self, arguments, [arguments[0].type(), arguments[1].type()])

    def python_function(self) -> Any:
        call = self.kernel.external("adjoint")
        first_day, days, steps = self.grid.first_day, self.grid.days, self.grid.steps

        def adjoint(
            parameters: Any, inputs: Any, outputs_bar: Any, ends: Any, tape: Any, memory: Any
        ) -> Any:
            p, u = np.ascontiguousarray(parameters), np.ascontiguousarray(inputs)
            out_bar = np.ascontiguousarray(outputs_bar)
            p_bar, u_bar, m_bar = np.zeros(p.shape), np.zeros(u.shape), np.zeros(memory.shape)
            call(
                first_day, days, steps, p.ctypes, u.ctypes, out_bar.ctypes,
                ends.ctypes, tape.ctypes, memory.ctypes, p_bar.ctypes, u_bar.ctypes, m_bar.ctypes,
            )  # fmt: skip
            return p_bar, u_bar

        return adjoint
