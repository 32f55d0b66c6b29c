"""Exact counts of the tokens with the smallest hashes: a uniform sample of the vocabulary."""

import math
from typing import Any

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Hashes, Integers
from estimators.compiled.jit import jit
from estimators.compiled.narrow import NarrowTable, Raw, increase, probe, put_last

SAMPLE_CAPACITY = 1024


class Sample:
    """A bottom-k sample (Bar-Yossef et al., 2002), with counts.

    The threshold only falls, so a token in the sample was counted from its first occurrence.
    The table grows to 11/8 of the sample before it is cut back, which makes a cut rare.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._table, self._limit = NarrowTable.empty(), capacity * 11 // 8 + 1
        self._threshold = u64(2**64 - 1)

    @property
    def nbytes(self) -> int:
        return self._table.nbytes

    def add(self, hashes: Hashes, weights: Integers, total: int) -> None:
        """`total` is the sum of the weights."""
        table, done = self._table, 0
        table.expect(total)
        while self.capacity and done < len(hashes):
            if table.size == table.room:
                table.resize(min(4 * table.size + 64, self._limit))
            done, table.size = _add(
                table.slots.raw, table.keys, table.counts.raw, table.size,
                self._threshold, hashes, weights, done,
            )  # fmt: skip
            if table.size == self._limit:
                self._threshold = np.partition(table.keys, self.capacity - 1)[self.capacity - 1]
                table.keep(np.flatnonzero(table.keys <= self._threshold))

    def entries(self) -> tuple[Hashes, Integers]:
        """The sample, by rising hash."""
        hashes, counts = self._table.entries()
        order = np.argsort(hashes)[: self.capacity]
        return hashes[order], counts[order]

    def fill(self, hashes: Hashes, counts: Integers) -> None:
        """Take the `entries` of a sample."""
        self._table = NarrowTable(hashes[: self.capacity], counts[: self.capacity])
        if 0 < self.capacity <= len(hashes):
            self._threshold = hashes[self.capacity - 1]

    def copy(self) -> "Sample":
        twin = Sample(self.capacity)
        twin.fill(*self.entries())
        return twin

    def merged(self, other: "Sample") -> "Sample":
        """The sample of both streams. It is exact only up to the smaller capacity."""
        merged = Sample(min(self.capacity, other.capacity))
        (ours, counts), (theirs, more) = self._table.entries(), other._table.entries()
        merged.fill(*summed(np.append(ours, theirs), np.append(counts, more)))
        return merged


def summed(hashes: Hashes, counts: Integers) -> tuple[Hashes, Integers]:
    """Each hash once, in order, with the sum of its counts."""
    if not len(hashes):
        return hashes, counts
    order = np.argsort(hashes)
    hashes = hashes[order]
    firsts = np.flatnonzero(np.append(True, hashes[1:] != hashes[:-1]))
    return hashes[firsts], np.add.reduceat(counts[order], firsts)


def distinct_tokens(hashes: Hashes, counts: Integers, total: int) -> tuple[float, float]:
    """The size of the vocabulary and its standard error (Beyer et al., SIGMOD 2007)."""
    k = len(hashes)
    if int(counts.sum()) == total:  # no token is missing from the sample
        return float(k), 0.0
    distinct = max((k - 1) * 2.0**64 / (float(hashes[-1]) + 1), k + 1)
    return distinct, math.sqrt(distinct * (distinct - k + 1) / max(k - 2, 1))


@jit
def _add(
    slots: Raw, keys: Hashes, counts: Raw, size: int,
    threshold: Any, hashes: Hashes, weights: Integers, first: int,
) -> tuple[int, int]:  # fmt: skip
    """Count from `first` on, until the table is full. Returns where it stopped, and the size."""
    step = len(weights) > 1
    for i in range(first, len(hashes)):
        key = hashes[u64(i)]
        if key > threshold:
            continue
        entry, slot = probe(slots, keys, key)
        if entry >= 0:
            increase(counts, entry, weights[u64(i * step)])
            continue
        keys[u64(size)] = key
        put_last(counts, size, weights[u64(i * step)])
        size += 1
        increase(slots, slot, size)
        if size == len(keys):
            return i + 1, size
    return len(hashes), size
