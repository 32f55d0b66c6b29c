"""Columns of texts as numbers and as weights."""

from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.checked import inline, jit
from estimators.sketch.tokens import Tokens
from streamproc.records.limits import MAX_COUNT
from streamproc.records.scanning.columns import Column, Mask
from streamproc.records.scanning.scalars import NULL, NUMBER, STRING, byte_at, is_digit

EXACT_DIGITS = 15
"""Decimals of up to this many digits keep their order, and stay apart, as floats."""

NO_WEIGHT, UNSURE_WEIGHT = -1, -2

_PLAIN, _NO_NUMBER, _UNSURE = range(3)
_POWERS = 10 ** np.arange(19)


def floats(texts: Tokens) -> tuple[NDArray[np.float64], Mask]:
    """Each text's number or NaN, and those that a float might not stand for."""
    values, unsure = np.empty(len(texts)), np.empty(len(texts), np.bool_)
    _floats(texts.data, texts.starts, texts.stops, values, unsure)
    return values, unsure


def weights(column: Column, scale: Decimal | None) -> Integers:
    """Each cell's weight, or NO_WEIGHT or UNSURE_WEIGHT."""
    _, digits, exponent = (scale or Decimal(1)).normalize().as_tuple()
    factor, texts = int("".join(map(str, digits))), column.texts
    found = np.empty(len(texts), np.int64)
    rule = factor, int(exponent), scale is not None
    _weights(column.kinds, texts.data, texts.starts, texts.stops, *rule, found)
    return found


@inline
def _decimal(data: Bytes, at: int, end: int) -> tuple[int, int, int]:
    """Whether it is a plain decimal, its digits as a number, and how many follow the point."""
    is_negative = at < end and byte_at(data, at) == 0x2D
    at += is_negative or (at < end and byte_at(data, at) == 0x2B)
    number, digits, point = 0, 0, -1
    for i in range(at, end):
        byte = byte_at(data, i)
        if is_digit(byte) and digits < 18:
            number, digits = 10 * number + byte - 0x30, digits + 1
        elif byte == 0x2E and point < 0:
            point = digits
        else:
            # Perhaps an exponent, a group of digits, or several numbers.
            is_mark = byte in (0x20, 0x27, 0x2C, 0x2E, 0x5F) or byte >= 0x80
            has_begun = digits > 0 or is_negative
            may_go_on = is_digit(byte) or (has_begun and (is_mark or byte | 0x20 == 0x65))
            return _UNSURE if may_go_on else _NO_NUMBER, 0, 0
    state = _PLAIN if digits else _NO_NUMBER
    return state, -number if is_negative else number, 0 if point < 0 else digits - point


@jit
def _floats(
    data: Bytes, starts: Integers, stops: Integers, values: NDArray[np.float64], unsure: Mask
) -> None:
    for row in range(len(starts)):
        state, number, places = _decimal(data, starts[row], stops[row] - 1)
        unsure[row] = state == _UNSURE or abs(number) >= _POWERS[EXACT_DIGITS]
        values[row] = number / _POWERS[places] if state == _PLAIN else np.nan


@jit
def _weights(
    kinds: Bytes,
    data: Bytes,
    starts: Integers,
    stops: Integers,
    factor: int,
    exponent: int,
    rounds: bool,
    found: Integers,
) -> None:
    """Multiplies by factor x 10^exponent in whole numbers, so that no float rounds a half."""
    for row in range(len(starts)):
        at, end, kind = starts[row], stops[row] - 1, kinds[row]
        state, number, places = _decimal(data, at, end)
        found[row], shift = UNSURE_WEIGHT, exponent - places
        if kind == NULL or (kind == STRING and (at == end or (at + 1 == end and data[at] == 0x2D))):
            found[row] = NO_WEIGHT
        elif kind == STRING and places == 3 and not rounds:
            continue  # 15.000 may be fifteen thousand
        elif NUMBER <= kind <= STRING and state == _PLAIN and number >= 0 and abs(shift) <= 18:
            up, down = _POWERS[max(shift, 0)], _POWERS[max(-shift, 0)]
            if float(number) * float(factor) * float(up) > 4e18:
                continue
            whole, rest = number * factor * up, 0
            if down > 1:
                whole, rest = divmod(whole, down)
            if whole < MAX_COUNT and (rounds or rest == 0):
                found[row] = whole + (2 * rest > down or (2 * rest == down and whole & 1 == 1))
