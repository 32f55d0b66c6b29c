"""Skips or copies one JSON string, number or word. The place FAILED leaves the record to Python."""

from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes
from estimators.compiled.checked import code_point, inline
from estimators.compiled.machine import copy_vector, item_at
from streamproc.records.vectors import (
    STRIDE,
    to_end_of_word,
    to_quote_escape_or_foreign,
    to_quote_or_escape,
)

FAILED = 2**62
"""Past the end of every record, so that the test for the end also catches a failure."""

MISSING, NULL, FALSE, TRUE, NUMBER, STRING, LIST, OBJECT = range(8)
QUOTE, BACKSLASH = b'"\\'


@inline
def byte_at(data: Bytes, at: int) -> int:
    return item_at(data, at)  # type: ignore[no-any-return]


@inline
def is_digit(byte: int) -> bool:
    return 0x30 <= byte <= 0x39


@inline
def past_spaces(data: Bytes, at: int, end: int) -> int:
    while at < end:
        byte = byte_at(data, at)
        if byte > 0x20 or not (byte == 0x20 or byte == 0x0A or byte == 0x0D or byte == 0x09):
            break
        at += 1
    return at


@inline
def past_string(data: Bytes, at: int, end: int) -> int:
    """From just inside the opening quote. What the string holds is not checked."""
    while at < end:
        step: int = to_quote_or_escape(data, at)
        at += step
        if step < STRIDE:
            if byte_at(data, at) == QUOTE:
                return at + 1
            at += 2
    return FAILED


@inline
def past_word(data: Bytes, at: int, end: int) -> int:
    step = STRIDE
    while step == STRIDE and at < end:
        step = to_end_of_word(data, at)
        at += step
    return min(at, end)


@inline
def copy_scalar(data: Bytes, at: int, end: int, out: Bytes, to: int) -> tuple[int, int, int]:
    """Returns its kind, and the places after it in `data` and in `out`. Null copies nothing."""
    if byte_at(data, at) == QUOTE:
        at, to = _copy_string(data, at + 1, end, out, to)
        return STRING, at, to
    stop = past_word(data, at, end)
    kind = _kind_of_word(data, at, stop)
    if kind == MISSING:
        return kind, FAILED, to
    if kind == NULL:
        return kind, stop, to
    for done in range(0, stop - at, STRIDE):
        copy_vector(data, at + done, out, to + done)
    return kind, stop, to + stop - at


@inline
def _kind_of_word(data: Bytes, at: int, stop: int) -> int:
    """MISSING for what is no JSON, and for -0, which counts as 0."""
    if at < stop and byte_at(data, at) > 0x60:
        word = 0
        for i in range(at, min(stop, at + 6)):
            word = word << 8 | byte_at(data, i)
        if word == 0x6E756C6C:
            return NULL
        return TRUE if word == 0x74727565 else FALSE if word == 0x66616C7365 else MISSING
    first = at + (byte_at(data, at) == 0x2D)
    i = _past_digits(data, first, stop)
    if i == first or (byte_at(data, first) == 0x30 and (i > first + 1 or (i == stop > at + 1))):
        return MISSING
    if i + 1 < stop and byte_at(data, i) == 0x2E and is_digit(byte_at(data, i + 1)):
        i = _past_digits(data, i + 1, stop)
    if i + 1 < stop and byte_at(data, i) | 0x20 == 0x65:
        sign = byte_at(data, i + 1)
        i += 1 + (i + 2 < stop and (sign == 0x2B or sign == 0x2D))
        i = _past_digits(data, i, stop)
    return NUMBER if i == stop else MISSING


@inline
def _past_digits(data: Bytes, at: int, stop: int) -> int:
    while at < stop and is_digit(byte_at(data, at)):
        at += 1
    return at


@inline
def _copy_string(data: Bytes, at: int, end: int, out: Bytes, to: int) -> tuple[int, int]:
    """The copy is valid UTF-8, and no longer than the original."""
    while at < end:
        copy_vector(data, at, out, to)
        step = to_quote_escape_or_foreign(data, at)
        at += step
        to += step
        if step == STRIDE or at >= end:
            continue
        if byte_at(data, at) == QUOTE:
            return at + 1, to
        if byte_at(data, at) == BACKSLASH:
            point, at = _escaped(data, at + 1, end)
            to = _put(point, out, to)
        else:
            at, to = _copy_foreign(data, at, end, out, to)
    return FAILED, to


@inline
def _copy_foreign(data: Bytes, at: int, end: int, out: Bytes, to: int) -> tuple[int, int]:
    """A run of characters beyond ASCII."""
    while at < end and byte_at(data, at) >= 0x80:
        _, length = code_point(data, at, end)
        if length == 0:
            return FAILED, to
        copy_vector(data, at, out, to)
        at += length
        to += length
    return at, to


@inline
def _escaped(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The code point of the escape whose backslash comes before `at`, and the place after it."""
    byte = byte_at(data, at)
    if byte in (QUOTE, BACKSLASH, 0x2F):
        return byte, at + 1
    for letter, point in ((0x6E, 10), (0x74, 9), (0x72, 13), (0x62, 8), (0x66, 12)):  # n t r b f
        if byte == letter:
            return point, at + 1
    high = _hexadecimal(data, at, end)
    if high >= 0 and high >> 11 != 0x1B:
        return high, at + 5
    if high >> 10 == 0x36 and byte_at(data, at + 5) == BACKSLASH:
        low = _hexadecimal(data, at + 6, end)
        if low >> 10 == 0x37:
            return 0x10000 + ((high & 0x3FF) << 10 | low & 0x3FF), at + 11
    return 0, FAILED


@inline
def _hexadecimal(data: Bytes, at: int, end: int) -> int:
    """The value of a u and four digits, or -1."""
    if at + 5 > end or byte_at(data, at) != 0x75:
        return -1
    value = 0
    for i in range(at + 1, at + 5):
        byte = byte_at(data, i)
        if not (is_digit(byte) or 0x61 <= byte | 0x20 <= 0x66):
            return -1
        value = value << 4 | (byte & 15) + 9 * (byte >> 6)
    return value


@inline
def _length(point: int) -> int:
    return 1 + (point >= 0x80) + (point >= 0x800) + (point >= 0x10000)


@inline
def _put(point: int, out: Bytes, to: int) -> int:
    length = _length(point)
    for i in range(length - 1, 0, -1):
        out[u64(to + i)] = 0x80 | point & 0x3F
        point >>= 6
    out[u64(to)] = point if length == 1 else point | 0xF00 >> length & 0xFF
    return to + length
