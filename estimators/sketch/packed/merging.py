"""Merges two tables of one size, or pairs up their entries."""

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Hashes, Integers, i64
from estimators.compiled.jit import jit, step
from estimators.compiled.machine import lowest_bit, put_word, word_at
from estimators.compiled.simd import LANES
from estimators.sketch.packed.bucket import (
    BUCKET_BYTES,
    COUNT,
    GRADE,
    OVERFLOWED,
    SHORT,
    TAG,
    WHOLE,
    agree,
    grade_for,
    header_of,
    heads_equal,
    unpack,
)  # fmt: skip
from estimators.sketch.packed.counting import settle
from estimators.sketch.packed.remainder import short_key


@step
def _partner(ours: Integers, candidates: int, tag: int) -> int:
    """The row whose tag matches `tag` in the most bits, or -1. `candidates` has a bit a row."""
    found, longest = -1, -1
    while candidates:
        row = lowest_bit(candidates)
        held = ours[u64(row), TAG]
        if agree(held, tag) and min(held, tag) > longest:
            found, longest = row, min(held, tag)
        candidates &= candidates - 1
    return found


@step
def _align(table: Bytes, other: Bytes, at: int, ours: Integers, theirs: Integers) -> int:
    """Unpack two buckets so that each row is one token's. Returns the number of rows.

    Where a bucket lacks the token, the count is 0, and is whole unless the bucket has overflowed.
    """
    header, size = header_of(table, at), unpack(table, at, ours, i64(0))
    waiting = unpack(other, at, theirs, i64(2 * LANES))
    for row in range(u64(size)):
        theirs[row, TAG] = theirs[row, COUNT] = theirs[row, GRADE] = 0
        theirs[row, WHOLE] = header_of(other, at) & OVERFLOWED == 0
    single = -1
    for source in range(u64(2 * LANES), u64(waiting)):
        tag = theirs[source, TAG]
        place = _partner(ours, heads_equal(table, at, header, SHORT, tag & SHORT) & single, tag)
        if place < 0:
            place, size = size, size + 1
            ours[u64(place), TAG] = ours[u64(place), COUNT] = ours[u64(place), GRADE] = 0
            ours[u64(place), WHOLE] = header & OVERFLOWED == 0
        single &= ~(1 << place)
        for column in range(4):
            theirs[u64(place), column] = theirs[source, column]
    return size


@jit
def add_table(table: Bytes, remainder: Bytes, other: Bytes) -> None:
    """Add the entries of `other`. Each bucket keeps its largest, and moves the others out."""
    ours, theirs = np.empty((2 * LANES, 4), np.int64), np.empty((3 * LANES, 4), np.int64)
    for at in range(0, len(table) // BUCKET_BYTES * BUCKET_BYTES, BUCKET_BYTES):
        if not header_of(other, at):
            continue
        if not header_of(table, at):
            for word in range(at, at + BUCKET_BYTES, 8):
                put_word(table, word, word_at(other, word))
            continue
        size = _align(table, other, at, ours, theirs)
        for row in range(u64(size)):
            ours[row, TAG] = max(ours[row, TAG], theirs[row, TAG])
            ours[row, COUNT] += theirs[row, COUNT]
            ours[row, GRADE] = max(
                ours[row, GRADE], theirs[row, GRADE], grade_for(ours[row, COUNT])
            )
            ours[row, WHOLE] &= theirs[row, WHOLE]
        overflowed = (header_of(table, at) | header_of(other, at)) & OVERFLOWED
        settle(table, remainder, at, ours, size, overflowed, i64(-1))


@jit
def pair_entries(table: Bytes, other: Bytes, keys: Hashes, pairs: Integers) -> int:
    """For each token of either table, its short key, and both counts and both whole bits."""
    ours, theirs = np.empty((2 * LANES, 4), np.int64), np.empty((3 * LANES, 4), np.int64)
    done = 0
    for at in range(0, len(table) // BUCKET_BYTES * BUCKET_BYTES, BUCKET_BYTES):
        for row in range(_align(table, other, at, ours, theirs)):
            keys[done] = short_key(at, ours[row, TAG] | theirs[row, TAG])
            pairs[0, done], pairs[1, done] = ours[row, COUNT], theirs[row, COUNT]
            pairs[2, done], pairs[3, done] = ours[row, WHOLE], theirs[row, WHOLE]
            done += 1
    return done
