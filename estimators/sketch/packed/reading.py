"""What the table says of tokens, and all of its entries."""

import numpy as np

from estimators.compiled.arrays import Bytes, Hashes, Integers, i64
from estimators.compiled.jit import jit
from estimators.compiled.machine import lowest_bit
from estimators.compiled.simd import LANES
from estimators.sketch.packed.bucket import (
    BUCKET_BYTES,
    COUNT,
    GRADES,
    OVERFLOWED,
    SHORT,
    SHORT_BITS,
    TAG,
    WHOLE,
    find,
    free_bytes,
    from_grade,
    head_of,
    header_of,
    heads_equal,
    known_bits,
    locate,
    place_of,
    read_count,
    read_tag,
    tag_of,
    unpack,
)  # fmt: skip
from estimators.sketch.packed.remainder import short_key


@jit
def look_up(table: Bytes, hashes: Hashes, keys: Hashes, out: Integers) -> None:
    """Each token's short key, and in the rows of `out`:

    its entry's count; whether that is all of its count; the bits of that entry's tag; the sum of
    the entries of its short key; and whether its bucket has overflowed.
    """
    for i in range(len(hashes)):
        at, tag = place_of(hashes[i], len(table) // BUCKET_BYTES), tag_of(hashes[i])
        header = header_of(table, at)
        keys[i], overflowed = short_key(at, tag), header & OVERFLOWED != 0
        out[0, i], out[1, i], out[2, i], out[3, i], out[4, i] = 0, not overflowed, 0, 0, overflowed
        entry, grade, tail = find(table, at, header, tag)
        if entry >= 0:
            out[0, i] = read_count(table, at, entry, grade, tail)
            out[1, i] = head_of(table, at, entry) >> SHORT_BITS & 1
            out[2, i] = known_bits(read_tag(table, at, entry, grade, tail))
        # An entry that two tokens shared may since have taken the other's longer tag.
        related = heads_equal(table, at, header, SHORT, tag & SHORT)
        while related:
            entry = lowest_bit(related)
            grade, tail = locate(header, entry)
            out[3, i] += read_count(table, at, entry, grade, tail)
            related &= related - 1


@jit
def count_entries(table: Bytes) -> int:
    """The number of entries, or -1 if a header is impossible. No other loop checks them."""
    size = 0
    for at in range(0, len(table) // BUCKET_BYTES * BUCKET_BYTES, BUCKET_BYTES):
        header = header_of(table, at)
        if header:
            for grade in range(1, GRADES):
                if from_grade(header, grade) > from_grade(header, grade - 1):
                    return -1
            if free_bytes(header) < 0 or header >= 2 * OVERFLOWED:
                return -1
            size += from_grade(header, 0)
    return size


@jit
def list_entries(table: Bytes, keys: Hashes, out: Integers) -> None:
    """Each entry's short key, and in the rows of `out` its count, whole bit and tag's bits."""
    entries, done = np.empty((LANES, 4), np.int64), 0
    for at in range(0, len(table) // BUCKET_BYTES * BUCKET_BYTES, BUCKET_BYTES):
        if header_of(table, at):
            for row in range(unpack(table, at, entries, i64(0))):
                keys[done] = short_key(at, entries[row, TAG])
                out[0, done], out[1, done] = entries[row, COUNT], entries[row, WHOLE]
                out[2, done] = known_bits(entries[row, TAG])
                done += 1


@jit
def gaps_are_clear(table: Bytes) -> bool:
    """Whether the bytes between heads and tails are 0, as new entries expect."""
    for at in range(0, len(table) // BUCKET_BYTES * BUCKET_BYTES, BUCKET_BYTES):
        header = header_of(table, at)
        end = at + locate(header, i64(LANES))[1]
        stray = 0
        for byte in range(np.uint64(end - free_bytes(header)), np.uint64(end)):
            stray |= table[byte]
        if stray:
            return False
    return True
