"""Where tokens' counts lie in the table.

A *spot* packs what is needed to add to a token's count into four bytes: the entry's index in its
bucket, its grade, and the byte and the bit at which its count starts.
"""

# mypy: warn-return-any=False

from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Hashes, Integers
from estimators.compiled.jit import step
from estimators.compiled.machine import lowest_bit, prefetch
from estimators.compiled.simd import LANES
from estimators.sketch.packed.bucket import (
    BUCKET_BYTES,
    FIRST_LANE,
    SHORT,
    TAG_BITS,
    count_field,
    find,
    header_of,
    heads_equal,
    locate,
    place_of,
    read_tag,
    tag_of,
)

ABSENT, UNSURE = -1, -2
PLACE, SPOT, _TAG, _HEADER, _MATCHES = range(5)
ROWS = 5
"""Of the array that `spot_all` fills."""

_LAST_ENTRY = LANES - FIRST_LANE - 1


@step
def _spot(entry: int, grade: int, tail: int) -> int:
    start, shift = count_field(entry, grade, tail)
    return entry << 24 | grade << 16 | start << 8 | shift


@step
def parts_of(spot: int) -> tuple[int, int, int, int]:
    return spot >> 24, spot >> 16 & 255, spot >> 8 & 255, spot & 255


@step
def spot_one(table: Bytes, at: int, tag: int) -> int:
    """A token's spot, or ABSENT."""
    entry, grade, tail = find(table, at, header_of(table, at), tag)
    return ABSENT if entry < 0 else _spot(entry, grade, tail)


@step
def spot_all(table: Bytes, hashes: Hashes, out: Integers) -> None:
    """Each token's PLACE and SPOT. It is UNSURE unless at most one entry could be the token's.

    The loops are short and have no branch, so the processor works on many tokens at once.
    """
    size, buckets = u64(len(hashes)), len(table) // BUCKET_BYTES
    for i in range(size):
        out[PLACE, i] = place_of(hashes[i], buckets)
        prefetch(table, out[PLACE, i])
    for i in range(size):
        out[_TAG, i] = tag_of(hashes[i])
    for i in range(size):
        header = out[_HEADER, i] = header_of(table, out[PLACE, i])
        out[_MATCHES, i] = heads_equal(table, out[PLACE, i], header, SHORT, out[_TAG, i] & SHORT)
    for i in range(size):
        entry = lowest_bit(out[_MATCHES, i] | 1 << _LAST_ENTRY)
        grade, tail = locate(out[_HEADER, i], entry)
        out[SPOT, i] = entry << 24 | grade << 16 | tail << 8
    for i in range(size):
        entry, grade, tail, _ = parts_of(out[SPOT, i])
        held, matches = read_tag(table, out[PLACE, i], entry, grade, tail), out[_MATCHES, i]
        is_sure = (held == out[_TAG, i] & (1 << TAG_BITS[u64(grade)]) - 1) & (matches == 1 << entry)
        spot, otherwise = _spot(entry, grade, tail), UNSURE if matches else ABSENT
        out[SPOT, i] = spot if is_sure else otherwise
