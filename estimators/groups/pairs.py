"""The table of (group, token) pairs, which grows as it is needed."""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Hashes, Integers
from estimators.compiled.jit import inline, jit
from estimators.compiled.machine import PADDING, copy_padded, prefetch
from estimators.compiled.table import HashTable, Slots, probe
from estimators.sketch.tokens import Tokens

PLACE_BYTES = 128
"""A token takes one place, and one more for every 128 bytes, which bounds the memory."""

# Any odd number but 1 keeps token a in group b apart from token b in group a. Part of the format.
_GROUP_MULTIPLIER = u64(0x9E3779B97F4A7C15)
_AHEAD = 8


class PairEntries(NamedTuple):
    """Pairs, as columns. A pair's true count lies from its weight to that plus `before`."""

    tokens: Tokens
    keys: Hashes
    owners: Integers
    """The index of each pair's group in the group index."""
    before: Integers
    """The most that the pair can have been counted while it had no entry."""

    def take(self, chosen: Integers) -> "PairEntries":
        tokens = self.tokens
        taken = Tokens(
            tokens.data, tokens.starts[chosen], tokens.stops[chosen], tokens.weights[chosen]
        )
        return PairEntries(taken, self.keys[chosen], self.owners[chosen], self.before[chosen])

    @property
    def places(self) -> Integers:
        return (self.tokens.stops - self.tokens.starts) // PLACE_BYTES + 1


def pair_keys(token_hashes: Hashes, group_hashes: Hashes) -> Hashes:
    return token_hashes + group_hashes * _GROUP_MULTIPLIER


class Pairs:
    """Counts each pair exactly from the moment that it gets an entry."""

    def __init__(self) -> None:
        self._table = HashTable(0)
        self._owners = np.zeros(0, np.int64)
        self._before = np.zeros(0, np.int64)
        self._edges = np.zeros(1, np.int64)
        self._text = np.zeros(PADDING, np.uint8)
        self.places = 0
        self.groups = 0
        """One more than the highest owner, which is the number of groups that share the room."""

    @property
    def nbytes(self) -> int:
        table = self._table
        arrays = table.slots, table.keys, table.counts, self._owners, self._before, self._edges
        return sum(array.nbytes for array in arrays) + self._text.nbytes

    def entries(self) -> PairEntries:
        """Views, not copies."""
        table, size = self._table, self._table.size
        edges = self._edges[: size + 1]
        tokens = Tokens(self._text, edges[:-1], edges[1:], table.counts[:size])
        return PairEntries(tokens, table.keys[:size], self._owners[:size], self._before[:size])

    def fill(self, entries: PairEntries, room: int = 0) -> None:
        """Replace the entries. The arrays are kept if they hold `room`, and the new ones."""
        size = len(entries.keys)
        text, edges = entries.tokens.packed()
        if (room := max(room, size)) > len(self._owners):
            self._table = HashTable(room)
            self._owners, self._before = np.zeros(room, np.int64), np.zeros(room, np.int64)
            self._edges = np.zeros(room + 1, np.int64)
        if len(text) > len(self._text):
            self._text = text
        else:
            self._text[: len(text)] = text
        self._edges[: size + 1] = edges
        self._owners[:size], self._before[:size] = entries.owners, entries.before
        self._table.fill(entries.keys, entries.tokens.weights)
        self.places = int(self.entries().places.sum())
        self.groups = int(self._owners[:size].max(initial=-1)) + 1

    def add(
        self, tokens: Tokens, keys: Hashes, owners: Integers, floors: Integers,
        first: int, shared: int, each: int,
    ) -> int:  # fmt: skip
        """Count from `first` on, until more than `shared + each * groups` places are in use.

        A new entry's `before` is its group's floor. Returns where it stopped.
        """
        while True:
            table = self._table
            first, table.size, self.places, self.groups = _add(
                table.slots, table.keys, table.counts, table.size, self._owners, self._before,
                self._text, self._edges, self.places, self.groups, shared, each,
                tokens.data, tokens.starts, tokens.stops, tokens.weights,
                keys, owners, floors, first,
            )  # fmt: skip
            most = shared + each * self.groups
            if first == len(keys) or self.places > most:
                return first
            if table.size == len(table.keys):
                wanted = min(2 * table.size + 64, max(most + 1, table.size * 5 // 4))
                self.fill(self.entries(), wanted)
            else:
                needed = int(tokens.stops[first] - tokens.starts[first])
                self._text = np.pad(self._text, (0, max(len(self._text) // 2, needed, 1024)))

    def merge(self, theirs: PairEntries, our_floors: Integers, their_floors: Integers) -> None:
        """Add entries whose owners are ours. The side that lacks a pair gives its floor."""
        ours = self.entries()
        ours.before[:] += their_floors[ours.owners]
        self.add(theirs.tokens, theirs.keys, theirs.owners, our_floors + their_floors, 0, 2**62, 0)
        self._before[self.find(theirs.keys)] += theirs.before - their_floors[theirs.owners]

    def find(self, keys: Hashes) -> Integers:
        """Each key's entry, or -1."""
        found = np.empty(len(keys), np.int64)
        _find(self._table.slots, self._table.keys, keys, found)
        return found

    def copy(self) -> "Pairs":
        pairs = Pairs()
        pairs.fill(self.entries())
        return pairs


@inline
def _places(span: int) -> int:
    return span // PLACE_BYTES + 1


@jit
def _find(slots: Slots, held: Hashes, keys: Hashes, found: Integers) -> None:
    for i in range(len(keys)):
        found[i] = np.int64(slots[probe(slots, held, keys[i])]) - 1


@jit
def _add(
    slots: Slots, held: Hashes, counts: Integers, size: int, held_owners: Integers,
    before: Integers, text: Bytes, edges: Integers, used: int, groups: int, shared: int, each: int,
    data: Bytes, starts: Integers, stops: Integers, weights: Integers,
    keys: Hashes, owners: Integers, floors: Integers, first: int,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Stops after the pair that passes the room, or before one for which an array is too short."""
    step, mask, last = len(weights) > 1, u64(len(slots) - 1), len(keys) - 1
    for i in range(first, len(keys)):
        prefetch(slots, np.int64(keys[min(i + _AHEAD, last)] & mask))
        slot = probe(slots, held, keys[i])
        if slots[slot] != 0:
            counts[slots[slot] - u64(1)] += weights[i * step]
            continue
        span, at = stops[i] - starts[i], edges[size]
        if size == len(held) or at + span + PADDING > len(text):
            return i, size, used, groups
        copy_padded(data, starts[i], span, text, at)
        held[size], counts[size], edges[size + 1] = keys[i], weights[i * step], at + span
        held_owners[size], before[size] = owners[i], floors[owners[i]]
        size += 1
        slots[slot] = size
        used += _places(span)
        groups = max(groups, owners[i] + 1)
        if used > shared + each * groups:
            return i + 1, size, used, groups
    return len(keys), size, used, groups
