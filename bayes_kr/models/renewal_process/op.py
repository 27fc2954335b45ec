"""The renewal recursion as a PyTensor ``Op``."""

from typing import Any

import pytensor.tensor as pt
from pytensor.graph import Apply

from bayes_kr.models.kernel_op import KernelOp
from bayes_kr.models.renewal_process import kernel


def _vectors(inputs: Any) -> list[Any]:
    return [pt.as_tensor(x).astype("float64") for x in inputs]


class Infectiousness(KernelOp):
    def compiled(self) -> Any:
        return kernel.infectiousness

    def make_node(self, *inputs: Any) -> Apply:
        vectors = _vectors(inputs)
        return Apply(self, vectors, [vectors[0].type()])

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return _Pullback().make_node(*inputs, *outputs, *cotangents).outputs


class _Pullback(KernelOp):
    def compiled(self) -> Any:
        return kernel.infectiousness_pullback

    def make_node(self, *inputs: Any) -> Apply:
        vectors = _vectors(inputs)
        return Apply(self, vectors, [vector.type() for vector in vectors[:3]])
