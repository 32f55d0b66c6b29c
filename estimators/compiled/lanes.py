"""Instructions on a cache line of 32 lanes of 16 bits. Only compiled code can call them.

LLVM splits them into whatever vectors the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from estimators.compiled.machine import I64, pointer

LANES = 32

_LANE, _I32 = ir.IntType(16), ir.IntType(32)
_LINE, _INDICES = ir.VectorType(_LANE, LANES), ir.VectorType(_I32, LANES)


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_LINE(None), builder.trunc(value, _LANE), _I32(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * LANES))


@intrinsic  # type: ignore[untyped-decorator]
def lanes_equal(_: Any, data: Any, at: Any, mask: Any, value: Any) -> Any:
    """A bit for each lane of the line at `data[at]`: whether `lane & mask == value`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = builder.load(pointer(context, builder, data, args[0], args[1], _LINE), align=1)
        masked = builder.and_(line, _spread(builder, args[2]))
        equal = builder.icmp_unsigned("==", masked, _spread(builder, args[3]))
        return builder.zext(builder.bitcast(equal, _I32), I64)

    return types.int64(data, types.int64, types.int64, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def rotate_in(_: Any, data: Any, at: Any, first: Any, last: Any, value: Any) -> Any:
    """Drop the lane `first`, move those up to `last` down by one, and put `value` in `last`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = pointer(context, builder, data, args[0], args[1], _LINE)
        line, index = builder.load(address, align=1), _LINE(list(range(LANES)))
        low, high, new = (_spread(builder, arg) for arg in args[2:])
        moved = builder.shuffle_vector(line, line, _INDICES([*range(1, LANES), 0]))
        between = builder.and_(
            builder.icmp_signed(">=", index, low), builder.icmp_signed("<", index, high)
        )
        line = builder.select(between, moved, line)
        line = builder.select(builder.icmp_signed("==", index, high), new, line)
        builder.store(line, address, align=1)
        return context.get_dummy_value()

    return types.none(data, *[types.int64] * 4), emit
