"""How tokens enter the table, and which entries leave it.

Each step follows from the bytes, the token and the total so far. So the state does not depend on
how the stream was divided into batches, nor on whether it was stored in between.
"""

# mypy: warn-return-any=False

from typing import Any

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Hashes, Integers, i64
from estimators.compiled.jit import jit, step
from estimators.compiled.machine import lowest_bit, put_word, word_at
from estimators.compiled.simd import LANES, rotate_in
from estimators.sketch.hashing import scramble
from estimators.sketch.packed.bucket import (
    BUCKET_BYTES,
    COUNT,
    FIRST_LANE,
    FULL_TAG,
    GRADE,
    GRADES,
    OVERFLOWED,
    ROOM,
    SHORT,
    SIZES,
    SPAN,
    TAG,
    UPPER_SHIFT,
    WHOLE,
    free_bytes,
    from_grade,
    grade_for,
    head_of,
    header_of,
    heads_equal,
    locate,
    one_more,
    pack,
    tag_of,
    unpack,
    write,
)  # fmt: skip
from estimators.sketch.packed.remainder import to_remainder
from estimators.sketch.packed.spots import (
    ABSENT,
    PLACE,
    ROWS,
    SPOT,
    UNSURE,
    parts_of,
    spot_all,
    spot_one,
)

_BLOCK, _MARKS = 64, 512
# If only the smallest entry could be replaced, new tokens would keep evicting each other, and a
# changed vocabulary would enter slowly. So the second smallest can go too, this many times less
# often.
_RELUCTANCE = 8
# Tags are cut for a few entries at a time, so that most new ones are simply appended.
_SPARE = 6


@step
def _shorten(entries: Integers, size: int, excess: int) -> int:
    """Lower the grades that are higher than their counts need, until `excess` bytes are saved."""
    present = 0
    for row in range(u64(size)):
        grade = entries[row, GRADE]
        present |= (entries[row, COUNT] - 1 <= SPAN[max(grade - 1, 0)]) << grade
    for grade in range(GRADES - 1, 0, -1):
        for row in range(size * (present >> grade & 1) - 1, -1, -1):
            if excess <= 0:
                return excess
            entry = entries[u64(row)]
            if (entry[GRADE] == grade) & (entry[COUNT] - 1 <= SPAN[grade - 1]):
                entry[GRADE] = grade - 1
                excess -= SIZES[grade] - SIZES[grade - 1]
                present |= 1 << grade - 1
    return excess


@step
def _least(entries: Integers, size: int, spared: int) -> int:
    """The row of the smallest count above 0, other than `spared`. Of equal ones, the oldest."""
    found, least = -1, u64(2**63)
    for row in range(size):
        above = u64(entries[u64(row), COUNT] - 1)  # 0 wraps around to the top
        if (above < least) & (row != spared):
            found, least = row, above
    return found


@step
def settle(
    table: Bytes, remainder: Bytes, at: int, entries: Integers, size: int, overflowed: int,
    spared: int,
) -> None:  # fmt: skip
    """Make `entries` the bucket's. If they do not fit, cut tags, then move the least ones out.

    The row `spared` is never moved out. Its count has just grown, and if that could cost it its
    entry, a light token could never become a heavy one.
    """
    excess = -ROOM
    for row in range(u64(size)):
        excess += SIZES[entries[row, GRADE]] * (entries[row, COUNT] > 0)
    if excess > 0:
        excess = _shorten(entries, size, excess + _SPARE) - _SPARE
    while excess > 0:
        first = _least(entries, size, spared)
        least, overflowed = entries[first, COUNT], OVERFLOWED
        for row in range(first, size):
            entry = entries[u64(row)]
            if (entry[COUNT] == least) & (row != spared) & (excess > 0):
                to_remainder(remainder, at, entry[TAG], least)
                entry[COUNT] = 0
                excess -= SIZES[entry[GRADE]]
    pack(table, at, entries, size, overflowed)


@step
def _grow(
    table: Bytes, remainder: Bytes, at: int, entries: Integers, entry: int, tag: int, weight: int
) -> None:
    """Add to an entry that needs a higher grade for it. The token gives it its longer tag."""
    size = unpack(table, at, entries, i64(0))
    entries[entry, COUNT] += weight
    entries[entry, TAG], entries[entry, GRADE] = tag, grade_for(entries[entry, COUNT])
    settle(table, remainder, at, entries, size, header_of(table, at) & OVERFLOWED, entry)


@step
def _admit(
    table: Bytes, remainder: Bytes, at: int, entries: Integers, tag: int, weight: int, reach: float
) -> None:
    """Give a token an entry. In a full bucket it replaces one whose count is at most `reach`.

    If there is no such entry, the token's weight goes to the counters.
    """
    header, grade = header_of(table, at), grade_for(weight)
    size, overflowed = unpack(table, at, entries, i64(0)), header & OVERFLOWED
    if overflowed and free_bytes(header) < SIZES[grade]:
        leaving = _least(entries, size, i64(-1))
        if entries[leaving, COUNT] > reach:
            to_remainder(remainder, at, tag, weight)
            return
        second = _least(entries, size, leaving)
        if entries[leaving, COUNT] < entries[second, COUNT] <= reach / _RELUCTANCE:
            leaving = second
        to_remainder(remainder, at, entries[leaving, TAG], entries[leaving, COUNT])
        entries[leaving, COUNT] = entries[leaving, GRADE] = 0
    new = entries[size]
    new[TAG], new[COUNT], new[WHOLE] = tag, weight, not overflowed
    new[GRADE] = grade if overflowed else max(grade, FULL_TAG)
    settle(table, remainder, at, entries, size + 1, overflowed, size)


@step
def _append(table: Bytes, at: int, header: int, tag: int, weight: int) -> bool:
    """Put a new entry after the others, if there is room and it is of no higher grade."""
    size, grade = from_grade(header, 0), grade_for(weight)
    last, tail = locate(header, max(size - 1, 0))
    whole = header & OVERFLOWED == 0
    if whole:  # while there is room, tags are as long as it allows
        grade = max(grade, min(last, FULL_TAG) if size else FULL_TAG)
    if (size and grade > last) or free_bytes(header) < SIZES[grade]:
        return False
    write(table, at, size, tail - SIZES[grade] + 2, tag, weight, grade, i64(whole))
    put_word(table, at, i64(word_at(table, at)) + one_more(grade))
    return True


@step
def _miss(
    table: Bytes, remainder: Bytes, at: int, entries: Integers, tag: int, weight: int, draw: Any
) -> None:
    """A token without an entry displaces the least, of count c, with probability weight / c."""
    header = header_of(table, at)
    reach = weight * 2.0**53 / (i64(draw >> u64(11)) + 1)
    if header & OVERFLOWED and weight == 1 and free_bytes(header) < SIZES[0]:
        # The usual case of `_admit`, in place: the oldest entry of count 1 leaves.
        wider = from_grade(header, 1)
        ones = heads_equal(table, at, header, 7 << UPPER_SHIFT, 0) >> wider << wider
        if (ones != 0) & ((ones & ones - 1 != 0) | (reach < 2 * _RELUCTANCE)):
            oldest, last = lowest_bit(ones), from_grade(header, 0) - 1
            to_remainder(remainder, at, head_of(table, at, oldest), weight)
            rotate_in(table, at, FIRST_LANE + oldest, FIRST_LANE + last, tag & SHORT)
            return
    elif _append(table, at, header, tag, weight):
        return
    _admit(table, remainder, at, entries, tag, weight, reach)


@jit
def add_tokens(
    table: Bytes, remainder: Bytes, hashes: Hashes, weights: Integers, total: int
) -> None:
    """`weights` has one entry for each hash, or a single one for all.

    A block of tokens is looked up before any is counted, since a lookup that follows a write must
    wait for it. A token is looked up again if its bucket may have been rearranged since.
    """
    stride = u64(len(weights) > 1)
    entries, block = np.empty((LANES, 4), np.int64), np.empty((ROWS, _BLOCK), np.int64)
    rearranged_in = np.full(_MARKS, -1)
    for first in range(0, len(hashes), _BLOCK):
        keys = hashes[first : first + _BLOCK]
        spot_all(table, keys, block)
        for i in range(u64(len(keys))):
            key, weight = keys[i], weights[(u64(first) + i) * stride]
            at, spot = block[PLACE, i], block[SPOT, i]
            mark = u64(at // BUCKET_BYTES % _MARKS)
            if (rearranged_in[mark] == first) | (spot == UNSURE):
                spot = spot_one(table, at, tag_of(key))
            total += weight
            if spot == ABSENT:
                draw = scramble(key + u64(total))
                _miss(table, remainder, at, entries, tag_of(key), weight, draw)
            else:
                entry, grade, start, shift = parts_of(spot)
                word = i64(word_at(table, at + start))
                if weight <= SPAN[u64(grade)] & ~(word >> shift):
                    put_word(table, at + start, word + (weight << shift))
                    continue
                _grow(table, remainder, at, entries, entry, tag_of(key), weight)
            rearranged_in[mark] = first
