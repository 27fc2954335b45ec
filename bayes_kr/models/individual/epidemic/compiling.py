"""How the simulator's kernels are compiled."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from bayes_kr import jit

# The kernels allocate nothing, so numba's reference counting (_nrt), which slows threads, is off.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
kernel = jit.cached(**_OPTIONS)
inlined = numba.njit(forceinline=True, **_OPTIONS)

# A loop prefetches the data of the row this far ahead, so that they are loaded when it gets there.
AHEAD = 8


def _prefetch(typing_context: Any, array: Any, index: Any) -> tuple[Any, Any]:
    """Start to load ``array[index]`` into the processor's cache. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # to read, to keep, as data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *flags])
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


prefetch: Any = intrinsic(_prefetch)
