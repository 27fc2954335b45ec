"""Vector arithmetic on tuples of floats, for numba.

LLVM keeps a tuple in registers, where an array would be stored and loaded at every stage.
"""

from typing import Any

from numba import extending, types

# Untyped, because callers do not pass the typing context that each definition receives.
intrinsic: Any = extending.intrinsic


@intrinsic
def plus(typing_context: Any, base: Any, scale: Any, change: Any) -> Any:
    """``base + scale * change``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, factor, second = arguments
        sums = []
        for k in range(base.count):
            scaled = builder.fmul(factor, builder.extract_value(second, k), flags=["contract"])
            sums.append(builder.fadd(builder.extract_value(first, k), scaled, flags=["contract"]))
        return context.make_tuple(builder, base, sums)

    return base(base, types.float64, base), generate


@intrinsic
def times(typing_context: Any, scale: Any, vector: Any) -> Any:
    """``scale * vector``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factor, values = arguments
        parts = (builder.extract_value(values, k) for k in range(vector.count))
        return context.make_tuple(builder, vector, [builder.fmul(factor, part) for part in parts])

    return vector(types.float64, vector), generate


@intrinsic
def store(typing_context: Any, row: Any, vector: Any) -> Any:
    """``row[:] = vector``, for a contiguous row of the same length."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(row)(context, builder, arguments[0]).data
        for k in range(vector.count):
            address = builder.gep(data, [context.get_constant(types.intp, k)])
            builder.store(builder.extract_value(arguments[1], k), address)
        return context.get_dummy_value()

    return types.none(row, vector), generate
