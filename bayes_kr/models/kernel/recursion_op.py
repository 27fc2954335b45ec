"""The renewal recursion as a PyTensor ``Op``."""

import hashlib
from pathlib import Path
from typing import Any

import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayes_kr.models.kernel import recursion


def _vectors(inputs: Any) -> list[Any]:
    return [pt.as_tensor(x).astype("float64") for x in inputs]


class Infectiousness(Op):
    __props__ = ()
    function = staticmethod(recursion.infectiousness)

    def make_node(self, *inputs: Any) -> Apply:
        vectors = _vectors(inputs)
        return Apply(self, vectors, [vectors[0].type()])

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        output_storage[0][0] = self.function(*inputs)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return _Pullback().make_node(*inputs, *outputs, *cotangents).outputs


class _Pullback(Op):
    __props__ = ()
    function = staticmethod(recursion.infectiousness_pullback)

    def make_node(self, *inputs: Any) -> Apply:
        vectors = _vectors(inputs)
        return Apply(self, vectors, [vector.type() for vector in vectors[:3]])

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        for cell, value in zip(output_storage, self.function(*inputs), strict=True):
            cell[0] = value


@register_funcify_and_cache_key(Infectiousness)
@register_funcify_and_cache_key(_Pullback)
def _funcify(op: Any, node: Any = None, **_: Any) -> tuple[Any, str]:
    identity = type(op).__name__.encode() + Path(recursion.__file__).read_bytes()
    return op.function, hashlib.sha256(identity).hexdigest()
