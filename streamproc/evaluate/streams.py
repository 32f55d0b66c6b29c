"""A stream to evaluate on, held as the exact counts of its distinct tokens."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators import Sketch, simulate
from estimators.models.arguments import Ints
from estimators.sketch.tokens import Tokens

_MOST_UPDATES = 4_000_000
_BATCH = 250_000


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

    @cached_property
    def names(self) -> Tokens:
        """The tokens, or their numbers where they are not known."""
        return Tokens.of(np.arange(len(self.counts)) if self.tokens is None else self.tokens)

    def in_memory(self, memory: int, seed: int) -> Sketch:
        """`Sketch(memory=...)` of the stream. Its state depends on the order, which is random.

        In a long stream, the frequent tokens come several occurrences at a time.
        """
        most = int(self.counts.max())
        while most > 1 and np.minimum(self.counts, most).sum() > _MOST_UPDATES:
            most //= 2
        turns = np.minimum(self.counts, most)
        sizes, longer = np.divmod(self.counts, turns)
        owners, starts = np.repeat(np.arange(len(turns)), turns), np.cumsum(turns) - turns
        order = np.random.default_rng([seed, 2]).permutation(len(owners))
        sketch = Sketch(memory=memory, seed=seed, audit=0)
        for places in np.array_split(order, len(order) // _BATCH + 1):
            own = owners[places]
            sketch.update(self.names.take(own), sizes[own] + (places - starts[own] < longer[own]))
        return sketch
