"""Counts by token hash, in as few bytes as their values need.

The width of a number is known only at run time, so one compiled loop serves all widths. A loop
gets a column as its bytes and its width, and reads or writes eight bytes at a time.
"""

# mypy: warn-return-any=False

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import uint64 as u64
from numpy.typing import NDArray

from estimators.compiled.arrays import Bytes, Hashes, Integers, i64
from estimators.compiled.jit import inline, jit
from estimators.compiled.machine import add_to_int32, lowest_bit, put_word, word_at

Raw = tuple[Bytes, int]
"""A column as compiled loops take it."""

_NONE = np.zeros(0, np.int64)
_SMALL = 1024
"""Up to this many entries, an index is at most a quarter full. A larger one is at most half."""


class NarrowColumn:
    """Room for whole numbers from 0 to `largest` or somewhat more, which starts with `values`."""

    def __init__(self, room: int, largest: int, values: NDArray[Any] = _NONE) -> None:
        width = 1 << (max(largest.bit_length() - 1, 0) // 8).bit_length()
        data = np.zeros(room * width + 8, np.uint8)
        self.raw: Raw = data, width
        self.values = data[:-8].view(f"<u{width}")
        self.values[: len(values)] = values
        self.largest, self.nbytes = min(2 ** (8 * width), 2**63) - 1, data.nbytes

    def resized(self, size: int, room: int, largest: int = 0) -> "NarrowColumn":
        """A column with the first `size` of these numbers, and no narrower."""
        return NarrowColumn(room, max(largest, self.largest), self.values[:size])

    def at(self, entries: Integers, default: int) -> Integers:
        """The numbers of these entries, and `default` for each -1."""
        if not len(self.values):
            return np.full(len(entries), default)
        return np.where(entries < 0, default, self.values[entries].astype(np.int64))


class NarrowTable:
    """Keys with counts, as entries 0 to `size - 1`, and an open-addressing index over them."""

    def __init__(self, keys: Hashes, counts: Integers, room: int = 0) -> None:
        self.size, self._most = len(keys), int(counts.max(initial=0))
        # Counts narrower than 4 bytes would have to be checked for overflow too often.
        self.keys, self.counts = keys, NarrowColumn(len(keys), max(self._most, 2**16), counts)
        self.resize(max(room, self.size))

    @classmethod
    def empty(cls) -> "NarrowTable":
        return cls(np.zeros(0, u64), _NONE)

    @property
    def room(self) -> int:
        return len(self.keys)

    @property
    def nbytes(self) -> int:
        return self.keys.nbytes + self.counts.nbytes + self.slots.nbytes

    def entries(self) -> tuple[Hashes, Integers]:
        """A view of the keys, and a copy of the counts."""
        return self.keys[: self.size], self.counts.values[: self.size].astype(np.int64)

    def resize(self, room: int) -> None:
        """Make the arrays anew, for so many entries."""
        keys, self.keys = self.keys[: self.size], np.empty(room, u64)
        self.keys[: self.size], self.counts = keys, self.counts.resized(self.size, room)
        slots = (4 if room <= _SMALL else 2) * max(room - 1, 1)
        self.slots = NarrowColumn(1 << (slots - 1).bit_length(), room)
        if self.size:
            _index(self.slots.raw, self.keys, self.size)

    def reindex(self) -> None:
        """Call it after entries have been moved."""
        self.slots.values.fill(0)
        _index(self.slots.raw, self.keys, self.size)

    def keep(self, entries: Integers) -> None:
        """Drop all other entries."""
        self.size, counts = len(entries), self.counts.values
        self.keys[: self.size], counts[: self.size] = self.keys[entries], counts[entries]
        self.reindex()

    def expect(self, added: int) -> None:
        """Widen the counts if one of them could not take so much more."""
        if self._most + added > self.counts.largest:
            self._most = int(self.counts.values[: self.size].max(initial=0))
            if self._most + added > self.counts.largest:
                self.counts = self.counts.resized(self.size, self.room, 2**63 - 1)
        self._most += added

    def find(self, keys: Hashes) -> Integers:
        """Each key's entry, or -1."""
        entries = np.full(len(keys), -1)
        if self.size:
            _find(self.slots.raw, self.keys, keys, entries)
        return entries


def lookup_of(keys: Hashes, counts: Integers, default: int = 0) -> Callable[[Hashes], Integers]:
    """A function from keys to a copy of these counts, which gives `default` for any other key."""
    table = NarrowTable(keys, counts[: len(keys)])
    return lambda wanted: table.counts.at(table.find(wanted), default)


@inline
def get(column: Raw, index: int) -> int:
    data, width = column
    return i64(word_at(data, index * width) & u64(2**64 - 1) >> u64(64 - 8 * width))


@inline
def increase(column: Raw, index: int, by: int) -> None:
    data, width = column
    if width == 4:  # as most counts are; eight bytes would wait for the store to a neighbour
        add_to_int32(data, index * 4, by)
    else:
        put_word(data, index * width, i64(word_at(data, index * width)) + by)


@inline
def put_last(column: Raw, index: int, value: int) -> None:
    """Write a number, and overwrite up to seven bytes of those after it."""
    put_word(column[0], index * column[1], value)


@inline
def slot_mask(slots: Raw) -> int:
    return (len(slots[0]) - 8 >> (slots[1] >> 1)) - 1  # an index is 1, 2 or 4 bytes wide


@inline
def probe(slots: Raw, keys: Hashes, key: Any) -> tuple[int, int]:
    """A key's entry and its slot; or -1, and the empty slot where it belongs."""
    mask = slot_mask(slots)
    slot = i64(key) & mask
    while True:
        entry = get(slots, slot) - 1
        if entry < 0 or keys[u64(entry)] == key:
            return entry, slot
        slot = slot + 1 & mask


@jit
def _index(slots: Raw, keys: Hashes, size: int) -> None:
    """Put each entry in the first empty slot from its key's, seeking in eight bytes at a time."""
    (data, width), mask = slots, slot_mask(slots)
    ones = u64(2**64 - 1) // (u64(2**64 - 1) >> u64(64 - 8 * width))
    for entry in range(size):
        slot = i64(keys[u64(entry)]) & mask
        word = word_at(data, slot * width)
        empty = word - ones & ~word & ones << u64(8 * width - 1)
        slot = min(slot + (lowest_bit(i64(empty)) >> 3 + (width >> 1)), mask + 1) & mask
        while get(slots, slot):
            slot = slot + 1 & mask
        increase(slots, slot, entry + 1)


@jit
def _find(slots: Raw, keys: Hashes, wanted: Hashes, entries: Integers) -> None:
    for i in range(len(wanted)):
        entries[i] = probe(slots, keys, wanted[i])[0]
