"""Exact counts of the tokens with the smallest hashes: a uniform sample of the vocabulary."""

import math
from typing import Any

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Hashes, Integers
from estimators.compiled.jit import jit
from estimators.compiled.table import Slots, Table, probe

SAMPLE_CAPACITY = 1024


class Sample:
    """A bottom-k sample (Bar-Yossef et al., 2002), with counts.

    The threshold only falls, so a token in the sample was counted from its first occurrence.
    The table grows to twice the sample before it is cut back, which makes a cut rare.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._table = Table(2 * capacity, lazy=True)
        self._threshold = u64(2**64 - 1)

    @property
    def nbytes(self) -> int:
        return self._table.nbytes

    def add(self, hashes: Hashes, weights: Integers) -> None:
        table, done = self._table, 0
        while self.capacity and done < len(hashes):
            table.grow_if_full()
            done, table.size = _add(
                table.slots, table.keys, table.counts, table.size,
                self._threshold, hashes, weights, done,
            )  # fmt: skip
            if table.size == 2 * self.capacity:
                self.fill(*self.entries())

    def entries(self) -> tuple[Hashes, Integers]:
        """The sample, by rising hash."""
        table = self._table
        order = np.argsort(table.keys[: table.size])[: self.capacity]
        return table.keys[order], table.counts[order]

    def fill(self, hashes: Hashes, counts: Integers) -> None:
        """Take the `entries` of a sample."""
        if len(hashes):
            self._table.fill(hashes[: self.capacity], counts[: self.capacity])
        if 0 < self.capacity <= len(hashes):
            self._threshold = hashes[self.capacity - 1]

    def copy(self) -> "Sample":
        twin = Sample(self.capacity)
        twin.fill(*self.entries())
        return twin

    def merged(self, other: "Sample") -> "Sample":
        """The sample of both streams. It is exact only up to the smaller capacity."""
        merged = Sample(min(self.capacity, other.capacity))
        merged.fill(*self.entries())
        merged.add(*other.entries())
        return merged


def distinct_tokens(hashes: Hashes, counts: Integers, total: int) -> tuple[float, float]:
    """The size of the vocabulary and its standard error (Beyer et al., SIGMOD 2007)."""
    k = len(hashes)
    if int(counts.sum()) == total:  # no token is missing from the sample
        return float(k), 0.0
    distinct = max((k - 1) * 2.0**64 / (float(hashes[-1]) + 1), k + 1)
    return distinct, math.sqrt(distinct * (distinct - k + 1) / max(k - 2, 1))


@jit
def _add(
    slots: Slots, keys: Hashes, counts: Integers, size: int,
    threshold: Any, hashes: Hashes, weights: Integers, first: int,
) -> tuple[int, int]:  # fmt: skip
    """Count from `first` on, until the table is full. Returns where it stopped, and the size."""
    step = len(weights) > 1
    for i in range(first, len(hashes)):
        key = hashes[u64(i)]
        if key > threshold:
            continue
        slot = probe(slots, keys, key)
        if slots[slot] == 0:
            keys[size], counts[size] = key, 0
            size += 1
            slots[slot] = size
        counts[slots[slot] - u64(1)] += weights[i * step]
        if size == len(keys):
            return i + 1, size
    return len(hashes), size
