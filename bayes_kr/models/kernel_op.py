"""The base of every PyTensor ``Op`` that runs one of the models' numba kernels."""

import hashlib
import inspect
from functools import cache
from typing import Any

from pytensor.graph import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayes_kr import jit


class KernelOp(Op):
    """A subclass gives ``make_node``, ``compiled`` and, if it has a gradient, ``pullback``."""

    __props__: tuple[str, ...] = ()

    def compiled(self) -> Any:
        """The operation as a numba function. It returns a tuple if there are several outputs."""
        raise NotImplementedError

    def for_graph(self) -> Any:
        """The function for other compiled code to call, which needs no wrapper for Python."""
        return self.compiled()

    def cache_key(self) -> Any:
        """What else decides the machine code, apart from the library's source."""
        return ()

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        found = _compiled_once(self)(*inputs)
        outputs = found if len(output_storage) > 1 else [found]
        for cell, value in zip(output_storage, outputs, strict=True):
            cell[0] = value


@cache
def _compiled_once(op: KernelOp) -> Any:
    return op.compiled()


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Any = None, **_: Any) -> tuple[Any, str]:
    identity = type(op).__name__, op.cache_key(), jit.source_digest(inspect.getfile(type(op)))
    return op.for_graph(), hashlib.sha256(repr(identity).encode()).hexdigest()
