"""From a token to its buckets: XXH64, then a multiply-shift hash for each row.

Both are part of the stored format. Row r multiplies a token's hash by output r of SplitMix64, made
odd, and takes the product's top bits.
"""

from typing import Any

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Hashes, Integers, i64
from estimators.compiled.jit import inline, jit
from estimators.compiled.machine import high_half, prefetch, rotate, word_at

# The primes of the XXH64 specification.
_P1, _P2, _P3 = u64(0x9E3779B185EBCA87), u64(0xC2B2AE3D27D4EB4F), u64(0x165667B19E3779F9)
_P4, _P5 = u64(0x85EBCA77C2B2AE63), u64(0x27D4EB2F165667C5)
# SplitMix64's increment and multipliers.
_GAMMA, _M1, _M2 = u64(0x9E3779B97F4A7C15), u64(0xBF58476D1CE4E5B9), u64(0x94D049BB133111EB)

_BLOCK = 512


@inline
def _round(state: Any, word: Any) -> Any:
    return rotate(state + word * _P2, 31) * _P1


@inline
def _step(h: Any, word: Any) -> Any:
    return rotate(h ^ _round(u64(0), word), 27) * _P1 + _P4


@inline
def _stripes(data: Bytes, start: int, stop: int, seed: Any) -> Any:
    """XXH64's four accumulators, over whole stripes of 32 bytes."""
    a, b, c, d = seed + _P1 + _P2, seed + _P2, seed, seed - _P1
    while start < stop:
        a, b = _round(a, word_at(data, start)), _round(b, word_at(data, start + 8))
        c, d = _round(c, word_at(data, start + 16)), _round(d, word_at(data, start + 24))
        start += 32
    h = rotate(a, 1) + rotate(b, 7) + rotate(c, 12) + rotate(d, 18)
    for lane in (a, b, c, d):
        h = (h ^ _round(u64(0), lane)) * _P1 + _P4
    return h


@inline
def _head(data: Bytes, at: int, end: int, seed: Any) -> Any:
    """XXH64's steps for all but the last 0 to 15 bytes, which is none for most tokens."""
    length = end - at
    h = seed + _P5
    if length < 16:
        return h + u64(length)
    if length >= 32:
        h = _stripes(data, at, at + (length & -32), seed)
        at += length & -32
    h += u64(length)
    if length & 16:
        h = _step(_step(h, word_at(data, at)), word_at(data, at + 8))
    return h


@inline
def _tail(h: Any, word: Any, second: Any, length: int) -> Any:
    """XXH64's steps for the last 0 to 15 bytes, which begin two words, and its avalanche.

    Every step is taken, and masked if void, so that the processor can hash several tokens at once.
    """
    h ^= (h ^ _step(h, word)) & u64(-(length >> 3))
    word ^= (word ^ second) & u64(-(length >> 3))
    stepped = rotate(h ^ ((word & u64(0xFFFFFFFF)) * _P1), 23) * _P2 + _P3
    h ^= (h ^ stepped) & u64(-(length >> 2 & 1))
    word >>= u64((length & 4) * 8)
    for done in range(3):
        stepped = rotate(h ^ ((word & u64(0xFF)) * _P5), 11) * _P1
        h ^= (h ^ stepped) & u64((done - (length & 3)) >> 63)
        word >>= u64(8)
    h = (h ^ (h >> u64(33))) * _P2
    h = (h ^ (h >> u64(29))) * _P3
    return h ^ (h >> u64(32))


@jit
def hash_tokens(data: Bytes, starts: Integers, stops: Integers, seed: Any, out: Hashes) -> None:
    """XXH64 of each `data[start : stop - 1]`."""
    words, seconds = np.empty(_BLOCK, u64), np.empty(_BLOCK, u64)
    for first in range(0, len(out), _BLOCK):
        base, size = u64(first), u64(min(_BLOCK, len(out) - first))
        for i in range(size):
            at, end = starts[base + i], stops[base + i] - 1
            out[base + i] = _head(data, at, end, seed)
            rest = end - ((end - at) & 15)
            words[i], seconds[i] = word_at(data, rest), word_at(data, rest + 8)
        for i in range(size):
            left = (stops[base + i] - 1 - starts[base + i]) & 15
            out[base + i] = _tail(out[base + i], words[i], seconds[i], left)


@inline
def scramble(number: Any) -> Any:
    """SplitMix64's output of that number."""
    z = number * _GAMMA
    z = (z ^ (z >> u64(30))) * _M1
    z = (z ^ (z >> u64(27))) * _M2
    return z ^ (z >> u64(31))


@inline
def column_of(key: Any, row: int, width: int) -> Any:
    """A hash's counter in a row. Halving an even width halves the column.

    The product of a hash and a row's odd multiplier depends on all 64 bits, so a collision in one
    row says nothing of the others (Dietzfelbinger et al., 1997).
    """
    return np.int64(high_half(key * (scramble(u64(row + 1)) | u64(1)), u64(width)))


@inline
def _add_many(counters: Integers, hashes: Hashes, weight: int, narrow: Any) -> None:
    """Counts in a row of `narrow` zeros, which fits a nearer cache, and adds that up in order."""
    depth, width = counters.shape
    for row in range(depth):
        for i in range(u64(len(hashes))):
            narrow[u64(column_of(hashes[i], row, width))] += 1
        for column in range(u64(width)):
            counters[row, column] += i64(narrow[column]) * weight
            narrow[column] = 0


@jit
def add_to_counters(counters: Integers, hashes: Hashes, weights: Integers) -> None:
    """`weights` has one entry for each hash, or a single one for all."""
    depth, width = counters.shape
    step = u64(len(weights) > 1)
    if not step and width <= len(hashes) < 2**32:
        _add_many(counters, hashes, weights[0], np.zeros(width, np.uint32))
        return
    for row in range(depth):  # a row at a time, as one fits the processor's cache
        cells = counters[row]
        if len(hashes) > width // 4:  # most of the row will be needed, and comes faster in order
            for line in range(0, width, 8):
                prefetch(cells, line)
        for i in range(len(hashes)):
            cells[u64(column_of(hashes[i], row, width))] += weights[u64(i) * step]


@jit
def _find_columns(hashes: Hashes, width: int, out: Integers) -> None:
    for row in range(out.shape[1]):
        for i in range(len(hashes)):
            out[i, row] = column_of(hashes[i], row, width)


def columns_of(hashes: Hashes, depth: int, width: int) -> Integers:
    """Each hash's column in each row, as an array of shape (hashes, depth)."""
    columns = np.empty((len(hashes), depth), np.int64)
    _find_columns(hashes, width, columns)
    return columns


def rows_of(counters: Integers, hashes: Hashes) -> Integers:
    """Each hash's counters, as an array of shape (hashes, depth)."""
    depth, width = counters.shape
    rows: Integers = counters.take(columns_of(hashes, depth, width) + width * np.arange(depth))
    return rows
