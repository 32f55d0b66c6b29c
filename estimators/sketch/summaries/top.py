"""The heavy tokens of a stream, in bounded memory."""

from typing import NamedTuple

import numpy as np

from estimators.compiled.arrays import Hashes, Integers
from estimators.compiled.machine import PADDING
from estimators.compiled.narrow import NarrowColumn, NarrowTable
from estimators.sketch.summaries import top_loops
from estimators.sketch.tokens import Tokens

SHARD_CAPACITY = 4096

# Once the summary is no longer exact, the entries beyond its capacity may take so many bytes for
# each place of the capacity. Words never reach that. URLs do, and are cut back sooner.
_SPARE_BYTES, _LEAST_SPARE_BYTES = 32, 2**14


class Held(NamedTuple):
    """The entries of a summary."""

    tokens: Tokens
    """Weighted by their counts since they were admitted."""
    hashes: Hashes
    before: Integers
    """The most that each was counted before that."""


class Top:
    """Lossy counting (Manku and Motwani, 2002) in a fixed space, with merges.

    It fills up to twice `capacity` places, or fewer if its tokens are long. Then the tokens with
    the highest upper bounds that fit in `capacity` stay, and `floor` rises to the next one's bound.
    So, always,

        known <= true count <= known + before,

    where a token that is not held has a `known` of 0 and a `before` of `floor`. The floor is that
    of a Misra-Gries summary (Agarwal et al., PODS 2012). A cut follows from the tokens so far
    alone, so the state does not depend on how the stream was divided into batches.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.floor = 0
        self._table, self._text = NarrowTable.empty(), np.zeros(PADDING, np.uint8)
        self._before, self._spans = NarrowColumn(0, 0), NarrowColumn(0, 0)
        """A token's span is its length with the separator."""
        self._places = self._text_used = 0
        self._spare_bytes = max(_SPARE_BYTES * capacity, _LEAST_SPARE_BYTES)

    @property
    def nbytes(self) -> int:
        return self._table.nbytes + self._text.nbytes + self._spans.nbytes + self._before.nbytes

    def add(self, tokens: Tokens, hashes: Hashes, total: int) -> None:
        """`total` is the sum of the tokens' weights."""
        if not self.capacity:
            self.floor += total
            return
        table, done = self._table, 0
        table.expect(total)
        while done < len(tokens):
            done, table.size, self._places, self._text_used, self.floor, is_due = top_loops.add(
                table.slots.raw, table.keys, table.counts.raw, table.size,
                self._before.raw, self._before.largest, self._spans.raw, self._spans.largest,
                self._text, self._text_used, self._places, self.capacity, self._spare_bytes,
                self.floor, tokens.data, tokens.starts, tokens.stops, hashes, tokens.weights, done,
            )  # fmt: skip
            if is_due:
                self._cut_and_trim()
            elif done < len(tokens):
                self._make_room(int(tokens.stops[done] - tokens.starts[done]))

    def entries(self) -> Held:
        """The text and the hashes are views."""
        (hashes, known), edges = self._table.entries(), np.zeros(self._table.size + 1, np.int64)
        edges[1:] = self._spans.values[: len(hashes)]
        np.cumsum(edges, out=edges)
        before = self._before.values[: len(hashes)].astype(np.int64)
        return Held(Tokens(self._text, edges[:-1], edges[1:], known), hashes, before)

    def bounds(self, hashes: Hashes) -> Integers:
        """`known` and `before` of any tokens, as two rows."""
        table, found = self._table, np.empty((2, len(hashes)), np.int64)
        top_loops.bounds(
            table.slots.raw,
            table.keys,
            table.counts.raw,
            self._before.raw,
            self.floor,
            hashes,
            found,
        )
        return found

    def fill(self, held: Held, floor: int) -> None:
        """Take the `entries` of a summary."""
        self.floor, size = floor, len(held.hashes)
        if size or self._table.size:
            (self._text, edges), spans = (
                held.tokens.packed(),
                held.tokens.stops - held.tokens.starts,
            )
            self._table = NarrowTable(held.hashes, held.tokens.weights)
            self._before = NarrowColumn(size, floor, held.before)
            self._spans = NarrowColumn(size, int(spans.max(initial=0)), spans)
            self._places, self._text_used = top_loops.places_of(spans), int(edges[-1])

    def has_no_twins(self) -> bool:
        size = self._table.size
        return bool((self._table.find(self._table.keys[:size]) == np.arange(size)).all())

    def copy(self) -> "Top":
        twin = Top(self.capacity)
        twin.fill(self.entries(), self.floor)
        return twin

    def merge(self, other: "Top") -> None:
        """Both bounds add up. As many tokens stay as there is room for.

        The counters have no say in which. Tokens that stayed for their lucky collisions would
        teach the fit that held tokens have missed more than they have.
        """
        ours, theirs = self.entries(), other.entries()
        entries = self._table.find(theirs.hashes)
        new, size = entries < 0, len(ours.hashes)
        entries[new] = size + np.arange(new.sum())
        tokens = Tokens.joined([ours.tokens, theirs.tokens.take(new)])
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
        room = 2 * self.capacity
        if size and (self.floor or self._places > room):
            taken = self._text_used + top_loops.ENTRY_BYTES * len(hashes)
            room = min(room, self.capacity + self._spare_bytes * self._places // taken)
        if self._places > room:
            self._cut(room, 0)
            self._resize(self._table.size)
            self._resize_text(self._text_used)

    def _make_room(self, span: int) -> None:
        """Grow the arrays for one more token: by little after a cut, when they are nearly final."""
        size, room = self._table.size, self._table.room
        span *= span <= self.capacity * top_loops.PLACE_BYTES + 1  # a longer one is never held
        if size == room:
            more = room // 8 + 16 if self.floor else max(3 * room, 64)
            self._resize(room := min(room + more, 2 * self.capacity + 1))
        if self.floor > self._before.largest:
            self._before = self._before.resized(size, room, self.floor)
        if span > self._spans.largest:
            self._spans = self._spans.resized(size, room, span)
        if (needed := self._text_used + span) + PADDING > len(self._text):
            self._resize_text(needed + max(needed // (8 if self.floor else 2), 1024))

    def _cut_and_trim(self) -> None:
        """The next cut will come at about the same size, so arrays well beyond it are given up."""
        size, used = self._table.size, self._text_used
        self._cut(self.capacity, self.floor)
        if self._table.room > size + size // 16 + 16:
            self._resize(size + size // 32)
        else:
            self._table.reindex()
        if len(self._text) > used + used // 16 + 2048:
            self._resize_text(used + used // 32)

    def _cut(self, places: int, least: int) -> None:
        """Keep the tokens that fit in `places`. The caller must then rebuild the index."""
        table = self._table
        bound, table.size, self._places, self._text_used = top_loops.cut(
            table.keys, table.counts.raw, self._before.raw, self._spans.raw, table.size,
            self._text, places, least,
        )  # fmt: skip
        self.floor = max(self.floor, bound)

    def _resize(self, room: int) -> None:
        self._table.resize(room)
        self._before = self._before.resized(self._table.size, room)
        self._spans = self._spans.resized(self._table.size, room)

    def _resize_text(self, room: int) -> None:
        text, self._text = self._text[: self._text_used], np.zeros(room + PADDING, np.uint8)
        self._text[: len(text)] = text
