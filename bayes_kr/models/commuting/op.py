"""The commuter model's expected flows as a PyTensor ``Op``."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayes_kr.models.commuting import expected_flows, network
from bayes_kr.models.commuting.expected_flows import adjoint, solve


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


class _CommuterOp(Op):
    __props__ = ()
    function: Any

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        for cell, value in zip(output_storage, self.function(*inputs), strict=True):
            cell[0] = value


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


@register_funcify_and_cache_key(_CommuterOp)
def _funcify(op: _CommuterOp, node: Any = None, **_: Any) -> tuple[Any, str]:
    files = (__file__, expected_flows.__file__, network.__file__)
    identity = type(op).__name__, [Path(file).read_bytes() for file in files]
    return numba.njit(op.function), hashlib.sha256(repr(identity).encode()).hexdigest()
