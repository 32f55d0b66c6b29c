"""Instructions on a cache line of 32 lanes of 16 bits. Only compiled code can call them.

LLVM splits them into whatever vectors the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from estimators.compiled.machine import I64, pointer

LANES = 32

_LANE, _I32 = ir.IntType(16), ir.IntType(32)
_LINE, _INDICES = ir.VectorType(_LANE, LANES), ir.VectorType(_I32, LANES)


def spread(builder: Any, kind: Any, value: Any) -> Any:
    """A vector of the type `kind` with `value` in every lane."""
    first = builder.insert_element(kind(None), builder.trunc(value, kind.element), _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, kind.count)(None))


def lane_sum(builder: Any, vector: Any) -> Any:
    kind = vector.type
    name = f"llvm.vector.reduce.add.v{kind.count}i{kind.element.width}"
    add = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(kind.element, [kind]), name
    )
    return builder.call(add, [vector])


@intrinsic  # type: ignore[untyped-decorator]
def lanes_equal(_: Any, data: Any, at: Any, mask: Any, value: Any) -> Any:
    """A bit for each lane of the line at `data[at]`: whether `lane & mask == value`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = builder.load(pointer(context, builder, data, args[0], args[1], _LINE), align=1)
        masked = builder.and_(line, spread(builder, _LINE, args[2]))
        equal = builder.icmp_unsigned("==", masked, spread(builder, _LINE, args[3]))
        return builder.zext(builder.bitcast(equal, _I32), I64)

    return types.int64(data, types.int64, types.int64, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def rotate_in(_: Any, data: Any, at: Any, first: Any, last: Any, value: Any) -> Any:
    """Drop the lane `first`, move those up to `last` down by one, and put `value` in `last`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = pointer(context, builder, data, args[0], args[1], _LINE)
        line, index = builder.load(address, align=1), _LINE(list(range(LANES)))
        low, high, new = (spread(builder, _LINE, arg) for arg in args[2:])
        moved = builder.shuffle_vector(line, line, _INDICES([*range(1, LANES), 0]))
        between = builder.and_(
            builder.icmp_signed(">=", index, low), builder.icmp_signed("<", index, high)
        )
        line = builder.select(between, moved, line)
        line = builder.select(builder.icmp_signed("==", index, high), new, line)
        builder.store(line, address, align=1)
        return context.get_dummy_value()

    return types.none(data, *[types.int64] * 4), emit
