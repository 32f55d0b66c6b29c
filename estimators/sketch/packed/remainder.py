"""The counters for what the table does not hold: plain sums, in a fixed number of bytes.

They start 8 bits wide. When one would overflow, each two neighbours become one counter of twice
the bits, which is the sketch that half the width would have given. The last of the 8 spare bytes
after the rows says how often that has happened.
"""

# mypy: warn-return-any=False

from typing import Any

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Integers, i64
from estimators.compiled.jit import jit, step
from estimators.compiled.machine import put_word, word_at
from estimators.sketch.hashing import column_of, scramble
from estimators.sketch.packed.bucket import BUCKET_BYTES, SHORT, SHORT_BITS

DEPTH, SPARE_BYTES, MAX_FOLDS = 2, 8, 3

_LIMITS = np.array([2**8 - 1, 2**16 - 1, 2**32 - 1, 2**63 - 1])


@step
def short_key(at: int, tag: int) -> Any:
    """The hash that picks a token's counters. Every entry knows it, and so can move there."""
    return scramble(u64(at // BUCKET_BYTES << SHORT_BITS | tag & SHORT) + u64(1))


@step
def _get(remainder: Bytes, start: int, folds: int) -> int:
    return i64(word_at(remainder, start)) & _LIMITS[folds]


@step
def _fold(remainder: Bytes) -> None:
    folds = i64(remainder[-1])
    for start in range(0, len(remainder) - SPARE_BYTES, 2 << folds):
        pair = _get(remainder, start, folds) + _get(remainder, start + (1 << folds), folds)
        for byte in range(2 << folds):
            remainder[start + byte] = pair >> 8 * byte & 255
    remainder[-1] = folds + 1


@step
def _add_at(remainder: Bytes, byte: int, weight: int) -> None:
    """Add to the counter that covers `byte`."""
    while True:
        folds = i64(remainder[u64(len(remainder) - 1)])
        start = byte >> folds << folds
        word = i64(word_at(remainder, start))
        if weight <= _LIMITS[folds] - (word & _LIMITS[folds]) or folds == MAX_FOLDS:
            put_word(remainder, start, word + weight)
            return
        _fold(remainder)


@step
def to_remainder(remainder: Bytes, at: int, tag: int, weight: int) -> None:
    key, row_bytes = short_key(at, tag), (len(remainder) - SPARE_BYTES) // DEPTH
    for row in range(DEPTH):
        _add_at(remainder, row * row_bytes + column_of(key, row, row_bytes), weight)


@jit
def add_remainder(remainder: Bytes, other: Bytes) -> None:
    folds = i64(other[-1])
    while remainder[-1] < folds:
        _fold(remainder)
    for start in range(0, len(other) - SPARE_BYTES, 1 << folds):
        weight = _get(other, start, folds)
        if weight:
            _add_at(remainder, start, weight)


def counters_of(remainder: Bytes) -> Integers:
    """A copy, as an array of the shape (DEPTH, width)."""
    cells = remainder[:-SPARE_BYTES].view(f"<u{1 << int(remainder[-1])}")
    return cells.astype(np.int64).reshape(DEPTH, -1)
