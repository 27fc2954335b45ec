"""The commuter model's expected flows as a PyTensor ``Op``."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph import Apply

from bayes_kr.models.commuting.deterministic import adjoint, solve
from bayes_kr.models.kernel_op import KernelOp


def _solve(*inputs: Any) -> Any:
    """PyTensor's arrays may be strided or read-only, and the kernel is compiled for neither."""
    seeded, transmission, imports, shared, uninfected, work, home, spells, sizes, heads = inputs
    rates = seeded.copy(), transmission.copy(), imports.copy(), shared.copy()
    layout = work.copy(), home.copy(), spells.copy(), sizes.copy(), heads.copy()
    return solve(*rates, uninfected.copy(), *layout)


def _adjoint(*inputs: Any) -> Any:
    bar, susceptible, ill, mixing, transmission, shared, work, home, spells, sizes, heads = inputs
    records = (
        np.ascontiguousarray(susceptible),
        np.ascontiguousarray(ill),
        np.ascontiguousarray(mixing),
    )
    layout = work.copy(), home.copy(), spells.copy(), sizes.copy(), heads.copy()
    return adjoint(bar.copy(), records, (transmission.copy(), shared.copy()), layout)


class _CommuterOp(KernelOp):
    function: Any

    def compiled(self) -> Any:
        return self.function

    def for_graph(self) -> Any:
        return numba.njit(self.function)


class Commute(_CommuterOp):
    """Takes the arguments of ``expected_flows.solve``."""

    function = staticmethod(_solve)

    def make_node(self, *inputs: Any) -> Apply:
        arguments = [pt.as_tensor(x) for x in inputs]
        shapes = [(2, *arguments[1].type.shape), (None,) * 2, (None,) * 4, (None,) * 3]
        return Apply(self, arguments, [pt.tensor(dtype="float64", shape=s) for s in shapes])

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Any) -> list[Any]:
        _, transmission, _, shared, _, *layout = inputs
        node = _Adjoint().make_node(cotangents[0], *outputs[1:], transmission, shared, *layout)
        slopes = [
            pt.specify_shape(slope, x.type.shape)
            for slope, x in zip(node.outputs, inputs, strict=False)
        ]
        return slopes + [grad_undefined(self, k, inputs[k]) for k in range(4, len(inputs))]


class _Adjoint(_CommuterOp):
    function = staticmethod(_adjoint)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(x) for x in inputs], [pt.dmatrix() for _ in range(4)])
