"""CRC-32C inside a compiled loop, where a library's call for each batch would cost too much."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes
from estimators.compiled.checked import inline
from estimators.compiled.machine import I64, word_at

_POLYNOMIAL = 0x82F63B78  # Castagnoli's, reflected (RFC 3720, B.4)
_ONES = u64(0xFFFFFFFF)


def _remainders() -> Any:
    """Row i holds the remainder of each byte when i zero bytes follow it."""
    rows, remainders = [], np.arange(256, dtype=u64)
    for _ in range(8):
        for _ in range(8):
            remainders = remainders >> 1 ^ (remainders & 1) * _POLYNOMIAL
        rows.append(remainders)
    return np.array(rows)


_TABLE = _remainders()


def _step_by_table(crc: Any, word: Any) -> Any:
    word, crc = word ^ crc, u64(0)
    for i in range(8):
        crc ^= _TABLE[7 - i, word >> u64(8 * i) & u64(0xFF)]
    return crc


@intrinsic  # type: ignore[untyped-decorator]
def _step(_: Any, crc: Any, word: Any) -> Any:
    """Takes in eight bytes, with one instruction where the processor has it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        triple, _, features = context.codegen().magic_tuple()
        if not triple.startswith("x86_64") or "+crc32" not in features.split(","):
            return context.compile_internal(builder, _step_by_table, signature, args)
        kind, name = ir.FunctionType(I64, [I64, I64]), "llvm.x86.sse42.crc32.64.64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return types.uint64(types.uint64, types.uint64), emit


@inline
def crc32c(data: Bytes, at: int, stop: int) -> int:
    crc = _ONES
    while at + 8 <= stop:
        crc = _step(crc, word_at(data, at))
        at += 8
    while at < stop:
        crc = _TABLE[0, (crc ^ u64(data[u64(at)])) & u64(0xFF)] ^ crc >> u64(8)
        at += 1
    return np.int64(crc ^ _ONES)  # type: ignore[return-value]
