"""Groups of addresses, paths or numbers, each of which also answers for ranges."""

import struct
import threading
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimators.groups import SHARD_ROOM, FittedGroup, Group, Groups, Room
from estimators.groups.core import record_edges
from estimators.groups.overflow import OverflowShape
from estimators.models.arguments import Floats
from estimators.models.model import Summary
from estimators.models.posterior import Posterior
from estimators.ranges.asking import RangeAnswers, Value, as_texts
from estimators.ranges.core import KINDS, RangeSketch, spelled_whole
from estimators.ranges.kind import Extent, ValueKind
from estimators.ranges.tree import Tree, TreePart
from estimators.sketch.checks import as_weights, check_room
from estimators.sketch.core import Sketch
from estimators.sketch.tokens import Token, Tokens

_MAGIC = b"CMRG"
_HEADER = struct.Struct(
    "<4s8sqqQ"
)  # the magic, the kind, the extent, and the length of the values' groups


class RangeGroup(Group):
    """One group of a `RangeGroups`."""

    tree: Tree

    def fit(
        self, estimator: str = "nggp", population: str = "stream", **params: float | None
    ) -> FittedGroup:
        return _FittedRangeGroup(self, estimator, population, params)


class RangeGroups(Groups):
    """`Groups` of the values, with a second one that counts the nodes above them.

    >>> groups = RangeGroups(RangeSketch("number", memory="32KiB"))
    >>> groups.update([200, 404, 503, 200], ["shop", "shop", "shop", "docs"])
    >>> groups.group("shop").estimate(["400..599", "200"]).estimate.tolist()
    [2, 1]
    """

    def __init__(self, like: RangeSketch, room: Room = SHARD_ROOM) -> None:
        super().__init__(like, room)
        size = OverflowShape.of(like)
        for_nodes = size.memory or max(8 * size.width * size.depth, 2**10)
        nodes = Groups(Sketch(memory=for_nodes, seed=like.seed, audit=0), room)
        self._add_nodes(like.kind, nodes, Extent())

    def _add_nodes(self, kind: ValueKind, nodes: Groups, extent: Extent) -> "RangeGroups":
        self.kind, self._nodes, self._both = kind, nodes, threading.RLock()
        self._extent = extent
        """Of all the groups together."""
        return self

    @property
    def nbytes(self) -> int:
        return super().nbytes + self._nodes.nbytes

    def update(
        self, tokens: Iterable[Value] | Tokens, names: Iterable[Token] | Tokens,
        lengths: ArrayLike | None = None, *, counts: Iterable[Any] | None = None,
    ) -> None:  # fmt: skip
        batch, groups = as_texts(tokens), Tokens.of(names)
        edges = record_edges(lengths, len(groups), len(batch))
        if counts is not None:
            weights = as_weights(counts, len(batch))
            batch, edges = batch.weighted(weights), np.append(0, np.cumsum(weights > 0))[edges]
        spelled = batch.derived.get(self.kind.name) or spelled_whole(self.kind, batch)
        above = np.append(0, np.cumsum(spelled.levels))[edges]
        with self._both:
            check_room(self._nodes.total, spelled.nodes.total)
            super().update(spelled.values, groups, np.diff(edges))
            self._nodes.update(spelled.nodes, groups, np.diff(above))
            self._extent = self._extent.joined(spelled.extent)

    def group(self, name: Token) -> RangeGroup:
        with self._both:
            values, nodes = super().group(name), self._nodes.group(name)
        group = RangeGroup.__new__(RangeGroup)
        vars(group).update(vars(values))
        part = TreePart(
            _GroupSource(values), _GroupSource(nodes), values.total, self._extent, values.missed
        )
        group.tree = Tree(self.kind, [part])
        return group

    def merge(self, other: Groups) -> None:
        if not isinstance(other, RangeGroups) or other.kind is not self.kind:
            raise ValueError(f"cannot merge {other!r} into groups of the kind {self.kind.name!r}")
        other = other.copy()
        with self._both:
            check_room(self._nodes.total, other._nodes.total)
            super().merge(other)
            self._nodes.merge(other._nodes)
            self._extent = self._extent.joined(other._extent)

    def copy(self) -> "RangeGroups":
        with self._both:
            return super().copy()._add_nodes(self.kind, self._nodes.copy(), self._extent)

    def to_bytes(self) -> bytes:
        with self._both:
            values, nodes = super().to_bytes(), self._nodes.to_bytes()
            header = _HEADER.pack(_MAGIC, self.kind.name.encode(), *self._extent, len(values))
        return header + values + nodes

    @classmethod
    def from_bytes(cls, data: bytes) -> "RangeGroups":
        magic, name, *extent, size = _HEADER.unpack(bytes(data[: _HEADER.size]).ljust(_HEADER.size))
        kind = KINDS.get(name.rstrip(b"\0").decode(errors="replace"))
        if magic != _MAGIC or kind is None:
            raise ValueError(f"data holds no RangeGroups: it starts with {bytes(data[:12])!r}")
        nodes = Groups.from_bytes(data[_HEADER.size + size :])
        values = super().from_bytes(data[_HEADER.size : _HEADER.size + size])
        return values._add_nodes(kind, nodes, Extent(*extent))


def groups_like(sketch: Sketch, room: Room = SHARD_ROOM) -> Groups:
    """Empty groups, which answer for ranges if the sketch does."""
    return RangeGroups(sketch, room) if isinstance(sketch, RangeSketch) else Groups(sketch, room)


def load_groups(data: bytes) -> Groups:
    """`from_bytes` of whichever class wrote the data."""
    return (RangeGroups if data[: len(_MAGIC)] == _MAGIC else Groups).from_bytes(data)


def tree_of(counts: Sequence[Sketch | Group]) -> Tree | None:
    """The tree of the sum of some sketches or groups of one kind, which may differ in size."""
    trees = [own.tree for own in counts if isinstance(own, RangeSketch | RangeGroup)]
    if len(trees) < 2:
        return next(iter(trees), None)
    return Tree(trees[0].kind, [part for tree in trees for part in tree.parts])


class _GroupSource:
    """A group, as a tree reads it. Its entries know their tokens' whole hashes."""

    def __init__(self, group: Group) -> None:
        self.top_floor, self.bounds = group.top_floor, group.bounds
        self.fit, self.candidates = group.fit, group.candidates

    def strangers(self, tokens: Tokens) -> Floats:
        return np.zeros(len(tokens))


class _FittedRangeGroup(FittedGroup):
    def __init__(
        self, group: RangeGroup, estimator: str, population: str, params: dict[str, float | None]
    ) -> None:
        super().__init__(group, group._overflow.fit(estimator, population, params))
        self._answers = RangeAnswers(group.tree, estimator, population)

    def summarize(
        self, tokens: Iterable[Value] | Tokens, level: float = 0.95, threshold: float | None = None
    ) -> Summary:
        return self._answers.summarize(super().summarize, tokens, level, threshold)

    def posterior(self, token: Value) -> Posterior:
        return self._answers.posterior(super().posterior, token)
