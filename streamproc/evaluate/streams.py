"""A stream to evaluate on, held as the exact counts of its distinct tokens."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimators import Sketch, simulate
from estimators.models.arguments import Ints


@dataclass(frozen=True)
class Stream:
    name: str
    counts: Ints
    """Positive, one for each distinct token."""
    tokens: list[bytes] | None = None
    """Where they are known, the sketch is the very one that a worker would build."""

    @classmethod
    def of(cls, name: str, counts: Mapping[bytes, int]) -> "Stream":
        tokens = sorted(counts)  # so that the order of the lines changes no figure
        return cls(name, np.array([counts[token] for token in tokens], np.int64), tokens)

    @classmethod
    def zipf(cls, exponent: float, tokens: int, seed: int) -> "Stream":
        return cls(f"Zipf {exponent:g}", simulate.zipf(exponent, tokens, seed))

    def hashed(self, width: int, depth: int, seed: int, asked: Ints) -> tuple[Ints, Ints]:
        """The sketch's counters, and those of the tokens with the indices `asked`."""
        if self.tokens is None:
            counters, rows = simulate.hash_counts(self.counts, width, depth, seed)
            return counters, rows[asked]
        sketch = Sketch(width, depth, seed, audit=0)
        sketch.update(self.tokens, self.counts)
        return sketch.counters, sketch.lookup([self.tokens[index] for index in asked])
