"""The sketch: its counts, its exact sample and its heavy tokens."""

import threading
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from estimators.compiled.arrays import Hashes, Integers
from estimators.compiled.narrow import lookup_of
from estimators.models.arguments import Floats
from estimators.models.model import Summary
from estimators.sketch import serial
from estimators.sketch.checks import (
    MAX_DEPTH,
    MAX_ENTRIES,
    MAX_WIDTH,
    MIN_WIDTH,
    as_weights,
    check_room,
    memory_bytes,
    whole_number,
)
from estimators.sketch.fitted import Fitted
from estimators.sketch.packed.bucket import FULL_TAG, TAG_BITS
from estimators.sketch.packed.store import Packed
from estimators.sketch.plain import Plain
from estimators.sketch.products.estimates import Estimate, cosine, inner
from estimators.sketch.products.split import Split
from estimators.sketch.repeats import Repeats, repeats_of
from estimators.sketch.reports.audit import AuditReport, report
from estimators.sketch.reports.diversity import Diversity, Vocabulary
from estimators.sketch.snapshot import PackedSnapshot, PlainSnapshot, SketchSnapshot, split_plain
from estimators.sketch.summaries.sample import SAMPLE_CAPACITY, Sample
from estimators.sketch.summaries.top import Top
from estimators.sketch.tokens import Token, Tokens


class _Default(int):
    """A default that can be told from the same number when it is given."""


_WIDTH, _DEPTH = _Default(65536), _Default(4)


class Sketch:
    """Counts tokens in a fixed space. Threads may share a sketch.

    With `memory`, it is the most accurate sketch that fits in that many bytes. Otherwise it is a
    count-min sketch of `depth` rows of `width` 64-bit counters. `audit` is the number of distinct
    tokens that are also counted exactly, and `top` the capacity of the summary of heavy tokens.
    Both take space of their own, and 0 turns either off. With `repeats`, 16 KiB more count how
    often tokens come again within one record, so that `Comparison` takes no such burst for a rise.

    >>> sketch = Sketch(memory="32KiB", top=10)
    >>> sketch.update("to be or not to be".split())
    >>> sketch.update(["be"], counts=[40])
    >>> sketch.estimate(["be", "to", "whale"]).estimate.tolist()
    [42, 2, 0]
    >>> sketch.candidates()[:2]
    [b'be', b'to']
    """

    def __init__(
        self,
        width: int = _WIDTH,
        depth: int = _DEPTH,
        seed: int = 0,
        *,
        audit: int = SAMPLE_CAPACITY,
        top: int = 0,
        memory: int | str | None = None,
        repeats: bool = False,
    ) -> None:
        store = _empty_store(width, depth, memory)
        seed = whole_number("seed", seed, 0, 2**64 - 1)
        sample = Sample(whole_number("audit", audit, 0, MAX_ENTRIES))
        summary = Top(whole_number("top", top, 0, MAX_ENTRIES))
        self._take(serial.SketchContents(store, seed, 0, sample, summary))
        self._repeats: Repeats | None = Repeats(seed) if repeats else None

    def _take(self, contents: serial.SketchContents) -> None:
        self._store, self._seed, self._total, self._sample, self._top = contents
        self._repeats = None
        self._fits: dict[tuple[str, str], Fitted] = {}
        self._snapshot: SketchSnapshot | None = None
        self._lock = threading.Lock()  # the compiled loops run without the GIL

    @property
    def memory(self) -> int | None:
        """The bytes that were asked for; None for a sketch of a given width and depth."""
        return self._store.memory

    @property
    def nbytes(self) -> int:
        """The bytes that it holds now: the counts, the sample, the top tokens and the repeats."""
        extras = [part for part in (self._sample, self._top) if part.capacity]
        of_repeats = self._repeats.nbytes if self._repeats else 0
        return self._store.nbytes + sum(part.nbytes for part in extras) + of_repeats

    @property
    def width(self) -> int:
        """Of `counters`. With `memory` it halves, at most three times, as the counts grow."""
        return self._store.width

    @property
    def depth(self) -> int:
        return self._store.depth

    @property
    def seed(self) -> int:
        return self._seed

    @property
    def counters(self) -> Integers:
        """The count-min sketch of the stream, of shape (depth, width). Every row sums to `total`.

        It is the live array. With `memory` it is a narrow one, made on demand, which knows far
        less than `estimate` and `fit` do.
        """
        with self._lock:
            return self._store.counters

    @property
    def total(self) -> int:
        """Tokens counted, with their weights."""
        return self._total

    @property
    def top_floor(self) -> int:
        """Every token that was counted more often than this is among the `candidates`."""
        return self._top.floor

    @property
    def snapshot(self) -> SketchSnapshot:
        """The sketch as it is now. One copy serves every fit until the sketch changes."""
        with self._lock:
            return self._current()

    @property
    def vocabulary(self) -> Vocabulary:
        """What `diversity` is worked out from."""
        with self._lock:
            return Vocabulary.of(self._current(), self._sample, self._total)

    def update(
        self, tokens: Iterable[Token] | Tokens, counts: Iterable[Any] | None = None,
        *, lengths: ArrayLike | None = None,
    ) -> None:  # fmt: skip
        """Count each token once, or `counts[i]` times. A refused batch changes nothing.

        `lengths` says how many of the tokens each record has, which only `repeats` needs.
        """
        batch = Tokens.of(tokens)
        repeated, pairs = None, 0
        if lengths is not None and self._repeats:
            repeated, pairs = repeats_of(batch, lengths, self._seed)
        if counts is not None:
            batch = batch.weighted(as_weights(counts, len(batch)))
        hashes, added = batch.hashes(self._seed), batch.total
        with self._lock:
            check_room(self._total, added)
            self._store.add(hashes, batch.weights, self._total)
            self._sample.add(hashes, batch.weights, added)
            self._top.add(batch, hashes, added)
            self._total += added
            if repeated is not None and self._repeats:
                self._repeats.add(repeated, pairs)
            self._forget()

    def lookup(self, tokens: Iterable[Token] | Tokens) -> Integers:
        """Each token's `counters`, as an array of shape (tokens, depth)."""
        hashes = Tokens.of(tokens).hashes(self._seed)
        with self._lock:
            return self._store.rows(hashes)

    def count_min(self, tokens: Iterable[Token] | Tokens) -> Integers:
        """A bound that each token's count never exceeds. It needs no fit."""
        hashes = Tokens.of(tokens).hashes(self._seed)
        with self._lock:
            return self._store.count_min(hashes)

    def bounds(self, tokens: Iterable[Token] | Tokens) -> tuple[Integers, Integers]:
        """The least and the most that each token can have been counted. They need no fit."""
        return self.snapshot.evidence(Tokens.of(tokens).hashes(self._seed)).bounds

    def exact_counts(self) -> Callable[[Hashes], Integers] | None:
        """A small, frozen lookup by tokens' hashes; None unless every count is known exactly."""
        with self._lock:
            if not self._top.floor:
                tokens, hashes, _ = self._top.entries()
                return lookup_of(hashes, tokens.weights)
            if not isinstance(self._store, Packed) or self._store.remainder().any():
                return None
            store = self._store.copy()
        # Once tags have been cut, a token that was never seen may match another's entry.
        is_sure = (store.entries().tag_bits == TAG_BITS[FULL_TAG]).all()
        return (lambda hashes: store.find(hashes).known) if is_sure else None

    def estimate(
        self,
        tokens: Iterable[Token] | Tokens,
        estimator: str = "nggp",
        *,
        population: str = "stream",
        level: float = 0.95,
        threshold: float | None = None,
    ) -> Summary:
        """`fit` and `summarize` in one. The fit is kept until the sketch changes."""
        batch, key, fits = Tokens.of(tokens), (estimator, population), self._fits
        if key not in fits:
            fits[key] = self.fit(estimator, population)
            if estimator != "nggp" and (reason := fits[key].too_small):  # nggp widens instead
                warnings.warn(reason, stacklevel=2)
        return fits[key].summarize(batch, level, threshold)

    def fit(
        self, estimator: str = "nggp", population: str = "stream", **params: float | None
    ) -> Fitted:
        """Fit an estimator to the sketch as it is now. The arguments are those of `fit`."""
        return Fitted(self.snapshot, estimator, population, params)

    def diversity(self, level: float = 0.95) -> Diversity:
        """The number of distinct tokens, the chance that the next is new, and the entropy.

        Raises ValueError if the sketch is too small to hold every token and has `audit=0`.

        >>> sketch = Sketch(memory="32KiB")
        >>> sketch.update("to be or not to be that is".split())
        >>> [figure.estimate for figure in sketch.diversity()]
        [6, 0.5, 2.5]
        """
        return self.vocabulary.diversity(level)

    def repeats(self, tokens: Tokens) -> tuple[Floats, Floats] | None:
        """For each token, the pairs of it that share a record beyond chance, and its count.

        None unless the sketch keeps `repeats`, and some record had several tokens.
        """
        if self._repeats is None or not self._repeats.pairs:
            return None
        with self._lock:
            fitted, of_any = self._repeats.fitted, self._repeats.pairs
        pairs, counts = fitted.summarize(tokens).mean, self.estimate(tokens).mean
        assert pairs is not None
        assert counts is not None
        return pairs - (counts / max(self._total, 1)) ** 2 * of_any, counts

    def inner(self, other: "Sketch", level: float = 0.95) -> Estimate:
        """The inner product of the two streams' counts, less collisions, with an interval.

        >>> a, b = Sketch(), Sketch()
        >>> a.update(["x", "y"], counts=[3, 4])
        >>> b.update(["y", "z"], counts=[5, 12])
        >>> round(a.inner(b).estimate), round(a.similarity(b).estimate, 3)
        (20, 0.308)
        """
        return inner(*self.split_with(other), level)

    def similarity(self, other: "Sketch", level: float = 0.95) -> Estimate:
        """The cosine of the two streams' counts, with an interval."""
        splits = self.split_with(other)
        if not (self.total and other.total):
            raise ValueError(
                "an empty sketch has no similarity to another; count some tokens first"
            )
        return cosine(*splits, level)

    def split_with(self, other: "Sketch") -> tuple[Split, Split]:
        """Both sketches as a known part and a remainder, over the same tokens and columns."""
        self._check_alike(other, "compare", "with")
        ours, theirs = self.copy(), other.copy()
        if isinstance(ours._store, Packed) and isinstance(theirs._store, Packed):
            return ours._store.split_with(theirs._store)
        return split_plain((ours.counters, ours._top), (theirs.counters, theirs._top))

    def candidates(self) -> list[bytes]:
        """The heavy tokens, heaviest first: at most twice `top`, and see `top_floor`."""
        if not self._top.capacity:
            warnings.warn(
                "this sketch has top=0 and so keeps no candidates; make it with top=1000, say",
                stacklevel=2,
            )
        with self._lock:
            tokens, hashes, before = self._top.entries()
            at_most = np.minimum(self._store.count_min(hashes), tokens.weights + before)
            return tokens.take(np.lexsort((hashes, -tokens.weights, -at_most))).tolist()

    def audit(self, params: Mapping[str, Mapping[str, float]] | None = None) -> AuditReport:
        """The number of distinct tokens, and each estimator's error on the exact sample.

        `params` holds fitted parameters by estimator; those that it lacks are fitted here.
        """
        if not self._sample.capacity:
            raise ValueError("this sketch, or one merged into it, has audit=0 and so no sample")
        with self._lock:
            snapshot, (hashes, exact), total = (
                self._current(),
                self._sample.entries(),
                self._total,
            )
        return report(snapshot, hashes, exact, total, params or {})

    def merge(self, other: "Sketch") -> None:
        """Add `other` in place, as if this sketch had counted that stream too."""
        self._check_alike(other, "merge", "into")
        other = other.copy() if other is self else other
        first, second = sorted((self, other), key=id)  # one order, so that no two merges deadlock
        with first._lock, second._lock:
            check_room(self._total, other._total)
            if other._total:
                self._store.merge(other._store)  # type: ignore[arg-type]  # alike, so of one kind
                self._sample = self._sample.merged(other._sample)
                if self._top.capacity:
                    self._top.merge(other._top)
                else:
                    self._top.floor += other._total
                self._total += other._total
                if other._repeats:
                    self._repeats = self._repeats or Repeats(self._seed)
                    self._repeats.merge(other._repeats)
                self._forget()

    def copy(self) -> Self:
        with self._lock:
            store, sample, top = self._store.copy(), self._sample.copy(), self._top.copy()
            twin = self._of(serial.SketchContents(store, self._seed, self._total, sample, top))
            twin._repeats = self._repeats and self._repeats.copy()
            return twin

    def to_bytes(self) -> bytes:
        """Versioned, compressed and checksummed. The same stream gives the same contents."""
        with self._lock:
            contents = self._store, self._seed, self._total, self._sample, self._top
            data = serial.encode(serial.SketchContents(*contents))
            if self._repeats is None:
                return data
            return serial.Pair(0, self._repeats.pairs, data, self._repeats.to_bytes()).data

    @classmethod
    def from_bytes(cls, data: bytes, *, max_bytes: int | None = None) -> "Sketch":
        """Raises ValueError for damaged bytes, and its subclass NewerFormatError for newer ones.

        A sketch that would take more than `max_bytes`, by default the machine's memory, is refused
        before it is expanded.
        """
        if not (serial.Pair.is_version(data) and (pair := serial.Pair.of(data))):
            return cls._of(serial.decode(data, max_bytes))
        if pair.role:
            raise ValueError("data holds a RangeSketch; read it with RangeSketch.from_bytes")
        first, second = pair.decoded(max_bytes)
        sketch = cls._of(first)
        sketch._repeats = Repeats.of(second, pair.number)
        return sketch

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        size = f"{self.memory:,} bytes" if self.memory else f"{self.depth} x {self.width}"
        return f"<Sketch of {self._total:,} tokens, {size}, seed {self._seed}>"

    def _check_alike(self, other: "Sketch", verb: str, link: str) -> None:
        if not isinstance(other, Sketch):
            raise TypeError(f"other must be a Sketch, not {type(other).__name__}")
        for ours, theirs in zip(self._shape.items(), other._shape.items(), strict=False):
            if ours != theirs:
                raise ValueError(
                    f"cannot {verb} a sketch of {theirs[0]} {theirs[1]} {link} one of "
                    f"{ours[0]} {ours[1]}: shape and seed must agree"
                )

    @property
    def _shape(self) -> dict[str, Any]:
        """What must agree for a merge."""
        return {**self._store.shape, "seed": self._seed}

    def _current(self) -> SketchSnapshot:
        """The snapshot of the present counts. Call it with the lock held."""
        if self._snapshot is None:
            store, top = self._store.copy(), self._top.copy()
            if isinstance(store, Packed):
                self._snapshot = PackedSnapshot(store, top, self._seed)
            else:
                self._snapshot = PlainSnapshot(store, top, self._seed)
        return self._snapshot

    def _forget(self) -> None:
        self._fits, self._snapshot = {}, None

    @classmethod
    def _of(cls, contents: serial.SketchContents) -> Self:
        sketch = cls.__new__(cls)
        sketch._take(contents)
        return sketch


def _empty_store(width: int, depth: int, memory: int | str | None) -> Plain | Packed:
    if memory is None:
        width = whole_number("width", width, MIN_WIDTH, MAX_WIDTH)
        return Plain(int(width), int(whole_number("depth", depth, 1, MAX_DEPTH)))
    if width is not _WIDTH or depth is not _DEPTH:
        raise ValueError(
            f"memory={memory!r} chooses the sketch's shape, so it cannot go with width or depth; "
            "give one or the other"
        )
    return Packed(memory_bytes(memory))
