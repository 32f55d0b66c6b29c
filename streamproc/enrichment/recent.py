"""Exact counts by token and pane, read for each record before that record is added."""

from typing import Any

import numpy as np

from estimators.compiled.arrays import Hashes, Integers
from estimators.compiled.jit import inline, jit_with_gil
from estimators.compiled.table import HashTable, Slots, probe

PANE, SUM = range(2)
CELLS_A_TOKEN = 4
"""The room for (token, pane) pairs, for each token of room."""


class RecentCounts:
    """Each token has a run of cells: a pane, and the token's count in all panes up to that one.

    Any window is then the difference of two cells. A run that fills a power of two moves to the
    end of the cells, with twice the room, so the cells in use are under four times the pairs.

    >>> keys, ones = np.array([7, 7, 7], np.uint64), np.ones(3, np.int64)
    >>> panes = np.array([0, 1, 5])
    >>> RecentCounts().read_and_add(keys, ones, np.arange(3), panes, panes[None] - 1, panes[None])
    array([[0, 1, 0]])
    """

    def __init__(self) -> None:
        self._table = HashTable(0)
        """A token's `counts` entry is where its run begins."""
        self._lengths = np.zeros(0, np.int64)
        self._cells = np.zeros((0, 2), np.int64)
        self._used = self._pairs = 0

    def exceeds(self, tokens: int) -> bool:
        return self._table.size > tokens or self._pairs > CELLS_A_TOKEN * tokens

    def read_and_add(
        self, keys: Hashes, weights: Integers, owners: Integers, panes: Integers,
        firsts: Integers, lasts: Integers,
    ) -> Integers:  # fmt: skip
        """For each row of `firsts` and `lasts`, each token's count in those panes, both included.

        The tokens of one owner, which is a record, do not see each other.
        """
        table, size = self._table, self._table.size
        if (needed := size + len(keys)) > len(table.keys):
            table.fill(table.keys[:size], table.counts[:size], needed * 3 // 2)
            self._lengths = np.resize(self._lengths, len(table.keys))
        if (needed := 4 * (self._pairs + len(keys))) > len(self._cells):
            cells = np.empty((needed * 3 // 2, 2), np.int64)  # untouched pages cost nothing
            cells[: self._used] = self._cells[: self._used]
            self._cells = cells
        found = np.empty(firsts.shape, np.int64)
        table.size, self._used, self._pairs = _read_and_add(
            table.slots, table.keys, table.counts, self._lengths, self._cells,
            size, self._used, self._pairs, keys, weights, owners, panes, firsts, lasts, found,
        )  # fmt: skip
        return found


@inline
def _after(cells: Integers, start: int, stop: int, pane: int) -> int:
    """The first cell of a run whose pane is later than `pane`."""
    if cells[stop - 1, PANE] <= pane:
        return stop
    while start < stop:
        middle = (start + stop) // 2
        if cells[middle, PANE] <= pane:
            start = middle + 1
        else:
            stop = middle
    return start


@inline
def _sum_up_to(cells: Integers, start: int, stop: int, pane: int) -> Any:
    at = _after(cells, start, stop, pane)
    return cells[at - 1, SUM] if at > start else 0


@jit_with_gil
def _read_and_add(
    slots: Slots, held: Hashes, starts: Integers, lengths: Integers, cells: Integers,
    size: int, used: int, pairs: int, keys: Hashes, weights: Integers, owners: Integers,
    panes: Integers, firsts: Integers, lasts: Integers, found: Integers,
) -> tuple[int, int, int]:  # fmt: skip
    added = 0
    for i in range(len(keys)):
        entry = np.int64(slots[probe(slots, held, keys[i])]) - 1
        for span in range(len(found)):
            found[span, i] = 0
            if entry >= 0:
                start, stop = starts[entry], starts[entry] + lengths[entry]
                before = _sum_up_to(cells, start, stop, firsts[span, i] - 1)
                found[span, i] = _sum_up_to(cells, start, stop, lasts[span, i]) - before
        if i + 1 < len(keys) and owners[i + 1] == owners[i]:
            continue
        for j in range(added, i + 1):
            slot = probe(slots, held, keys[j])
            if slots[slot] == 0:
                held[size], starts[size], lengths[size] = keys[j], used, 1
                cells[used, PANE], cells[used, SUM] = panes[j], 0
                size, used, pairs = size + 1, used + 1, pairs + 1
                slots[slot] = size
            entry = np.int64(slots[slot]) - 1
            start, length = starts[entry], lengths[entry]
            at = _after(cells, start, start + length, panes[j]) - start
            if at == 0 or cells[start + at - 1, PANE] != panes[j]:
                moved = used if length & (length - 1) == 0 else start
                for old in range(length - 1, -1 if moved != start else at - 1, -1):
                    new = moved + old + (old >= at)
                    cells[new, PANE] = cells[start + old, PANE]
                    cells[new, SUM] = cells[start + old, SUM]
                cells[moved + at, PANE] = panes[j]
                cells[moved + at, SUM] = cells[moved + at - 1, SUM] if at else 0
                used += 2 * length * (moved != start)
                start, length, at, pairs = moved, length + 1, at + 1, pairs + 1
                starts[entry], lengths[entry] = start, length
            for cell in range(start + at - 1, start + length):
                cells[cell, SUM] += weights[j]
        added = i + 1
    return size, used, pairs


def warm_up() -> None:
    """Load or compile the loop."""
    one, spans = np.ones(1, np.int64), np.ones((1, 1), np.int64)
    RecentCounts().read_and_add(one.astype(np.uint64), one, one, one, spans, spans)
