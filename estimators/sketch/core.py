"""The count-min sketch, with its exact sample and its heavy tokens."""

import threading
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from estimators.compiled.arrays import Integers
from estimators.models.fitting import fit
from estimators.models.model import Summary
from estimators.sketch import serial
from estimators.sketch.audit import AuditReport, report
from estimators.sketch.checks import as_weights, check_room, whole_number
from estimators.sketch.fitted import Fitted
from estimators.sketch.hashing import add_to_counters, rows_of
from estimators.sketch.sample import Sample
from estimators.sketch.split import Split
from estimators.sketch.tokens import Token, Tokens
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
        self._models: dict[tuple[str, str], Fitted] = {}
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

    def update(self, tokens: Iterable[Token] | Tokens, counts: Iterable[Any] | None = None) -> None:
        """Count each token once, or `counts[i]` times. A refused batch changes nothing."""
        batch = Tokens.of(tokens)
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

    def lookup(self, tokens: Iterable[Token]) -> Integers:
        """Each token's counters, as an array of shape (tokens, depth)."""
        return rows_of(self._counters, Tokens.of(tokens).hashes(self._seed))

    def estimate(
        self,
        tokens: Iterable[Token],
        estimator: str = "nggp",
        *,
        population: str = "stream",
        level: float = 0.95,
        threshold: float | None = None,
    ) -> Summary:
        """`fit` and `summarize` in one. The fit is kept until the sketch changes."""
        batch, key, models = Tokens.of(tokens), (estimator, population), self._models
        if key not in models:
            models[key] = self.fit(estimator, population)
        return models[key].summarize(batch, level, threshold)

    def fit(
        self, estimator: str = "nggp", population: str = "stream", **params: float | None
    ) -> Fitted:
        """Fit an estimator to the sketch as it is now. The arguments are those of `fit`."""
        now = self.copy()
        model = fit(now._counters, estimator, population=population, **params)
        return Fitted(model, now._counters, now._seed, now._top)

    def split_with(self, other: "Sketch") -> tuple[Split, Split]:
        """Both sketches as a known part and a remainder, over the same tokens and columns."""
        self._check_alike(other, "compare", "with")
        none, columns = np.zeros(0, np.int64), np.zeros((0, self.depth), np.int64)
        first, second = (Split(none, none > 0, columns, s.copy()._counters) for s in (self, other))
        return first, second

    def candidates(self) -> list[bytes]:
        """The heavy tokens, heaviest first: at most twice `top`, and see `top_floor`."""
        if not self._top.capacity:
            warnings.warn(
                "this sketch has top=0 and so keeps no candidates; make it with top=1000, say",
                stacklevel=2,
            )
        with self._lock:
            tokens, hashes = self._top.entries()
            count_min = rows_of(self._counters, hashes).min(axis=1)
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
        return report(counters, hashes, exact, rows_of(counters, hashes), params or {})

    def merge(self, other: "Sketch") -> None:
        """Add `other` in place, as if this sketch had counted that stream too."""
        self._check_alike(other, "merge", "into")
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

    def _check_alike(self, other: "Sketch", verb: str, link: str) -> None:
        if not isinstance(other, Sketch):
            raise TypeError(f"other must be a Sketch, not {type(other).__name__}")
        for name in ("width", "depth", "seed"):
            if (ours := getattr(self, name)) != (theirs := getattr(other, name)):
                raise ValueError(
                    f"cannot {verb} a sketch of {name} {theirs} {link} one of {name} {ours}: "
                    "shape and seed must agree"
                )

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


def warm_up() -> None:
    """Load or compile every loop that a sketch uses."""
    sketch = Sketch(16, audit=1, top=1)
    sketch.update(["a", "b", "c"])
    sketch.copy().lookup(["a"])
