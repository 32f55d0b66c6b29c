"""The layout of a bucket: one cache line of entries, each as short as its count allows.

    header (4 bytes) | a head of 2 bytes for each entry ->     <- the entries' tails

An entry holds a tag, a count, and a bit that says whether it is *whole*: made before its bucket
first overflowed, so that none of its token's count lies in the counters. Its *grade* is its size
class, from 2 to 11 bytes. The first two bytes are its head, and the others its tail. A large count
does more harm when another token matches its tag, so the wider grades have longer tags too. Entries
stand by falling grade, and within a grade the oldest first. All this is part of the stored format.

A tag has segments of 12, 3, 4 and 4 bits. In a token's own tag the last three are never 0, so 0
stands for a segment that the entry does not know. The first, the short tag, is always known.
"""

# mypy: warn-return-any=False

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Integers, i64
from estimators.compiled.jit import step
from estimators.compiled.machine import (
    I64,
    high_half,
    lowest_bit,
    put_short,
    put_word,
    word_at,
)
from estimators.compiled.simd import LANES, lane_sum, lanes_equal, spread

BUCKET_BYTES, HEADER_BYTES = 64, 4
ROOM = BUCKET_BYTES - HEADER_BYTES
FIRST_LANE = HEADER_BYTES // 2

GRADES = 7
SIZES = np.array([2, 3, 4, 5, 6, 8, 11])
"""An entry's bytes, by grade."""
TAG_BITS = np.array([12, 15, 19, 23, 23, 23, 23])
FULL_TAG = 3
"""The first grade that holds a whole tag."""
SPAN = np.array([2**bits - 1 for bits in (3, 8, 12, 16, 24, 40, 63)])
"""The most that an entry's count field holds, which is the count less 1."""

SHORT_BITS = 12
SHORT, WHOLE_BIT, UPPER_SHIFT = 2**SHORT_BITS - 1, 1 << SHORT_BITS, SHORT_BITS + 1
"""A head is the short tag, the whole bit, and 3 bits: grade 0's count, or the second segment."""

# The header has a field for each grade, the number of entries of that grade or above.
_FIELD_AT = np.array([0, 5, 10, 14, 18, 22, 25])
_FIELD = np.array([31, 31, 15, 15, 15, 7, 7])
OVERFLOWED = 1 << 28
"""The header's bit that says that some of this bucket's tokens lie in the counters."""

TAG, COUNT, GRADE, WHOLE = range(4)
"""The columns of unpacked entries."""

_COUNT_SHIFT = np.array([UPPER_SHIFT - 8, 0, 4, 0, 0, 0, 0])
_MULTIPLIER = u64(0xD6E8FEB86659FD93)


@step
def place_of(key: Any, buckets: int) -> int:
    """Where a hash's bucket starts. It is multiplied first, as the audit samples small hashes."""
    return i64(high_half(key * _MULTIPLIER, u64(buckets))) * BUCKET_BYTES


@step
def tag_of(key: Any) -> int:
    tag = i64(key) & (1 << 23) - 1
    return tag | (tag & 7 << 12 == 0) << 12 | (tag & 15 << 15 == 0) << 15 | (tag >> 19 == 0) << 19


@step
def known_bits(tag: int) -> int:
    return 12 + 3 * (tag >= 1 << 12) + 4 * (tag >= 1 << 15) + 4 * (tag >= 1 << 19)


@step
def agree(tag: int, other: int) -> bool:
    """Whether two tags are equal as far as both are known."""
    return (tag ^ other) & (1 << known_bits(min(tag, other))) - 1 == 0


@step
def grade_for(count: int) -> int:
    grade = 0
    while count - 1 > SPAN[grade]:
        grade += 1
    return grade


@step
def header_of(table: Bytes, at: int) -> int:
    return i64(word_at(table, at)) & 0xFFFFFFFF


@step
def from_grade(header: int, grade: int) -> int:
    """The number of entries of `grade` or above."""
    return header >> _FIELD_AT[grade] & _FIELD[grade]


@step
def one_more(grade: int) -> int:
    """What an entry of `grade` adds to the header."""
    added = 0
    for below in range(GRADES):
        added += (below <= grade) << _FIELD_AT[below]
    return added


@intrinsic  # type: ignore[untyped-decorator]
def _sum_over_grades(_: Any, header: Any, entry: Any) -> Any:
    """256 times an entry's grade, plus the bytes of the tails up to its own.

    Every token needs this, so the header's fields are read in one vector.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def vector(values: Any) -> Any:
            return kind([0, *map(int, values), 0])

        kind = ir.VectorType(ir.IntType(32), GRADES + 1)
        fields, place = (spread(builder, kind, arg) for arg in args)
        wider = builder.and_(builder.lshr(fields, vector(_FIELD_AT[1:])), vector(_FIELD[1:]))
        is_among, more = builder.icmp_signed("<", place, wider), vector(np.diff(SIZES))
        count = builder.select(is_among, builder.add(place, kind([1] * kind.count)), wider)
        grade = builder.select(is_among, kind([256] * kind.count), kind(None))
        return builder.zext(lane_sum(builder, builder.add(builder.mul(count, more), grade)), I64)

    return types.int64(types.int64, types.int64), emit


@step
def locate(header: int, entry: int) -> tuple[int, int]:
    """An entry's grade, and where in the bucket its tail starts."""
    both = _sum_over_grades(header, entry)
    return both >> 8, BUCKET_BYTES - (both & 255)


@step
def free_bytes(header: int) -> int:
    return locate(header, i64(LANES))[1] - HEADER_BYTES - 2 * from_grade(header, 0)


@step
def head_of(table: Bytes, at: int, entry: int) -> int:
    return i64(word_at(table, at + HEADER_BYTES + 2 * entry)) & 0xFFFF


@step
def read_tag(table: Bytes, at: int, entry: int, grade: int, tail: int) -> int:
    head, last = head_of(table, at, entry), i64(word_at(table, at + tail))
    return (head & SHORT | head >> UPPER_SHIFT << 12 | last << 15) & (1 << TAG_BITS[u64(grade)]) - 1


@step
def count_field(entry: int, grade: int, tail: int) -> tuple[int, int]:
    """The byte of the bucket at which an entry's count starts, and the bit within that byte."""
    in_head = HEADER_BYTES + 2 * entry + 1
    return tail + (grade >= FULL_TAG) + (grade == 0) * (in_head - tail), _COUNT_SHIFT[u64(grade)]


@step
def read_count(table: Bytes, at: int, entry: int, grade: int, tail: int) -> int:
    start, shift = count_field(entry, grade, tail)
    return (i64(word_at(table, at + start)) >> shift & SPAN[grade]) + 1


@step
def heads_equal(table: Bytes, at: int, header: int, mask: int, value: int) -> int:
    """A bit for each entry: whether `head & mask == value`."""
    return lanes_equal(table, at, mask, value) >> FIRST_LANE & (1 << from_grade(header, 0)) - 1


@step
def find(table: Bytes, at: int, header: int, tag: int) -> tuple[int, int, int]:
    """The entry whose tag matches the token's in the most bits, or -1; its grade; and its tail."""
    found, longest = (-1, 0, 0), -1
    candidates = heads_equal(table, at, header, SHORT, tag & SHORT)
    while candidates:
        entry = lowest_bit(candidates)
        grade, tail = locate(header, entry)
        held = read_tag(table, at, entry, grade, tail)
        if (
            held == tag & (1 << TAG_BITS[u64(grade)]) - 1
            and candidates == 1 << entry
            and longest < 0
        ):
            return entry, grade, tail  # as below, but this is most tokens' way
        if agree(held, tag) & (held > longest):
            found, longest = (entry, grade, tail), held
        candidates &= candidates - 1
    return found


@step
def write(
    table: Bytes, at: int, entry: int, tail: int, tag: int, count: int, grade: int, whole: int
) -> None:
    """Fill an entry's bytes, which must be 0."""
    tag &= (1 << TAG_BITS[u64(grade)]) - 1
    upper = tag >> 12 & 7 if grade else count - 1
    head = tag & SHORT | whole * WHOLE_BIT | upper << UPPER_SHIFT
    put_short(table, at + HEADER_BYTES + 2 * entry, head)
    if grade:
        start, shift = count_field(entry, grade, tail)
        table[u64(at + tail)] = tag >> 15
        put_word(table, at + start, i64(word_at(table, at + start)) | count - 1 << shift)


@step
def unpack(table: Bytes, at: int, entries: Integers, size: int) -> int:
    """Put a bucket's entries after the first `size` rows of `entries`. Returns the new size."""
    header, entry, tail = header_of(table, at), 0, BUCKET_BYTES
    for grade in range(GRADES - 1, -1, -1):
        while entry < from_grade(header, grade):
            tail -= SIZES[grade] - 2
            row = u64(size + entry)
            entries[row, TAG] = read_tag(table, at, entry, grade, tail)
            entries[row, COUNT] = read_count(table, at, entry, grade, tail)
            entries[row, GRADE] = grade
            entries[row, WHOLE] = head_of(table, at, entry) >> SHORT_BITS & 1
            entry += 1
    return size + entry


@step
def pack(table: Bytes, at: int, entries: Integers, size: int, overflowed: int) -> None:
    """Write a bucket anew from entries that fit. Those of count 0 are left out."""
    present = 0
    for row in range(u64(size)):
        present |= 1 << entries[row, GRADE]
    for word in range(0, BUCKET_BYTES, 8):
        put_word(table, at + word, 0)
    header, entry, tail = overflowed, 0, BUCKET_BYTES
    for grade in range(GRADES - 1, -1, -1):
        for row in range(u64(size * (present >> grade & 1))):
            if (entries[row, GRADE] == grade) & (entries[row, COUNT] > 0):
                tail -= SIZES[grade] - 2
                tag, count = entries[row, TAG], entries[row, COUNT]
                write(table, at, entry, tail, tag, count, grade, entries[row, WHOLE])
                entry += 1
        header |= entry << _FIELD_AT[grade]
    put_word(table, at, i64(word_at(table, at)) | header)
