"""The decorators of `jit` with bounds checks, for compiled code that reads untrusted bytes.

An index outside its array raises IndexError, and so does a load or a store through an intrinsic
that gets its address from `machine.pointer`. A negative index still counts from the end. A
function's checks do not extend to the functions that it calls, so decorate each of those too.
"""

from typing import Any

from numpy import uint64 as u64

from estimators.compiled import jit as _unchecked
from estimators.compiled import machine
from estimators.compiled.arrays import Bytes, i64
from estimators.compiled.jit import F


def jit(function: F) -> F:
    return _unchecked.jit(function, boundscheck=True)


def jit_with_gil(function: F) -> F:
    return _unchecked.jit_with_gil(function, boundscheck=True)


def step(function: F) -> F:
    return _unchecked.step(function, boundscheck=True)


def inline(function: F) -> F:
    return _unchecked.inline(function, boundscheck=True)


copy_padded = inline(getattr(machine.copy_padded, "py_func", machine.copy_padded))


@inline
def code_point(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The code point that starts with a byte above ASCII, and its length: 0 if it is not UTF-8."""
    first: Any = i64(data[u64(at)])
    length = 2 + (first >= 0xE0) + (first >= 0xF0)
    if first < 0xC2 or first > 0xF4 or at + length > end:
        return 0, 0
    point = first & (0x7F >> length)
    for i in range(at + 1, at + length):
        if data[u64(i)] & 0xC0 != 0x80:
            return 0, 0
        point = point << 6 | data[u64(i)] & 0x3F
    shortest = 2 + (point >= 0x800) + (point >= 0x10000)
    if length != shortest or point > 0x10FFFF or point >> 11 == 0x1B:  # the last are surrogates
        return 0, 0
    return point, length
