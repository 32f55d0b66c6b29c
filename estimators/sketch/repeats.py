"""How often tokens come again within one record, which makes their counts vary more by chance."""

import secrets
from functools import cached_property, lru_cache

import numpy as np
from numpy import uint64 as u64
from numpy.typing import ArrayLike

from estimators.compiled.arrays import Hashes, Integers
from estimators.compiled.jit import jit
from estimators.models.arguments import as_counts
from estimators.sketch import serial
from estimators.sketch.checks import MAX_TOTAL
from estimators.sketch.fitted import Fitted
from estimators.sketch.packed.store import Packed
from estimators.sketch.snapshot import PackedSnapshot
from estimators.sketch.summaries.sample import Sample
from estimators.sketch.summaries.top import Top
from estimators.sketch.tokens import Tokens

REPEATS_MEMORY = 2**14

_SALT = u64(secrets.randbits(64) | 1)  # only places tokens in a table, so no record can crowd it


class Repeats:
    """Counts, for each token, the pairs of its occurrences that share a record. Not thread-safe.

    Past 2**63 pairs it learns no more.
    """

    def __init__(
        self, seed: int, store: Packed | None = None, total: int = 0, pairs: int = 0
    ) -> None:
        self._seed, self._store, self._total = seed, store or Packed(REPEATS_MEMORY), total
        self.nbytes, self.pairs = self._store.nbytes, pairs
        """The pairs of any two tokens that share a record."""

    @classmethod
    def of(cls, contents: serial.SketchContents, pairs: int) -> "Repeats":
        """From what `to_bytes` wrote. Raises ValueError."""
        store, seed, total, *_ = contents
        if store.memory != REPEATS_MEMORY or not total <= pairs <= MAX_TOTAL:
            raise ValueError("data is not a valid sketch: its repeats are impossible")
        assert isinstance(store, Packed)
        return cls(seed, store, total, pairs)

    def add(self, repeated: Tokens, pairs: int) -> None:
        """Count what `repeats_of` has found."""
        if self._has_room(pairs):
            self._store.add(repeated.hashes(self._seed), repeated.weights, self._total)
            self._total += repeated.total

    def merge(self, other: "Repeats") -> None:
        if other.pairs and self._has_room(other.pairs):
            self._store.merge(other._store)
            self._total += other._total

    def copy(self) -> "Repeats":
        return Repeats(self._seed, self._store.copy(), self._total, self.pairs)

    def to_bytes(self) -> bytes:
        return self._encoded() if self._total else _encoded_empty(self._seed)

    def _encoded(self) -> bytes:
        contents = self._store, self._seed, self._total, Sample(0), self._no_top()
        return serial.encode(serial.SketchContents(*contents))

    @cached_property
    def fitted(self) -> Fitted:
        """Of the counts as they are now."""
        snapshot = PackedSnapshot(self._store.copy(), self._no_top(), self._seed)
        return Fitted(snapshot, "nggp", "stream", {})

    def _has_room(self, pairs: int) -> bool:
        """If so, the pairs are added."""
        if has_room := self.pairs + pairs <= MAX_TOTAL:
            self.pairs += pairs
            vars(self).pop("fitted", None)
        return has_room

    def _no_top(self) -> Top:
        top = Top(0)
        top.floor = self._total
        return top


@lru_cache(16)
def _encoded_empty(seed: int) -> bytes:
    """Every pane of a sketch with one token a record stores these bytes."""
    return Repeats(seed)._encoded()


def times_in_record(hashes: Hashes, lengths: Integers) -> Integers:
    """At a token's first place in a record, how often that record has it; at its others, 0.

    Record i has the next `lengths[i]` tokens.
    """
    bits, times = int(lengths.max(initial=0)).bit_length() + 2, np.empty(len(hashes), np.int64)
    _count(hashes, lengths, np.full(2**bits, -1), u64(64 - bits), _SALT, times)
    return times


def repeats_of(tokens: Tokens, lengths: ArrayLike, seed: int) -> tuple[Tokens | None, int]:
    """The tokens weighted by their pairs within a record, and the pairs of any two tokens there."""
    known = tokens.derived.get(key := f"repeats {seed}")
    if known is None or known[0] is not lengths:
        sizes, repeated = as_counts("lengths", lengths), None
        longest = sizes.max(initial=0)
        if sizes.ndim != 1 or longest > len(tokens) or sizes.sum() != len(tokens):
            raise ValueError(f"lengths must be a list that sums to the {len(tokens):,} tokens")
        if longest > 1:
            times = times_in_record(tokens.hashes(seed), sizes)
            chosen = np.flatnonzero(times > 1)
            repeated, times = tokens.take(chosen), times[chosen]
            repeated.weights = times * (times - 1) >> 1
        known = tokens.derived[key] = lengths, repeated, int(sizes @ (sizes - 1)) // 2
    return known[1], known[2]


@jit
def _count(
    hashes: Hashes, lengths: Integers, table: Integers, shift: np.uint64, salt: np.uint64,
    times: Integers,
) -> None:  # fmt: skip
    """The table holds tokens' places, so those of earlier records read as free with no clearing."""
    first, mask = 0, u64(len(table) - 1)
    for length in lengths:
        for i in range(first, first + length):
            key = hashes[u64(i)]
            slot = key * salt >> shift
            while (table[slot] >= first) & (hashes[table[slot]] != key):
                slot = (slot + u64(1)) & mask
            table[slot] = earliest = table[slot] if table[slot] >= first else i
            times[u64(i)] = 0
            times[u64(earliest)] += 1
        first += length
