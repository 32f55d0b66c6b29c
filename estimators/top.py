"""The heavy tokens of a stream, in bounded memory."""

import numpy as np
from numpy import uint64 as u64

from estimators._jit import jit
from estimators._table import Slots, Table, probe
from estimators.hashing import PADDING, Bytes, Hashes, Integers
from estimators.tokens import Tokens

SHARD_CAPACITY = 4096
PANE_CAPACITY = 1024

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
        self._places = int(places(np.diff(edges)).sum())
        self._edges[: len(edges)] = edges
        self._table.fill(hashes, tokens.weights)

    def merge(self, other: "Top") -> None:
        floor = other.floor
        self.add(*other.entries())
        self.floor += floor

    def _cut(self) -> None:
        tokens, hashes = self.entries()
        counts, sizes = tokens.weights, places(tokens.stops - tokens.starts)
        if self._places == len(counts):
            cut = np.sort(counts)[-1 - self.capacity]
        else:
            order = np.argsort(counts)[::-1]
            cut = counts[order[np.searchsorted(np.cumsum(sizes[order]), self.capacity, "right")]]
        # Ties stay while there is room, so that a flat stream still has tokens to list.
        above, tied = counts > cut, counts == cut
        tied &= np.cumsum(sizes * tied) <= self.capacity - sizes @ above
        chosen = np.flatnonzero(above | tied)
        counts -= cut
        self.floor += int(cut)
        self.fill(tokens.take(chosen), hashes[chosen])


def places(spans: Integers) -> Integers:
    """The places that tokens take, from their lengths with the separator."""
    return np.maximum((spans + (PLACE_BYTES - 2)) // PLACE_BYTES, 1)


@jit
def _add(
    slots: Slots, keys: Hashes, counts: Integers, size: int,
    text: Bytes, edges: Integers, used: int, capacity: int,
    data: Bytes, starts: Integers, stops: Integers, hashes: Hashes, weights: Integers, i: int,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Count from token `i` on, until a cut is due or `text` is full.

    Returns where it stopped, the size, the places used, and the weight of tokens too long to hold.
    """
    step = u64(len(weights) > 1)
    unheld = 0
    while i < len(hashes):
        key, weight = hashes[u64(i)], weights[u64(i) * step]
        slot = probe(slots, keys, key)
        if slots[slot] != 0:
            counts[slots[slot] - u64(1)] += weight
            i += 1
            continue
        start, at = starts[i], edges[size]
        span = stops[i] - start
        needed = (span + PLACE_BYTES - 2) // PLACE_BYTES + (span == 1)
        if needed > capacity:
            unheld += weight
            i += 1
            continue
        if at + span + PADDING > len(text):
            break
        for j in range(span):
            text[u64(at + j)] = data[u64(start + j)]
        keys[size], counts[size], edges[size + 1] = key, weight, at + span
        size += 1
        slots[slot] = size
        used += needed
        i += 1
        if used > 2 * capacity:
            break
    return i, size, used, unheld
