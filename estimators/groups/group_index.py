"""Which groups are held, and what is known of each as a whole."""

from dataclasses import dataclass, field

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Hashes, Integers
from estimators.compiled.jit import jit
from estimators.compiled.table import HashTable, Slots, probe
from estimators.sketch.tokens import Tokens

MAX_GROUPS = 2000
"""Every group is held while there are no more than this."""
KEPT_GROUPS = 1500
"""When one more comes, this many of the largest stay."""
NAME_BYTES = 1024
"""A longer name is listed by its start, and still found by its whole text."""

# The columns of `GroupIndex.figures`.
TOTAL, RECORDS, MISSED, FLOOR = range(4)


@dataclass
class GroupIndex:
    """The groups in order of arrival. It treats groups as lossy counting treats tokens.

    A group's true total lies from its TOTAL to TOTAL + MISSED, and a token that has no entry in
    the group was counted there at most FLOOR times.
    """

    names: list[bytes] = field(default_factory=list)
    hashes: Hashes = field(default_factory=lambda: np.zeros(0, u64))
    figures: Integers = field(default_factory=lambda: np.zeros((0, 4), np.int64))
    missed: int = 0
    floor: int = 0
    """MISSED and FLOOR of every group that is not held."""

    def __len__(self) -> int:
        return len(self.names)

    def find(self, key: np.uint64) -> int | None:
        found = np.flatnonzero(self.hashes == key)
        return int(found[0]) if len(found) else None

    def admit(self, names: Tokens, hashes: Hashes, first: int, limit: int) -> Integers:
        """The index of each name from `first` on, until one would be a group past `limit`."""
        table = HashTable(min(limit, len(self) + len(hashes) - first))
        table.fill(self.hashes, np.zeros(len(self), np.int64))
        indices = np.empty(len(hashes) - first, np.int64)
        done, size = _admit(
            table.slots, table.keys, table.counts, len(self), hashes[first:], indices
        )
        if size > len(self):
            text, edges = names.take(table.counts[len(self) : size] + first).packed()
            added = Tokens(text, edges[:-1], edges[1:]).tolist()
            self.names = self.names + [name[:NAME_BYTES] for name in added]
            self.hashes = table.keys[:size].copy()
            self.figures = np.vstack([self.figures, np.tile(self.unheld, (len(added), 1))])
        return indices[:done]

    def merge(self, other: "GroupIndex") -> tuple[Integers, Integers, Integers]:
        """Add `other`. Returns where its groups now are, and each side's floor of every group."""
        indices = self.admit(Tokens.of(other.names), other.hashes, 0, len(self) + len(other))
        theirs = np.tile(other.unheld, (len(self), 1))
        theirs[indices] = other.figures
        floors = self.figures[:, FLOOR].copy()
        self.figures += theirs
        self.missed += other.missed
        self.floor += other.floor
        return indices, floors, theirs[:, FLOOR]

    def largest(self) -> Integers:
        """The groups' indices, by the most that their totals can be."""
        return np.argsort(-(self.figures[:, TOTAL] + self.figures[:, MISSED]), kind="stable")

    def drop(self, leaving: Integers) -> Integers:
        """Forget those groups. Returns the new index of each old one that stays."""
        gone = self.figures[leaving]
        self.missed = max(self.missed, int((gone[:, TOTAL] + gone[:, MISSED]).max()))
        self.floor = max(self.floor, int(gone[:, FLOOR].max()))
        stays = np.ones(len(self), bool)
        stays[leaving] = False
        self.names = [self.names[i] for i in np.flatnonzero(stays).tolist()]
        self.hashes, self.figures = self.hashes[stays], self.figures[stays]
        return np.cumsum(stays, dtype=np.int64) - np.int64(1)

    def copy(self) -> "GroupIndex":
        """Shares the names and hashes, which are replaced and never changed."""
        return GroupIndex(self.names, self.hashes, self.figures.copy(), self.missed, self.floor)

    @property
    def unheld(self) -> Integers:
        """The figures of a group that is not held."""
        return np.array([0, 0, self.missed, self.floor], np.int64)


@jit
def _admit(
    slots: Slots, keys: Hashes, origins: Integers, size: int, hashes: Hashes, indices: Integers
) -> tuple[int, int]:
    """Returns the names done and the groups. `origins` gets the place of each new one's name."""
    for i in range(len(hashes)):
        slot = probe(slots, keys, hashes[i])
        if slots[slot] == 0:
            if size == len(keys):
                return i, size
            keys[size], origins[size] = hashes[i], i
            size += 1
            slots[slot] = size
        indices[i] = slots[slot] - 1
    return len(hashes), size
