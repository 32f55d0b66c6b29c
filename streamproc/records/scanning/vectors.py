"""Looks at 32 bytes at once, in whatever vector unit the processor has.

Under NUMBA_BOUNDSCHECK these check their bounds as indexing does, which is what the fuzzer needs.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from estimators.compiled.machine import I64, PADDING, VECTOR, pointer

STRIDE = PADDING


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any) -> Any:
    if context.enable_boundscheck:
        length = context.make_array(kind)(context, builder, array).nitems
        for index in (at, builder.add(at, I64(STRIDE - 1))):
            cgutils.do_boundscheck(context, builder, index, length)
    return pointer(context, builder, kind, array, at, VECTOR)


def _finder(listed: bytes, *, below: int | None = None, signed: bool = False) -> Any:
    """A function that gives the distance to the first such byte from `data[at]`, or STRIDE."""

    def find(_: Any, data: Any, at: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            text = builder.load(_address(context, builder, data, *args), align=1)
            flags = [builder.icmp_unsigned("==", text, VECTOR([byte] * STRIDE)) for byte in listed]
            if below is not None:
                compare = builder.icmp_signed if signed else builder.icmp_unsigned
                flags.append(compare("<", text, VECTOR([below] * STRIDE)))
            found = flags[0]
            for more in flags[1:]:
                found = builder.or_(found, more)
            mask = builder.bitcast(found, ir.IntType(STRIDE))
            return builder.zext(builder.cttz(mask, ir.IntType(1)(0)), I64)

        return types.int64(data, types.int64), emit

    return intrinsic(find)


to_quote_or_escape = _finder(b'"\\')
to_quote_escape_or_foreign = _finder(b'"\\', below=0, signed=True)
to_end_of_word = _finder(b',:"[]{}', below=0x21)


@intrinsic  # type: ignore[untyped-decorator]
def copy_stride(_: Any, source: Any, start: Any, out: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(_address(context, builder, source, args[0], args[1]), align=1)
        builder.store(value, _address(context, builder, out, args[2], args[3]), align=1)
        return context.get_dummy_value()

    return types.none(source, types.int64, out, types.int64), emit
