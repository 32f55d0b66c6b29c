"""Classifies and folds 32 bytes of ASCII at once, in whatever vector unit the processor has."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from estimators.compiled.machine import I64, PADDING, VECTOR, pointer

STRIDE = PADDING

_RANGES = 3


def ranges(letters: NDArray[np.bool_], *, lower: bool) -> NDArray[np.uint8]:
    """The first byte and the length of each run of `letters`, then those of the capitals."""
    runs = np.flatnonzero(np.diff(letters, prepend=False, append=False)).reshape(-1, 2)
    rows = np.zeros((_RANGES + 1, 2), np.uint8)
    rows[:_RANGES][: len(runs)] = np.diff(runs, prepend=0)
    rows[_RANGES] = ord("A"), 26 * lower
    return np.repeat(rows, STRIDE)


@intrinsic  # type: ignore[untyped-decorator]
def classify(_: Any, data: Any, at: Any, table: Any, out: Any, to: Any) -> Any:
    """Copy STRIDE bytes from `data[at]` to `out[to]`: letters folded, the others as spaces.

    Returns two masks with a bit for each byte: the letters, and those that are not ASCII.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def load(kind: Any, array: Any, index: Any) -> Any:
            return builder.load(pointer(context, builder, kind, array, index, VECTOR), align=1)

        def within(run: int) -> Any:
            first, length = (load(table, args[2], I64((2 * run + i) * STRIDE)) for i in (0, 1))
            return builder.icmp_unsigned("<", builder.sub(text, first), length)

        def mask(flags: Any) -> Any:
            return builder.zext(builder.bitcast(flags, ir.IntType(STRIDE)), I64)

        text, spaces = load(data, args[0], args[1]), VECTOR([ord(" ")] * STRIDE)
        letters = builder.or_(builder.or_(within(0), within(1)), within(2))
        folded = builder.select(within(_RANGES), builder.or_(text, spaces), text)
        target = pointer(context, builder, out, args[3], args[4], VECTOR)
        builder.store(builder.select(letters, folded, spaces), target, align=1)
        foreign = builder.icmp_signed("<", text, VECTOR([0] * STRIDE))
        return context.make_tuple(builder, signature.return_type, (mask(letters), mask(foreign)))

    return types.UniTuple(types.int64, 2)(data, types.int64, table, out, types.int64), emit
