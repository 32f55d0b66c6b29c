"""The count of a range, from the counts of the nodes above the values.

Adding up the nodes that cover a range would go wrong, since each empty one is estimated near 1.
So the known total is split from the top down. A node's children first get what they are known to
have. The rest goes to them in proportion to what each one's own posterior adds to that.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from estimators.compiled.arrays import Integers
from estimators.groups import FittedGroup
from estimators.models.arguments import Floats
from estimators.ranges.count import Count
from estimators.ranges.kind import Extent, Node, OrderedKind, Role, ValueKind
from estimators.sketch.fitted import Fitted
from estimators.sketch.tokens import Tokens

MOST_SPLITS = 4096
"""A tree remembers this many, of about 4 kB each."""
# Fitted to made-up addresses and latencies, for a coverage of about 95% in the worst kind of query.
# A range that is asked about is seldom empty, so a narrow one gets more doubt than its share.
_NARROW_POWER, _CLUMP, _NORMAL, _MOST_SQUARES = 0.3, 0.5, 0.6, 16
_EXCESS_OF_REST, _EXCESS_OF_OWN = 0.25, 8
_NEGLIGIBLE = 1e-4
"""A smaller chance that an entry is another token's is left out."""


class CountSource(Protocol):
    """The counts of values, or of nodes, at one moment: a sketch's or a group's."""

    @property
    def top_floor(self) -> int: ...
    def bounds(self, tokens: Tokens) -> tuple[Integers, Integers]: ...
    def strangers(self, tokens: Tokens) -> Floats:
        """The chance that a token never counted would match an entry like each one's."""

    def fit(self, estimator: str, population: str) -> Fitted | FittedGroup: ...
    def candidates(self) -> list[bytes]: ...


class TreePart(NamedTuple):
    """One sketch's or one group's share of a tree."""

    values: CountSource
    nodes: CountSource
    total: int
    extent: Extent
    missed: int = 0
    """The most that `total` can lack."""


class _Own(NamedTuple):
    """What each of some nodes' own entries and counters say of it."""

    least: Integers
    most: Integers
    mean: Floats
    variance: Floats
    strangers: Floats

    @classmethod
    def zeros(cls, size: int) -> "_Own":
        return cls(np.zeros(size, np.int64), np.zeros(size, np.int64), *np.zeros((3, size)))


class Children(NamedTuple):
    """A node's children. Each array has a number for each child."""

    children: list[Node]
    least: Integers
    most: Integers
    mean: Floats
    shares: Floats
    """Of the rest, which is the part of the node's count that no child is known to have."""
    square: float
    """The mean square of the rest."""
    clumped: float
    """The variance of a part of the rest, if it has the share p, over p(1 - p)."""
    own: Floats
    """The variance of each child's own posterior."""
    mistaken: Floats
    """The variance that comes of a child's entry perhaps being another token's."""
    inherited: float
    """The variance of the node's own count."""

    def child(self, i: int) -> "Estimated":
        share = float(self.shares[i])
        variance = share**2 * self.inherited + self.variance(np.arange(len(self.mean)) == i)
        return Estimated(self.children[i], float(self.mean[i]), variance)

    def variance(self, inside: Floats, spread: float = 0.0) -> float:
        """Of the count in a range that has these shares of the children, given the node's count.

        It is that of the more cautious of two models. In one the rest falls in clumps. In the
        other the children's posteriors are normal, and are conditioned on their sum.
        """
        squares = (inside - self.shares @ inside) ** 2
        spread = (4 * (spread + float(self.shares @ squares))) ** _NARROW_POWER / 4
        cautious = max(self.clumped * spread, _NORMAL * _given_sum(self.own, inside))
        possible = _MOST_SQUARES * (self.square + 1) * spread
        return float(min(cautious, possible) + self.mistaken @ squares)

    def excess(self, share: float) -> float:
        """More variance above the mean of a range that has this share of the rest.

        A range that is asked about tends to hold some value, and so more than its share.
        """
        typical = float(self.own.sum()) / max(int(np.count_nonzero(self.own)), 1)
        return max(1 - share, 0) * min(_EXCESS_OF_REST * self.square, _EXCESS_OF_OWN * typical)


class Estimated(NamedTuple):
    """A node, with the mean and the variance of its count."""

    node: Node
    mean: float
    variance: float


class Tree:
    """The sum of some parts at one moment. Threads may share it."""

    def __init__(self, kind: ValueKind, parts: Sequence[TreePart]) -> None:
        self.kind, self.parts = kind, parts
        least, missed = sum(part.total for part in parts), sum(part.missed for part in parts)
        self.total = Count(least, least + missed, least + missed / 2, missed**2 / 12)
        self._splits: dict[bytes, Children] = {}
        self._fits: dict[tuple[int, str], Fitted | FittedGroup] = {}

    def counts(self, ranges: Sequence[bytes], population: str = "stream") -> list[Count]:
        """Of ranges in their spelling."""
        kind = self.kind
        if not isinstance(kind, OrderedKind):
            return self.path_counts(ranges, population)
        found = []
        for first in range(0, len(ranges), 64):  # so that their splits are remembered together
            keys = [kind.keys(query) for query in ranges[first : first + 64]]
            self._prepare(keys)
            found += [self.between(low, high) for low, high in keys]
        return found

    def path_counts(self, queries: Sequence[bytes], population: str = "stream") -> list[Count]:
        """Of paths and prefixes. A prefix has the path that it spells, and all that continue it."""
        stems = [query.removesuffix(b"/*") for query in queries]
        rows = [i for i, query in enumerate(queries) if query.endswith(b"/*")]
        columns, own = self._summed(0, stems, population), [stems[i] for i in rows]
        # That a prefix is asked about is no sign that the path which it spells has occurred.
        sides = self._summed(0, own, "vocabulary"), self._summed(1, own, population)
        for column, itself, below in zip(columns, *sides, strict=True):
            column[rows] = itself + below
        for column in columns[:3]:
            np.minimum(column, self.total.most, out=column)
        counts = map(Count, *(column.tolist() for column in columns[:4]))
        return [count if stem else self.total for stem, count in zip(stems, counts, strict=True)]

    def between(self, low: int, high: int) -> Count:
        """Of the values with these keys and all between."""
        count, slope = self._within(self.root, low, high)
        variance = count.variance + slope**2 * self.total.variance
        return count._replace(most=min(count.most, self.total.most), variance=variance)

    def splits(self, nodes: Sequence[Estimated]) -> list[Children]:
        """Of nodes that are no VALUE or GAP. Many at once take less time."""
        known = self._splits
        if new := list({e.node.token: e for e in nodes if e.node.token not in known}.values()):
            families = [self._children(parent.node) for parent in new]
            own = self._own([child for family in families for child in family])
            edges = pairwise(np.cumsum([0, *map(len, families)]).tolist())
            for parent, family, (a, b) in zip(new, families, edges, strict=True):
                theirs = _Own._make(column[a:b].copy() for column in own)
                if parent.node.role is Role.BOTTOM:
                    self._fill_gaps(parent, family, theirs)
                known[parent.node.token] = _split(parent, family, theirs)
            if len(known) > MOST_SPLITS:
                self._splits = {}
        return [known[parent.node.token] for parent in nodes]

    @property
    def root(self) -> Estimated:
        return Estimated(self._ordered.root, self.total.mean, self.total.variance)

    @cached_property
    def reach(self) -> tuple[int, int]:
        """The keys between which all the counted values lie."""
        return self._ordered.reach(reduce(Extent.joined, (part.extent for part in self.parts)))

    @cached_property
    def _listed(self) -> list[tuple[int, bytes]]:
        """The values that are known by their text, with their keys, in order."""
        values = {value for part in self.parts for value in part.values.candidates()}
        return sorted((self._ordered.key(value), value) for value in values)

    @property
    def _ordered(self) -> OrderedKind:
        assert isinstance(self.kind, OrderedKind)
        return self.kind

    def _prepare(self, ranges: Iterable[tuple[int, int]]) -> None:
        """Split the nodes that the ranges cut, a whole level at a time."""
        cut = [(self.root, low, high) for low, high in ranges]
        while cut:
            cut = [
                (split.child(i), low, high)
                for (_, low, high), split in zip(cut, self.splits([c[0] for c in cut]), strict=True)
                for i in _overlap(split, low, high)[1]
                if split.children[i].role is not Role.GAP
            ]

    def _within(self, parent: Estimated, low: int, high: int) -> tuple[Count, float]:
        """A node's count within a range, and how much of an error in its own would pass to that."""
        (split,) = self.splits([parent])
        whole, cut = _overlap(split, low, high)
        least, most = sum(split.least[whole].tolist()), sum(split.most[whole].tolist())
        mean, variance, spread = float(split.mean[whole].sum()), 0.0, 0.0
        inside = np.zeros(len(split.children))
        inside[whole], count = 1, None
        for i in cut:
            if (child := split.children[i]).role is Role.GAP:
                overlap = min(high, child.high) - max(low, child.low) + 1
                share = overlap / (child.high - child.low + 1) if self._ordered.is_smooth else 0.5
                count = Count(0, int(split.most[i]), share * float(split.mean[i]), 0.0)
                spread += split.shares[i] * share * (1 - share)
            else:
                count, share = self._within(split.child(i), low, high)
            inside[i] = share
            least, most = least + count.least, most + min(count.most, int(split.most[i]))
            mean, variance = mean + count.mean, variance + count.variance
        variance += split.variance(inside, spread)
        slope = float(split.shares @ inside)
        # The lowest node that holds all of the range sets the excess.
        is_deeper = len(cut) == 1 and whole.stop <= whole.start
        excess = count.excess if count and is_deeper else split.excess(slope)
        return Count(least, most, mean, variance, excess), slope

    def _children(self, node: Node) -> list[Node]:
        least, most = self.reach
        if node.role is Role.BRANCH:
            children = self._ordered.children(node)
            return [c for c in children if least <= c.high and c.low <= most] or children
        if least <= node.high and node.low <= most:
            node = node._replace(low=max(node.low, least), high=min(node.high, most))
        first, last = (bisect_left(self._listed, (key,)) for key in (node.low, node.high + 1))
        children, low = [], node.low
        for key, value in self._listed[first:last]:
            children += [Node(low, key - 1, b"", Role.GAP), Node(key, key, value, Role.VALUE)]
            low = key + 1
        children.append(Node(low, node.high, b"", Role.GAP))
        return [child for child in children if child.low <= child.high]

    def _fill_gaps(self, parent: Estimated, children: list[Node], own: _Own) -> None:
        """The gaps have whatever the values that are known by their text leave over."""
        if any(part.values.top_floor for part in self.parts):
            power = self._ordered.is_smooth
            sizes = [(c.role is Role.GAP) * float(c.high - c.low + 1) ** power for c in children]
            gaps = np.array(sizes) / max(sum(sizes), 1)
            if most := max(int(self._own([parent.node]).most[0]) - int(own.least.sum()), 0):
                own.mean[:] += gaps * max(parent.mean - own.mean.sum(), 1e-6)
                own.most[gaps > 0] = most

    def _own(self, nodes: list[Node]) -> _Own:
        own = _Own.zeros(len(nodes))
        for side, roles in enumerate([(Role.VALUE,), (Role.BRANCH, Role.BOTTOM)]):
            if chosen := [i for i, node in enumerate(nodes) if node.role in roles]:
                found = self._summed(side, [nodes[i].token for i in chosen], "vocabulary")
                for column, numbers in zip(own, found, strict=True):
                    column[chosen] = numbers
        return own

    def _summed(self, side: int, tokens: list[bytes], population: str) -> _Own:
        """Over all parts' values (side 0) or nodes (side 1). Exact counts need no fit."""
        batch, (least, most, mean, variance, strangers) = Tokens.of(tokens), _Own.zeros(len(tokens))
        for source in ((part.values, part.nodes)[side] for part in self.parts):
            low, high = source.bounds(batch)
            least, most, mean = least + low, most + high, mean + low
            strangers += source.strangers(batch)
            if len(unsure := np.flatnonzero(low < high)):
                if (key := (id(source), population)) not in self._fits:
                    self._fits[key] = source.fit("nggp", population)
                summary = self._fits[key].summarize(batch.take(unsure))
                assert summary.mean is not None
                assert summary.sd is not None
                mean[unsure] += np.maximum(summary.mean - low[unsure], 1e-6)
                variance[unsure] += summary.sd**2
        return _Own(least, most, mean, variance, strangers)


def _split(parent: Estimated, children: list[Node], own: _Own) -> Children:
    known, weights = own.least.astype(np.float64), np.maximum(own.mean - own.least, 0)
    rest, unknown = parent.mean - float(known.sum()), float(weights.sum())
    # An empty child may match a stranger's entry, and the more are empty, the likelier that is.
    held = int(np.count_nonzero(known))
    chances = np.minimum(own.strangers * (len(known) - held + 1) / max(held, 1), 0.5)
    # Its count would then belong to the rest, so only as much is in doubt as that could lack.
    slack = max(unknown - rest, 0) + (parent.variance + own.variance.sum()) ** 0.5
    chances *= (chances > _NEGLIGIBLE) & (known <= slack + 0.5)
    mean, mistaken = known, chances * known**2
    doubtful = float(chances @ known)
    if rest < 0 < doubtful:
        taken = np.minimum(chances * known * (-rest / doubtful), known)
        mean, mistaken = known - taken, np.maximum(mistaken, taken * np.minimum(-rest, known))
    shares, rest = weights / (unknown or 1), max(rest, 0)
    square = rest * (rest + 1) + parent.variance
    clump = float(own.variance.sum()) / (unknown or 1)
    clumped = min(square, _CLUMP * clump * square**0.5) if clump else square / 2
    least = own.least * (chances == 0)
    mean = mean + shares * rest
    return Children(
        children,
        least,
        own.most,
        mean,
        shares,
        square,
        clumped,
        own.variance,
        mistaken,
        parent.variance,
    )


def _overlap(split: Children, low: int, high: int) -> tuple[slice, list[int]]:
    """The children that lie within a range, and the one or two that it cuts and may hold some."""
    children = split.children
    first = bisect_left(children, low, key=lambda child: child.high)
    stop = bisect_right(children, high, key=lambda child: child.low)
    ends = sorted({first, stop - 1}) if first < stop else []
    cut = [i for i in ends if children[i].low < low or children[i].high > high]
    whole = slice(first + (first in cut), stop - (stop - 1 in cut))
    return whole, [i for i in cut if split.most[i]]


def _given_sum(variances: Floats, weights: Floats) -> float:
    """The variance of a weighted sum of independent normal numbers, given their plain sum."""
    centre = variances @ weights / max(variances.sum(), 1e-300)
    return float(variances @ (weights - centre) ** 2)
