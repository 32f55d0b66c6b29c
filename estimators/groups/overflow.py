"""The sketch that takes the counts of the pairs that lose their entries."""

from typing import NamedTuple

import numpy as np

from estimators.compiled.arrays import Hashes, Integers
from estimators.compiled.machine import PADDING
from estimators.sketch.core import Sketch
from estimators.sketch.fitted import Fitted
from estimators.sketch.tokens import Tokens


class OverflowShape(NamedTuple):
    """What it takes to make that sketch, which most panes never need. Unused sizes are 0."""

    width: int
    depth: int
    memory: int
    seed: int

    @classmethod
    def of(cls, sketch: Sketch) -> "OverflowShape":
        if sketch.memory:
            return cls(0, 0, sketch.memory, sketch.seed)
        return cls(sketch.width, sketch.depth, 0, sketch.seed)

    def empty(self) -> Sketch:
        if self.memory:
            return Sketch(memory=self.memory, seed=self.seed, audit=0)
        return Sketch(self.width, self.depth, self.seed, audit=0)

    def __str__(self) -> str:
        size = f"{self.memory:,} bytes" if self.memory else f"{self.depth} x {self.width}"
        return f"{size} and seed {self.seed}"


class FrozenOverflow:
    """The overflow at one moment, with its fits, which all the groups' readers share."""

    def __init__(self, sketch: Sketch) -> None:
        self.sketch = sketch
        self._fits: dict[object, Fitted] = {}

    def fit(self, estimator: str, population: str, params: dict[str, float | None]) -> Fitted:
        key = estimator, population, tuple(sorted(params.items()))
        if key not in self._fits:
            self._fits[key] = self.sketch.fit(estimator, population, **params)
        return self._fits[key]


def as_tokens(keys: Hashes) -> Tokens:
    """In the overflow, a pair is the token that the eight bytes of its key spell."""
    starts = np.arange(0, 8 * len(keys), 8)
    data = np.concatenate([keys.astype("<u8").view(np.uint8), np.zeros(PADDING + 1, np.uint8)])
    return Tokens(data, starts, starts + 9)


def tightened(bounds: Integers, keys: Hashes, overflow: Sketch | None) -> Integers:
    """Bounds on what pairs have in the overflow, cut down to what its counters allow."""
    bounds, doubtful = bounds.copy(), np.flatnonzero(bounds)
    if overflow is not None and len(doubtful):
        at_most = overflow.count_min(as_tokens(keys[doubtful]))
        bounds[doubtful] = np.minimum(bounds[doubtful], at_most)
    return bounds
