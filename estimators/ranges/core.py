"""A sketch of addresses, paths or numbers, which also answers for their ranges."""

import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from estimators.compiled.arrays import Integers
from estimators.models.arguments import Floats
from estimators.models.model import Summary
from estimators.models.posterior import Posterior
from estimators.ranges.addresses import Addresses
from estimators.ranges.asking import Queries, RangeAnswers, Value, as_texts
from estimators.ranges.kind import Extent, Parsed, ValueKind
from estimators.ranges.numbers import Numbers
from estimators.ranges.paths import Paths
from estimators.ranges.prefixes import Prefix, top_prefixes
from estimators.ranges.quantiles import quantiles
from estimators.ranges.tree import Tree, TreePart
from estimators.sketch import serial
from estimators.sketch.checks import (
    MAX_MEMORY,
    MAX_TOTAL,
    MIN_MEMORY,
    as_weights,
    check_room,
    memory_bytes,
    whole_number,
)
from estimators.sketch.core import Sketch
from estimators.sketch.fitted import Fitted, Ranking
from estimators.sketch.packed.store import Packed
from estimators.sketch.products.estimates import Estimate
from estimators.sketch.snapshot import Params, SketchSnapshot
from estimators.sketch.tokens import Tokens

KINDS: dict[str, ValueKind] = {kind.name: kind for kind in (Addresses(), Paths(), Numbers())}
"""A kind's place here, from 1, names it in the stored bytes."""

_VALUES_SHARE = {"address": 0.25, "path": 0.6, "number": 0.25}
"""Of the memory. The nodes have the rest."""
_BYTES_FOR_A_TOP, _BYTES_OF_A_TOP = 2048, 128
_CHUNK = 2**15
"""Values whose nodes are in memory at one time."""


class RangeSketch(Sketch):
    """A `Sketch` of the kind "address", "path" or "number". Any query may also be a range.

    One value has one spelling, and a token that is no such value raises ValueError. The values and
    the nodes above them share `memory`. By default it also holds a few values' text, so that up to
    one distinct value for each KiB is counted exactly. A given `top` or `audit` is extra.

    >>> sketch = RangeSketch("address", memory="32KiB")
    >>> sketch.update(["10.1.2.3", "10.1.9.9", "::ffff:10.1.2.3", "192.0.2.7"])
    >>> sketch.estimate(["10.1.0.0/20", "10.1.2.4..192.0.2.7", "10.1.2.3"]).estimate.tolist()
    [3, 2, 2]
    >>> sketch.prefixes(2, 24).tokens
    [b'10.1.2.0/24', b'10.1.9.0/24']
    """

    def __init__(
        self, kind: str, memory: int | str | None = None, seed: int = 0,
        *, audit: int = 0, top: int | None = None, width: int | None = None, depth: int = 4,
    ) -> None:  # fmt: skip
        """With `width` in place of `memory`, the nodes take as many bytes as its counters."""
        if not isinstance(kind, str) or kind not in KINDS:
            raise ValueError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
        if memory is not None and width is not None:
            raise ValueError(f"give memory={memory!r} or width={width!r}, not both")
        if width is not None:
            super().__init__(width, depth, seed, audit=audit, top=top or 0)
            asked, for_nodes = 0, min(self._store.nbytes, MAX_MEMORY)
        else:
            free = asked = memory_bytes("2MiB" if memory is None else memory)
            if top is None:
                top = min(asked // _BYTES_FOR_A_TOP, 4096)
                free -= top * _BYTES_OF_A_TOP * (2 if kind == "path" else 1)
            for_values = max(int(free * _VALUES_SHARE[kind]), MIN_MEMORY)
            super().__init__(seed=seed, audit=audit, top=top, memory=for_values)
            for_nodes = free - for_values
        # Only a path's nodes need their text. The others can be found from the root.
        text = self._top.capacity * (kind == "path")
        nodes = Sketch(memory=max(for_nodes, MIN_MEMORY), seed=seed, audit=0, top=text)
        self._add_nodes(KINDS[kind], asked, nodes, Extent())

    def _add_nodes(
        self, kind: ValueKind, memory: int, nodes: Sketch, extent: Extent
    ) -> "RangeSketch":
        self.kind, self._memory, self._nodes, self._extent = kind, memory, nodes, extent
        self._tree: Tree | None = None
        self._both = threading.RLock()  # so that no reader sees values without their nodes
        return self

    @property
    def memory(self) -> int | None:
        return self._memory or None

    @property
    def nbytes(self) -> int:
        return super().nbytes + self._nodes.nbytes

    @property
    def tree(self) -> Tree:
        """The counts as they are now."""
        with self._both:
            if self._tree is None:
                values, nodes = _SketchSource(self.snapshot), _SketchSource(self._nodes.snapshot)
                self._tree = Tree(self.kind, [TreePart(values, nodes, self.total, self._extent)])
            return self._tree

    def update(
        self, tokens: Iterable[Value] | Tokens, counts: Iterable[Any] | None = None,
        *, lengths: Any = None,
    ) -> None:  # fmt: skip
        """As `Sketch.update`, but it keeps no repeats, and so has no use for `lengths`."""
        batch = as_texts(tokens)
        if counts is not None:
            batch = batch.weighted(as_weights(counts, len(batch)))
        pieces = spelled_pieces(self.kind, batch)
        with self._both:
            check_room(self._nodes.total, batch.total * self.kind.levels)
            check_room(self.total, batch.total)
            for piece in pieces:
                super().update(piece.values)
                self._nodes.update(piece.nodes)
                self._extent = self._extent.joined(piece.extent)
            self._tree = None

    def fit(
        self, estimator: str = "nggp", population: str = "stream", **params: float | None
    ) -> Fitted:
        with self._both:
            snapshot, tree = self.snapshot, self.tree
        return _FittedRanges(snapshot, estimator, population, params, tree)

    def estimate(self, tokens: Iterable[Value] | Tokens, *args: Any, **options: Any) -> Summary:
        return super().estimate(as_texts(tokens), *args, **options)

    def bounds(self, tokens: Iterable[Value] | Tokens) -> tuple[Integers, Integers]:
        queries = Queries.of(self.kind, tokens)
        return queries.bounds(self.tree, super().bounds(queries.tokens))

    def count_min(self, tokens: Iterable[Value] | Tokens) -> Integers:
        queries = Queries.of(self.kind, tokens)
        most = super().count_min(queries.tokens)
        return queries.bounds(self.tree, (most, most))[1] if queries.ranges else most

    def quantiles(self, shares: Iterable[float], level: float = 0.95) -> list[Estimate]:
        """For each share, the least number that at least that share of the counts do not exceed.

        >>> sketch = RangeSketch("number", memory="32KiB")
        >>> sketch.update([0.25, 12, 30000], counts=[60, 39, 1])
        >>> [found.estimate for found in sketch.quantiles([0.5, 0.99, 1])]
        [0.25, 12, 30000]
        """
        return quantiles(self.tree, shares, level)

    def prefixes(
        self, k: int = 10, prefix: Prefix | None = "auto", within: Value = None
    ) -> Ranking:
        """The `k` heaviest prefixes of a length in bits or segments, or of any length.

        With `prefix=None` they are single values. With `within`, all lie in that range.
        """
        if within is not None:
            within = self.kind.normalise(as_texts([within]).tolist()[0])
        return top_prefixes(self.tree, whole_number("k", k, 1, MAX_TOTAL), prefix, within)

    def merge(self, other: Sketch) -> None:
        self._check_alike(other, "merge", "into")
        other = other.copy()
        assert isinstance(other, RangeSketch)
        with self._both:
            check_room(self._nodes.total, other._nodes.total)
            super().merge(other)
            self._nodes.merge(other._nodes)
            self._extent, self._tree = self._extent.joined(other._extent), None

    def copy(self) -> "RangeSketch":
        with self._both:
            return (
                super().copy()._add_nodes(self.kind, self._memory, self._nodes.copy(), self._extent)
            )

    def to_bytes(self) -> bytes:
        role = list(KINDS).index(self.kind.name) + 1
        with self._both:
            both = super().to_bytes(), self._nodes.to_bytes()
            return serial.Pair(role, self._memory, *both, self._extent).data

    @classmethod
    def from_bytes(cls, data: bytes, *, max_bytes: int | None = None) -> "RangeSketch":
        pair = serial.Pair.of(data)
        if pair is None or not 1 <= pair.role <= len(KINDS):
            raise ValueError("data holds no RangeSketch; read it with Sketch.from_bytes")
        values, nodes = pair.decoded(max_bytes)
        kind = list(KINDS.values())[pair.role - 1]
        texts = values.top.entries().tokens
        if kind.read(texts).values.tolist() != texts.tolist():
            raise ValueError(f"data is not a valid sketch: a top token is not {kind.expected}")
        return cls._of(values)._add_nodes(
            kind, pair.number, Sketch._of(nodes), Extent(*pair.extent)
        )

    def __repr__(self) -> str:
        return super().__repr__().replace("<Sketch", f"<RangeSketch({self.kind.name!r})")

    @property
    def _shape(self) -> dict[str, Any]:
        values = {key.replace("memory", "values' bytes"): n for key, n in super()._shape.items()}
        return {"kind": self.kind.name, "memory": self.memory, **values}


def load_sketch(data: bytes) -> Sketch:
    """`from_bytes` of whichever class wrote the data."""
    pair = serial.Pair.of(data) if serial.Pair.is_version(data) else None
    return (RangeSketch if pair and pair.role else Sketch).from_bytes(data)


def values_of(kind: ValueKind, texts: Tokens) -> tuple[Tokens, Integers]:
    """The texts in their one spelling, and the indices of those that are no such value.

    The values carry their nodes, so that a sketch which counts them need not read them again.
    """
    parsed = kind.read(texts, nodes=len(texts) <= _CHUNK)
    values = Tokens(parsed.values.data, parsed.values.starts, parsed.values.stops)
    if len(texts) <= _CHUNK:
        values.derived[f"parsed {kind.name}"] = parsed
    return values, parsed.bad


def spelled_pieces(kind: ValueKind, batch: Tokens) -> Iterable[Parsed]:
    """The batch's values and nodes with their weights. Raises ValueError now, if it ever would."""
    if len(batch) <= _CHUNK:
        if kind.name not in batch.derived:
            batch.derived[kind.name] = spelled_whole(kind, batch)
        return [batch.derived[kind.name]]
    _refuse_bad(kind, batch, kind.read(batch))

    def pieces() -> Iterator[Parsed]:
        for first in range(0, len(batch), _CHUNK):
            yield spelled_whole(kind, batch.take(slice(first, first + _CHUNK)))

    return pieces()


def spelled_whole(kind: ValueKind, batch: Tokens) -> Parsed:
    spelled = batch.derived.pop(f"parsed {kind.name}", None) or kind.read(batch, nodes=True)
    weights = batch.weights
    _refuse_bad(kind, batch, spelled)
    spelled.values.weights = weights
    spelled.nodes.weights = weights if len(weights) == 1 else np.repeat(weights, spelled.levels)
    return spelled


def _refuse_bad(kind: ValueKind, batch: Tokens, spelled: Parsed) -> None:
    if len(spelled.bad):
        text = batch.take(spelled.bad[:1]).tolist()[0]
        raise ValueError(f"tokens[{spelled.bad[0]}]: {kind.refusal(text)}")


@dataclass(frozen=True)
class _SketchSource:
    """A sketch at one moment, as a tree reads it."""

    snapshot: SketchSnapshot

    @property
    def top_floor(self) -> int:
        return self.snapshot.top.floor

    def bounds(self, tokens: Tokens) -> tuple[Integers, Integers]:
        return self.snapshot.evidence(tokens.hashes(self.snapshot.seed)).bounds

    def strangers(self, tokens: Tokens) -> Floats:
        if not isinstance(store := self.snapshot.store, Packed):
            return np.zeros(len(tokens))
        hashes = tokens.hashes(self.snapshot.seed)
        is_certain = self.snapshot.top.bounds(hashes)[0] > 0
        chances: Floats = self._chances[store.find(hashes).tag_bits] * ~is_certain
        return chances

    @cached_property
    def _chances(self) -> Floats:
        """Of matching an entry, by the bits of its tag."""
        store = self.snapshot.store
        assert isinstance(store, Packed)
        entries = np.bincount(store.entries().tag_bits, minlength=24)
        return entries / store.buckets * 0.5 ** np.arange(24)

    def fit(self, estimator: str, population: str) -> Fitted:
        return Fitted(self.snapshot, estimator, population, {})

    def candidates(self) -> list[bytes]:
        return self.snapshot.top.entries().tokens.tolist()


class _FittedRanges(Fitted):
    def __init__(
        self, snapshot: SketchSnapshot, estimator: str, population: str, params: Params, tree: Tree
    ) -> None:
        super().__init__(snapshot, estimator, population, params)
        self._answers = RangeAnswers(tree, estimator, population)

    def summarize(
        self, tokens: Iterable[Value] | Tokens, level: float = 0.95, threshold: float | None = None
    ) -> Summary:
        return self._answers.summarize(super().summarize, tokens, level, threshold)

    def posterior(self, token: Value) -> Posterior:
        return self._answers.posterior(super().posterior, token)
