"""The heavy tokens of a stream, in bounded memory."""

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Hashes, Integers
from estimators.compiled.jit import inline, jit
from estimators.compiled.machine import PADDING, copy_padded
from estimators.compiled.table import Slots, Table, probe
from estimators.sketch.tokens import Tokens

SHARD_CAPACITY = 4096
PANE_CAPACITY = 1024

_BLOCK = 512

PLACE_BYTES = 128
"""A token takes one place for every 128 bytes or part of them, which bounds the memory."""


class Top:
    """A Misra-Gries summary that decrements in bulk, and merges (Agarwal et al., PODS 2012).

    It fills up to twice `capacity` places. Then the heaviest tokens that fit in `capacity` stay,
    and the count of the next one is taken from each of them and added to `floor`. So, always,

        count <= true count <= count + floor,

    with a count of 0 for a token that is not held. A cut follows from the tokens so far alone, so
    the state does not depend on how the stream was divided into batches.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.floor = 0
        self._table = Table(2 * capacity + 1)
        self._text = np.zeros(PADDING, np.uint8)
        self._edges = np.zeros(2 * capacity + 2, np.int64)
        self._places = 0

    def add(self, tokens: Tokens, hashes: Hashes) -> None:
        if not self.capacity:
            self.floor += tokens.total
            return
        table, done = self._table, 0
        while done < len(tokens):
            done, table.size, self._places, unheld = _add(
                table.slots, table.keys, table.counts, table.size,
                self._text, self._edges, self._places, self.capacity,
                tokens.data, tokens.starts, tokens.stops, hashes, tokens.weights, done,
            )  # fmt: skip
            self.floor += unheld
            if self._places > 2 * self.capacity:
                self._cut()
            elif done < len(tokens):
                needed = tokens.stops[done] - tokens.starts[done]
                self._text = np.pad(self._text, (0, max(len(self._text) // 2, needed, 4096)))

    def entries(self) -> tuple[Tokens, Hashes]:
        """The tokens held, weighted by their counts, and their hashes. Views, not copies."""
        table, size = self._table, self._table.size
        edges = self._edges[: size + 1]
        return Tokens(self._text, edges[:-1], edges[1:], table.counts[:size]), table.keys[:size]

    def fill(self, tokens: Tokens, hashes: Hashes) -> None:
        """Take the `entries` of a summary."""
        text, edges = tokens.packed()
        if len(text) > len(self._text):
            self._text = text
        else:
            self._text[: len(text)] = text
        self._edges[: len(edges)] = edges
        self._table.fill(hashes, tokens.weights)
        self._places = _all_places(self._table.counts, len(hashes), self._edges)

    def merge(self, other: "Top") -> None:
        floor = other.floor
        self.add(*other.entries())
        self.floor += floor

    def _cut(self) -> None:
        table = self._table
        cut, size, self._places = _cut(
            table.keys, table.counts, table.size, self._text, self._edges, self.capacity
        )
        self.floor += cut
        table.fill(table.keys[:size], table.counts[:size])


@inline
def _places(span: int) -> int:
    """The places that a token takes, from its length with the separator."""
    return (span + PLACE_BYTES - 2) // PLACE_BYTES + (span == 1)


@inline
def _places_above(count: int, counts: Integers, size: int, edges: Integers) -> int:
    used = 0
    for i in range(size):
        used += _places(edges[u64(i + 1)] - edges[u64(i)]) * (counts[u64(i)] > count)
    return used


@jit
def _all_places(counts: Integers, size: int, edges: Integers) -> int:
    return _places_above(-1, counts, size, edges)


@jit
def _cut(
    keys: Hashes, counts: Integers, size: int, text: Bytes, edges: Integers, capacity: int
) -> tuple[int, int, int]:
    """Move the tokens that stay to the front. Returns the decrement, the size and the places."""
    # The least count whose betters fit. It is usually small, so the search grows from 0.
    low, cut = -1, 0
    while _places_above(cut, counts, size, edges) > capacity:
        low, cut = cut, 2 * cut + 1
    while cut - low > 1:
        middle = low + (cut - low) // 2
        if _places_above(middle, counts, size, edges) > capacity:
            low = middle
        else:
            cut = middle
    # Ties stay while there is room, so that a flat stream still has tokens to list.
    room = capacity - _places_above(cut, counts, size, edges)
    before, kept, used, start, at = text[: edges[size] + PADDING].copy(), 0, 0, 0, 0
    for i in range(size):  # each is moved, and written over unless it stays: that needs no branch
        span, count = edges[u64(i + 1)] - start, counts[u64(i)] - cut
        room -= _places(span) * (count == 0)
        stays = (count > 0) | ((count == 0) & (room >= 0))
        copy_padded(before, start, span, text, at)
        keys[u64(kept)], counts[u64(kept)], edges[u64(kept + 1)] = keys[u64(i)], count, at + span
        at += span * stays
        used += _places(span) * stays
        kept += stays
        start += span
    return cut, kept, used


@inline
def _find(
    slots: Slots, keys: Hashes, hashes: Hashes, first: int, stop: int,
    entries: Slots, others: Integers,
) -> int:  # fmt: skip
    """Note each token's entry plus 1 if the first probe finds it, else 0, and list those others.

    Most tokens are found, but no predictor can tell which, so nothing here branches.
    """
    mask, count = u64(len(slots) - 1), 0
    for i in range(first, stop):
        key = hashes[u64(i)]
        entry = u64(slots[key & mask])
        entries[u64(i - first)] = entry * u64(keys[entry - u64(entry != 0)] == key)
    for i in range(first, stop):
        others[u64(count)] = i
        count += entries[u64(i - first)] == 0
    return count


@jit
def _add(
    slots: Slots, keys: Hashes, counts: Integers, size: int,
    text: Bytes, edges: Integers, used: int, capacity: int,
    data: Bytes, starts: Integers, stops: Integers, hashes: Hashes, weights: Integers, first: int,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Count from token `first` on, until a cut is due or `text` is full.

    Returns where it stopped, the size, the places used, and the weight of tokens too long to hold.
    """
    step = u64(len(weights) > 1)
    entries, others = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.int64)
    unheld, full = 0, False
    while first < len(hashes) and not full:
        stop = min(first + _BLOCK, len(hashes))
        for other in range(_find(slots, keys, hashes, first, stop, entries, others)):
            i = others[other]
            key, weight = hashes[u64(i)], weights[u64(i) * step]
            slot = probe(slots, keys, key)
            if slots[slot] != 0:
                counts[slots[slot] - u64(1)] += weight
                continue
            start, at = starts[i], edges[size]
            span = stops[i] - start
            needed = _places(span)
            if needed > capacity:
                unheld += weight
                continue
            if at + span + PADDING > len(text):
                stop, full = i, True
                break
            copy_padded(data, start, span, text, at)
            keys[size], counts[size], edges[size + 1] = key, weight, at + span
            size += 1
            slots[slot] = size
            used += needed
            if used > 2 * capacity:
                stop, full = i + 1, True
                break
        for i in range(first, stop):
            entry = u64(entries[u64(i - first)])
            counts[entry - u64(entry != 0)] += weights[u64(i) * step] * (entry != 0)
        first = stop
    return first, size, used, unheld
