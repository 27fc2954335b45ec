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

_packed = np.ascontiguousarray


def _solve(
    initial: Any, rate: Any, imports: Any, shared: Any, work: Any, home: Any, sizes: Any, heads: Any
) -> Any:
    # Copies, because numba would compile the kernel again for PyTensor's read-only constants.
    rates = initial.copy(), rate.copy(), imports.copy(), shared.copy()
    return solve(*rates, work.copy(), home.copy(), sizes.copy(), heads.copy())


def _adjoint(
    bar: Any, tape: Any, mixing: Any, rate: Any, shared: Any, work: Any, home: Any, sizes: Any
) -> Any:
    records = bar.copy(), _packed(tape), _packed(mixing)
    return adjoint(*records, rate.copy(), shared.copy(), work.copy(), home.copy(), sizes.copy())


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
        shapes = [(2, *arguments[1].type.shape), (None,) * 3, (None,) * 4]
        return Apply(self, arguments, [pt.tensor(dtype="float64", shape=s) for s in shapes])

    def pullback(self, inputs: Sequence[Any], outputs: Any, cotangents: Any) -> list[Any]:
        _, transmission, _, shared, *layout, _ = inputs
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
