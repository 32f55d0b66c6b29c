"""The heavy tokens of a stream, in bounded memory."""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from estimators.compiled.arrays import Hashes, Integers
from estimators.compiled.machine import PADDING
from estimators.compiled.table import Table
from estimators.sketch import top_loops
from estimators.sketch.tokens import Tokens

SHARD_CAPACITY = 4096

_Item = TypeVar("_Item", bound=np.generic)


class Held(NamedTuple):
    """The entries of a summary."""

    tokens: Tokens
    """Weighted by their counts since they were admitted."""
    hashes: Hashes
    before: Integers
    """The most that each was counted before that."""


class Top:
    """Lossy counting (Manku and Motwani, 2002) in a fixed space, with merges.

    It fills up to twice `capacity` places. Then the tokens with the highest upper bounds that fit
    in `capacity` stay, and `floor` rises to the next one's bound. So, always,

        known <= true count <= known + before,

    where a token that is not held has a `known` of 0 and a `before` of `floor`. The floor is that
    of a Misra-Gries summary (Agarwal et al., PODS 2012). A cut follows from the tokens so far
    alone, so the state does not depend on how the stream was divided into batches.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.floor = 0
        self._table = Table(2 * capacity + 1, lazy=True)
        self._text = np.zeros(PADDING, np.uint8)
        self._edges, self._before = np.zeros(1, np.int64), np.zeros(0, np.int64)
        self._places = 0

    @property
    def nbytes(self) -> int:
        return self._table.nbytes + self._text.nbytes + self._edges.nbytes + self._before.nbytes

    def add(self, tokens: Tokens, hashes: Hashes) -> None:
        if not self.capacity:
            self.floor += tokens.total
            return
        table, done = self._table, 0
        while done < len(tokens):
            self._make_room()
            done, table.size, self._places, self.floor = top_loops.add(
                table.slots, table.keys, table.counts, self._before, table.size,
                self._text, self._edges, self._places, self.capacity, self.floor,
                tokens.data, tokens.starts, tokens.stops, hashes, tokens.weights, done,
            )  # fmt: skip
            if self._places > 2 * self.capacity:
                self._cut(self.capacity, self.floor)
            elif done < len(tokens) and table.size < len(table.keys):
                needed = tokens.stops[done] - tokens.starts[done]
                self._text = _longer(self._text, max(len(self._text) // 2, needed, 512))

    def entries(self) -> Held:
        """Views, not copies."""
        table, size = self._table, self._table.size
        edges = self._edges[: size + 1]
        tokens = Tokens(self._text, edges[:-1], edges[1:], table.counts[:size])
        return Held(tokens, table.keys[:size], self._before[:size])

    def bounds(self, hashes: Hashes) -> tuple[Integers, Integers]:
        """`known` and `before` of any tokens."""
        entries, size = self._table.find(hashes), self._table.size
        known = np.append(self._table.counts[:size], 0)
        return known[entries], np.append(self._before[:size], self.floor)[entries]

    def fill(self, held: Held, floor: int) -> None:
        """Take the `entries` of a summary."""
        self.floor = floor
        if len(held.hashes) or self._table.size:
            self._text, self._edges = held.tokens.packed()
            self._table.fill(held.hashes, held.tokens.weights)
            self._before = held.before.copy()
            self._places = top_loops.all_places(self._edges)

    def has_no_twins(self) -> bool:
        size = self._table.size
        return bool((self._table.find(self._table.keys[:size]) == np.arange(size)).all())

    def copy(self) -> "Top":
        twin = Top(self.capacity)
        twin.fill(self.entries(), self.floor)
        return twin

    def merge(self, other: "Top") -> None:
        """Both bounds add up. As many tokens stay as there are places.

        The counters have no say in which. Tokens that stayed for their lucky collisions would
        teach the fit that held tokens have missed more than they have.
        """
        ours, theirs = self.entries(), other.entries()
        entries = self._table.find(theirs.hashes)
        new, size = entries < 0, len(ours.hashes)
        entries[new] = size + np.arange(new.sum())
        tokens = ours.tokens.followed_by(theirs.tokens.take(new))
        known, before, added = np.full((3, len(tokens)), [[0], [self.floor], [other.floor]])
        known[:size], before[:size], added[entries] = (
            ours.tokens.weights,
            ours.before,
            theirs.before,
        )
        known[entries] += theirs.tokens.weights
        hashes = np.concatenate([ours.hashes, theirs.hashes[new]])
        tokens = Tokens(tokens.data, tokens.starts, tokens.stops, known)
        self.fill(Held(tokens, hashes, before + added), self.floor + other.floor)
        if self._places > 2 * self.capacity:
            self._cut(2 * self.capacity, 0)

    def _make_room(self) -> None:
        self._table.grow_if_full()
        if more := len(self._table.keys) - len(self._before):
            self._before, self._edges = _longer(self._before, more), _longer(self._edges, more)

    def _cut(self, places: int, least: int) -> None:
        table = self._table
        bound, size, self._places = top_loops.cut(
            table.keys, table.counts, self._before, table.size,
            self._text, self._edges, places, least,
        )  # fmt: skip
        self.floor = max(self.floor, bound)
        table.fill(table.keys[:size], table.counts[:size])


def _longer(array: NDArray[_Item], more: int) -> NDArray[_Item]:
    return np.concatenate([array, np.zeros(more, array.dtype)])
