"""Counts by token hash, in arrays that compiled loops can update."""

from typing import Any

import numpy as np
from numpy import uint64 as u64
from numpy.typing import NDArray

from estimators.compiled.arrays import Hashes, Integers
from estimators.compiled.jit import inline, jit

Slots = NDArray[np.uint32]


class HashTable:
    """Entries 0 to `size - 1` in order of arrival, and an open-addressing index over them.

    It has room for `room` entries. `NarrowTable` takes less memory, and is less simple to update.
    """

    def __init__(self, room: int) -> None:
        self.size = 0
        self._allocate(room)

    @property
    def nbytes(self) -> int:
        return self.keys.nbytes + self.counts.nbytes + self.slots.nbytes

    def fill(self, keys: Hashes, counts: Integers, room: int = 0) -> None:
        """Replace the entries, and have room for at least `room`."""
        self.size = len(keys)
        if (room := max(room, self.size)) > len(self.keys):
            self._allocate(room)
        else:
            self.slots.fill(0)
        self.keys[: self.size], self.counts[: self.size] = keys, counts
        _index(self.slots, self.keys, self.size)

    def _allocate(self, room: int) -> None:
        self.keys, self.counts = np.zeros(room, u64), np.zeros(room, np.int64)
        # At most a quarter full, so that the first probe nearly always decides.
        self.slots = np.zeros(1 << (4 * max(room - 1, 1) - 1).bit_length(), np.uint32)


@inline
def probe(slots: Slots, keys: Hashes, key: Any) -> Any:
    """The slot that holds `key`'s entry number plus 1, or the empty slot where it belongs."""
    mask = u64(len(slots) - 1)
    slot = key & mask
    while slots[slot] != 0 and keys[slots[slot] - u64(1)] != key:
        slot = (slot + u64(1)) & mask
    return slot


@jit
def _index(slots: Slots, keys: Hashes, size: int) -> None:
    for entry in range(size):
        slots[probe(slots, keys, keys[entry])] = entry + 1
