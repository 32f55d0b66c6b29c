"""Looks at 32 bytes at once, in whatever vector unit the processor has.

In a `checked` function, each of these raises IndexError unless all 32 bytes lie in the array.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from estimators.compiled.machine import I64, PADDING, VECTOR, pointer

STRIDE = PADDING


def _first(builder: Any, flags: list[Any]) -> Any:
    """The first lane that is set in any of the vectors, or STRIDE."""
    found = flags[0]
    for more in flags[1:]:
        found = builder.or_(found, more)
    mask = builder.bitcast(found, ir.IntType(STRIDE))
    return builder.zext(builder.cttz(mask, ir.IntType(1)(0)), I64)


def _finder(listed: bytes, *, below: int | None = None, signed: bool = False) -> Any:
    """A function that gives the distance to the first such byte from `data[at]`, or STRIDE."""

    def find(_: Any, data: Any, at: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            text = builder.load(pointer(context, builder, data, args[0], args[1], VECTOR), align=1)
            flags = [builder.icmp_unsigned("==", text, VECTOR([byte] * STRIDE)) for byte in listed]
            if below is not None:
                compare = builder.icmp_signed if signed else builder.icmp_unsigned
                flags.append(compare("<", text, VECTOR([below] * STRIDE)))
            return _first(builder, flags)

        return types.int64(data, types.int64), emit

    return intrinsic(find)


to_quote_or_escape = _finder(b'"\\')
to_quote_escape_or_foreign = _finder(b'"\\', below=0, signed=True)
to_end_of_word = _finder(b',:"[]{}', below=0x21)
to_newline_or_foreign = _finder(b"\n", below=0, signed=True)


def stop_bytes(below: int = 0, first: int = 0x80, second: int = 0x80) -> int:
    """For `to_stop`: the bytes beyond ASCII, those under `below`, and two more."""
    return below | first << 8 | second << 16


@intrinsic  # type: ignore[untyped-decorator]
def to_stop(_: Any, data: Any, at: Any, chosen: Any) -> Any:
    """The distance from `data[at]` to the first of the bytes that `stop_bytes` chose, or STRIDE."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def spread(shift: int) -> Any:
            byte = builder.trunc(builder.lshr(args[2], I64(shift)), VECTOR.element)
            lane = builder.insert_element(VECTOR(None), byte, ir.IntType(32)(0))
            return builder.shuffle_vector(lane, lane, ir.VectorType(ir.IntType(32), STRIDE)(None))

        text = builder.load(pointer(context, builder, data, args[0], args[1], VECTOR), align=1)
        tests = ("<", 0), ("==", 8), ("==", 16)
        return _first(builder, [builder.icmp_signed(test, text, spread(n)) for test, n in tests])

    return types.int64(data, types.int64, types.int64), emit
