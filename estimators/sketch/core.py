"""The count-min sketch, with its exact sample and its heavy tokens."""

import threading
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from estimators.compiled.arrays import Hashes, Integers
from estimators.models.fitting import fit
from estimators.models.model import Model, Summary
from estimators.sketch import serial
from estimators.sketch.audit import AuditReport, report
from estimators.sketch.checks import as_weights, check_room, whole_number
from estimators.sketch.hashing import add_to_counters, read_counters
from estimators.sketch.sample import Sample
from estimators.sketch.tokens import Tokens
from estimators.sketch.top import Top

MIN_WIDTH, MAX_WIDTH, MAX_DEPTH = 1, 2**32, 64
_MAX_ENTRIES = 2**24


class Sketch:
    """Counts tokens in `depth` rows of `width` 64-bit counters (Cormode and Muthukrishnan, 2005).

    No counter of a token is ever below its true count. `audit` is the number of distinct tokens
    that are also counted exactly, and `top` the capacity of the summary of heavy tokens; 0 turns
    either off. Threads may share a sketch.

    >>> sketch = Sketch(width=1024, top=10)
    >>> sketch.update("to be or not to be".split())
    >>> sketch.update(["be"], counts=[40])
    >>> sketch.lookup(["be", "to", "whale"]).min(axis=1).tolist()
    [42, 2, 0]
    >>> sketch.candidates()[:2]
    [b'be', b'to']
    """

    def __init__(
        self, width: int = 65536, depth: int = 4, seed: int = 0, *, audit: int = 1024, top: int = 0
    ) -> None:
        width = whole_number("width", width, MIN_WIDTH, MAX_WIDTH)
        depth = whole_number("depth", depth, 1, MAX_DEPTH)
        self._seed = whole_number("seed", seed, 0, 2**64 - 1)
        self._sample = Sample(whole_number("audit", audit, 0, _MAX_ENTRIES))
        self._top = Top(whole_number("top", top, 0, _MAX_ENTRIES))
        self._counters = np.zeros((depth, width), np.int64)
        self._total = 0
        self._models: dict[tuple[str, str], Model] = {}
        self._lock = threading.Lock()  # the compiled loops run without the GIL

    @property
    def width(self) -> int:
        return int(self._counters.shape[1])

    @property
    def depth(self) -> int:
        return int(self._counters.shape[0])

    @property
    def seed(self) -> int:
        return self._seed

    @property
    def counters(self) -> Integers:
        """The live array, of shape (depth, width). Every row sums to `total`."""
        return self._counters

    @property
    def total(self) -> int:
        """Tokens counted, with their weights."""
        return self._total

    @property
    def top_floor(self) -> int:
        """Every token that was counted more often than this is among the `candidates`."""
        return self._top.floor

    def update(
        self, tokens: Iterable[str | bytes] | Tokens, counts: Iterable[Any] | None = None
    ) -> None:
        """Count each token once, or `counts[i]` times. A refused batch changes nothing."""
        batch = tokens if isinstance(tokens, Tokens) else Tokens.of(tokens)
        if counts is not None:
            batch = batch.weighted(as_weights(counts, len(batch)))
        hashes, added = batch.hashes(self._seed), batch.total
        with self._lock:
            check_room(self._total, added)
            add_to_counters(self._counters, hashes, batch.weights)
            self._sample.add(hashes, batch.weights)
            self._top.add(batch, hashes)
            self._total += added
            self._models = {}

    def lookup(self, tokens: Iterable[str | bytes]) -> Integers:
        """Each token's counters, as an array of shape (tokens, depth)."""
        return _rows(self._counters, Tokens.of(tokens).hashes(self._seed))

    def estimate(
        self,
        tokens: Iterable[str | bytes],
        estimator: str = "nggp",
        *,
        population: str = "stream",
        level: float = 0.95,
        threshold: float | None = None,
    ) -> Summary:
        """`fit`, `lookup` and `summarize` in one. The fit is kept until the counters change."""
        hashes, key = Tokens.of(tokens).hashes(self._seed), (estimator, population)
        with self._lock:
            if key not in self._models:
                self._models[key] = fit(self._counters, estimator, population=population)
            model, rows = self._models[key], _rows(self._counters, hashes)
        return model.summarize(rows, level=level, threshold=threshold)

    def candidates(self) -> list[bytes]:
        """The heavy tokens, heaviest first: at most twice `top`, and see `top_floor`."""
        with self._lock:
            tokens, hashes = self._top.entries()
            count_min = _rows(self._counters, hashes).min(axis=1)
            at_most = np.minimum(count_min, tokens.weights + self._top.floor)
            return tokens.take(np.lexsort((hashes, -tokens.weights, -at_most))).tolist()

    def audit(self, params: Mapping[str, Mapping[str, float]] | None = None) -> AuditReport:
        """The number of distinct tokens, and each estimator's error on the exact sample.

        `params` holds fitted parameters by estimator; those that it lacks are fitted here.
        """
        if not self._sample.capacity:
            raise ValueError("this sketch, or one merged into it, has audit=0 and so no sample")
        with self._lock:
            counters, (hashes, exact) = self._counters.copy(), self._sample.entries()
        return report(counters, hashes, exact, _rows(counters, hashes), params or {})

    def merge(self, other: "Sketch") -> None:
        """Add `other` in place, as if this sketch had counted that stream too."""
        if not isinstance(other, Sketch):
            raise TypeError(f"other must be a Sketch, not {type(other).__name__}")
        for name in ("width", "depth", "seed"):
            if (ours := getattr(self, name)) != (theirs := getattr(other, name)):
                raise ValueError(
                    f"cannot merge a sketch of {name} {theirs} into one of {name} {ours}: "
                    "shape and seed must agree"
                )
        other = other.copy() if other is self else other
        first, second = sorted((self, other), key=id)  # one order, so that no two merges deadlock
        with first._lock, second._lock:
            check_room(self._total, other._total)
            if other._total:
                self._counters += other._counters
                self._sample = self._sample.merged(other._sample)
                if self._top.capacity:
                    self._top.merge(other._top)
                else:
                    self._top.floor += other._total
                self._total += other._total
                self._models = {}

    def copy(self) -> "Sketch":
        with self._lock:
            return self._of(self._contents()._replace(counters=self._counters.copy()))

    def to_bytes(self) -> bytes:
        """Versioned, compressed and checksummed. The same stream gives the same contents."""
        with self._lock:
            return serial.encode(self._contents())

    @classmethod
    def from_bytes(cls, data: bytes) -> "Sketch":
        """Raises ValueError for damaged bytes, and its subclass NewerFormatError for newer ones."""
        return cls._of(serial.decode(data))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<Sketch of {self._total:,} tokens, {self.depth} x {self.width}, seed {self._seed}>"

    def _contents(self) -> serial.Contents:
        sample, top = self._sample, self._top
        return serial.Contents(
            self._counters, self._seed,
            sample.capacity, *sample.entries(), top.capacity, top.floor, top.entries()[0],
        )  # fmt: skip

    @classmethod
    def _of(cls, contents: serial.Contents) -> "Sketch":
        """Keeps the array of counters, and copies the rest."""
        depth = len(contents.counters)
        sketch = cls(MIN_WIDTH, depth, contents.seed, audit=contents.audit, top=contents.top)
        sketch._counters, sketch._total = contents.counters, int(contents.counters[0].sum())
        sketch._sample.fill(contents.sample_hashes, contents.sample_counts)
        sketch._top.fill(contents.top_tokens, contents.top_tokens.hashes(contents.seed))
        sketch._top.floor = contents.top_floor
        return sketch


def _rows(counters: Integers, hashes: Hashes) -> Integers:
    rows = np.empty((len(hashes), len(counters)), np.int64)
    read_counters(counters, hashes, rows)
    return rows


def warm_up() -> None:
    """Load or compile every loop that a sketch uses."""
    sketch = Sketch(16, audit=1, top=1)
    sketch.update(["a", "b", "c"])
    sketch.copy().lookup(["a"])
