"""The table and the remainder together."""

from typing import NamedTuple

import numpy as np

from estimators.compiled.arrays import Bytes, Hashes, Integers
from estimators.sketch.checks import MAX_TOTAL, exact_sum, total_of
from estimators.sketch.hashing import add_to_counters, columns_of, rows_of
from estimators.sketch.packed import reading
from estimators.sketch.packed.bucket import BUCKET_BYTES
from estimators.sketch.packed.counting import add_tokens
from estimators.sketch.packed.merging import add_table, pair_entries
from estimators.sketch.packed.remainder import (
    DEPTH,
    MAX_FOLDS,
    SPARE_BYTES,
    add_remainder,
    counters_of,
)
from estimators.sketch.products.split import Split

_BYTES_FOR_A_COUNTER_BYTE = 16


class Found(NamedTuple):
    """What the table says of each of some tokens."""

    keys: Hashes
    """The hashes that pick each token's counters."""
    known: Integers
    """The count of the token's entry, or 0."""
    whole: Integers
    """1 if none of the token's count lies in the counters."""
    tag_bits: Integers
    related: Integers
    """The sum of all entries that may hold some of the token's count."""
    overflowed: Integers


class Entries(NamedTuple):
    """All of a table's entries."""

    keys: Hashes
    counts: Integers
    whole: Integers
    tag_bits: Integers


class Packed:
    """Counts in `memory` bytes: 15/16 are a table of entries, and the rest are counters.

    A token's count is its entry's, plus a remainder that lies in the counters. Not thread-safe.
    """

    depth = DEPTH

    def __init__(self, memory: int) -> None:
        self.memory = memory
        counter_bytes = memory // _BYTES_FOR_A_COUNTER_BYTE // BUCKET_BYTES * BUCKET_BYTES
        # One line's bytes go to aligning the others, and to the bytes that loops read past an end.
        self.buckets = (memory - counter_bytes) // BUCKET_BYTES - 1
        table_bytes = self.buckets * BUCKET_BYTES
        block = np.zeros(table_bytes + counter_bytes + BUCKET_BYTES, np.uint8)
        start = min(-block.ctypes.data % BUCKET_BYTES, BUCKET_BYTES - SPARE_BYTES)
        self.nbytes = block.nbytes
        self.data: Bytes = block[start : start + table_bytes + counter_bytes + SPARE_BYTES]
        """All of the state."""
        self._table, self._remainder = self.data[: table_bytes + 8], self.data[table_bytes:]
        self._counters: Integers | None = None

    @property
    def width(self) -> int:
        return (len(self._remainder) - SPARE_BYTES) // DEPTH >> int(self._remainder[-1])

    @property
    def shape(self) -> dict[str, int]:
        """What must agree for a merge."""
        return {"memory": self.memory}

    @property
    def counters(self) -> Integers:
        """A count-min sketch of the whole stream: the remainder, with every entry moved to it."""
        if self._counters is None:
            counters, (keys, counts, *_) = self.remainder(), self.entries()
            add_to_counters(counters, keys, counts)
            counters.flags.writeable = False
            self._counters = counters
        return self._counters

    def rows(self, hashes: Hashes) -> Integers:
        return rows_of(self.counters, self.find(hashes).keys)

    def count_min(self, hashes: Hashes) -> Integers:
        found = self.find(hashes)
        least: Integers = rows_of(self.remainder(), found.keys).min(axis=1)
        return found.related + found.overflowed * least

    def add(self, hashes: Hashes, weights: Integers, total: int) -> None:
        """Count tokens that follow `total` others."""
        self._counters = None
        add_tokens(self._table, self._remainder, hashes, weights, total)

    def merge(self, other: "Packed") -> None:
        self._counters = None
        add_remainder(self._remainder, other._remainder)
        add_table(self._table, self._remainder, other._table)

    def copy(self) -> "Packed":
        twin = Packed(self.memory)
        twin.data[:] = self.data
        return twin

    def remainder(self) -> Integers:
        return counters_of(self._remainder)

    def find(self, hashes: Hashes) -> Found:
        keys, found = self.look_up(hashes)
        return Found(keys, *found)

    def look_up(self, hashes: Hashes) -> tuple[Hashes, Integers]:
        """The keys of `Found`, and its other fields as rows."""
        keys, found = np.empty(len(hashes), np.uint64), np.empty((5, len(hashes)), np.int64)
        reading.look_up(self._table, hashes, keys, found)
        return keys, found

    def entries(self) -> Entries:
        size = reading.count_entries(self._table)
        keys, columns = np.empty(size, np.uint64), np.empty((3, size), np.int64)
        reading.list_entries(self._table, keys, columns)
        return Entries(keys, *columns)

    def split_with(self, other: "Packed") -> tuple[Split, Split]:
        most = reading.count_entries(self._table) + reading.count_entries(other._table)
        keys, pairs = np.empty(most, np.uint64), np.empty((4, most), np.int64)
        size = pair_entries(self._table, other._table, keys, pairs)
        width = min(self.width, other.width)
        columns = columns_of(keys[:size], DEPTH, width)
        first, second = (
            Split(
                pairs[n, :size], pairs[2 + n, :size] > 0, columns, side._folded(width), side._keys()
            )
            for n, side in enumerate((self, other))
        )
        return first, second

    def checked_total(self) -> int:
        """The tokens counted, after `data` was filled from outside. Raises ValueError."""
        if self._remainder[-1] > MAX_FOLDS:
            raise ValueError("its counters are wider than 64 bits")
        if reading.count_entries(self._table) < 0 or not reading.gaps_are_clear(self._table):
            raise ValueError("a bucket's header does not fit its entries")
        counts = self.entries().counts
        total = total_of(self.remainder()) + exact_sum(counts)
        if counts.min(initial=0) < 0 or total > MAX_TOTAL:
            raise ValueError("its counts pass 2**63 - 1")
        return total

    def _folded(self, width: int) -> Integers:
        folded: Integers = self.remainder().reshape(DEPTH, width, -1).sum(axis=2)
        return folded

    def _keys(self) -> float:
        """How many different (bucket, tag) pairs there are, weighing entries by their counts."""
        _, counts, _, tag_bits = self.entries()
        tags = counts.sum(dtype=float) / (counts @ 0.5**tag_bits) if len(counts) else 2.0**23
        return self.buckets * float(tags)
