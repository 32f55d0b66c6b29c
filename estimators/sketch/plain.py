"""The counts of a sketch of a given width and depth."""

import numpy as np

from estimators.compiled.arrays import Hashes, Integers
from estimators.sketch.checks import total_of
from estimators.sketch.hashing import add_to_counters, rows_of


class Plain:
    """Rows of 64-bit counters (Cormode and Muthukrishnan, 2005). Not thread-safe."""

    memory = None

    def __init__(self, width: int, depth: int) -> None:
        self.width, self.depth = width, depth
        self.counters = np.zeros((depth, width), np.int64)
        self.nbytes = self.counters.nbytes

    @property
    def shape(self) -> dict[str, int]:
        """What must agree for a merge."""
        return {"width": self.width, "depth": self.depth}

    def rows(self, hashes: Hashes) -> Integers:
        return rows_of(self.counters, hashes)

    def count_min(self, hashes: Hashes) -> Integers:
        least: Integers = self.rows(hashes).min(axis=1)
        return least

    def add(self, hashes: Hashes, weights: Integers, total: int) -> None:
        add_to_counters(self.counters, hashes, weights)

    def merge(self, other: "Plain") -> None:
        self.counters += other.counters

    def copy(self) -> "Plain":
        twin = Plain(self.width, self.depth)
        twin.counters[:] = self.counters
        return twin

    def checked_total(self) -> int:
        """The tokens counted, after `counters` was filled from outside. Raises ValueError."""
        return total_of(self.counters)
