"""Cuts the scripts that have no spaces into overlapping pairs of characters.

A character here is a letter with the marks that follow it. The list is part of the stored format.
"""

import functools
from typing import Any

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.checked import code_point, copy_padded, inline, jit
from estimators.compiled.machine import PADDING
from streamproc.records.tokenizing import characters

_SPACED, _UNSPACED, _MARK = range(3)

# Their blocks in Unicode 14.0, without their decimal digits. Korean is written with spaces.
_BLOCKS = {
    "Han": "3005-3007 3021-3029 3031-303C 3400-4DBF 4E00-9FFF F900-FAFF 20000-3FFFF",
    "Hiragana and Katakana": "3040-30FF 31F0-31FF FF66-FF9F 1AFF0-1B16F",
    "Bopomofo and Yi": "3100-312F 31A0-31BF A000-A48F",
    "Thai and Lao": "E00-E4F E80-ECF EDC-EDF",
    "Myanmar": "1000-103F 1050-108F A9E0-A9EF A9FA-A9FE AA60-AA7F",
    "Khmer": "1780-17DF",
    "Tai": "1950-19CF 1A20-1A7F AA80-AADF",
    "Balinese and Javanese": "1B00-1B4F A980-A9CF",
}


@functools.cache
def kinds() -> Bytes:
    """For each code point that a word can hold."""
    table = np.zeros(0x40000, np.uint8)
    table[characters.code_points(" ".join(_BLOCKS.values()))] = _UNSPACED
    table[characters.listed()[1]] = _MARK
    return table


def unspaced(word: str) -> int:
    """How many characters of such scripts it has."""
    if word.isascii():
        return 0
    table = kinds()
    return sum(point < len(table) and table[point] == _UNSPACED for point in map(ord, word))


def paired(text: Bytes, edges: Integers, table: Bytes) -> tuple[Bytes, Integers, Integers]:
    """Packed words, cut. Also returns how many tokens lie before each word's edge."""
    out = np.empty(3 * len(text) + PADDING, np.uint8)
    new_edges, before = np.empty(len(text) // 2 + 1, np.int64), np.empty_like(edges)
    count = _pair(text, edges, table, out, new_edges, before)
    return out[: new_edges[count] + PADDING], new_edges[: count + 1], before


@inline
def _write(text: Bytes, start: int, stop: int, out: Bytes, edges: Integers, count: int) -> int:
    at = edges[u64(count)]
    copy_padded(text, start, stop - start, out, at)
    out[u64(at + stop - start)] = 32
    edges[u64(count + 1)] = at + stop - start + 1
    return count + 1


@jit
def _pair(
    text: Bytes, edges: Integers, table: Any, out: Bytes, new_edges: Integers, before: Integers
) -> int:
    count = new_edges[0] = before[0] = 0
    for word in range(len(edges) - 1):
        at, end = edges[word], edges[word + 1] - 1
        start = last = at  # of the token being gathered, and of its last character
        run = 0  # the characters without spaces that it has
        while at < end:
            kind, length = _SPACED, 1
            if text[u64(at)] >= 0x80:
                point, length = code_point(text, at, end)
                kind = table[u64(point)]
            if kind == _UNSPACED:
                if run != 1 and at > start:
                    count = _write(text, start, at, out, new_edges, count)
                    start = last if run else at
                last, run = at, min(run + 1, 2)
            elif kind == _SPACED and run:
                count = _write(text, start, at, out, new_edges, count)
                start, run = at, 0
            at += length
        count = before[word + 1] = _write(text, start, end, out, new_edges, count)
    return count
