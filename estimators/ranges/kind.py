"""What addresses, paths and numbers have in common: one spelling, and a tree above the values."""

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Iterable
from enum import Enum
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np

from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.checked import inline
from estimators.compiled.machine import PADDING
from estimators.sketch.tokens import Tokens


class Extent(NamedTuple):
    """The least and the greatest number that was counted, each as the first digits of its key.

    It keeps the tree from guessing at counts beyond them. The other kinds leave both at 0.
    """

    low: int = 2**63 - 1
    high: int = -(2**63)

    def joined(self, other: "Extent") -> "Extent":
        return Extent(min(self.low, other.low), max(self.high, other.high))


class Parsed(NamedTuple):
    """Some texts, read as values of one kind."""

    values: Tokens
    """In their one spelling, without weights. One that `bad` lists is meaningless."""
    bad: Integers
    """The indices of the texts that are no such value."""
    nodes: Tokens
    """The nodes above the first value, then those above the second, and so on."""
    levels: Integers
    """How many of the nodes are each value's."""
    extent: Extent


class Role(Enum):
    VALUE = "counted among the values"
    BRANCH = "counted among the nodes, and so are its children"
    BOTTOM = "counted among the nodes, at the tree's last level"
    GAP = "the part of a BOTTOM between two values that are known by their text"


class Node(NamedTuple):
    """The values whose keys lie from `low` to `high`, and the token that they are counted under."""

    low: int
    high: int
    token: bytes
    role: Role


class ValueKind(ABC):
    """A kind of value. Its spelling and its nodes' tokens are part of the stored format."""

    name: ClassVar[str]
    expected: ClassVar[str]
    """What a value looks like, for messages."""
    ranges: ClassVar[str]
    """What a range looks like."""
    levels: ClassVar[int]
    """The most nodes that lie above one value."""

    def read(self, texts: Tokens, *, nodes: bool = False) -> Parsed:
        size = len(texts)
        out = np.empty(self._most_bytes(texts) + PADDING, np.uint8)
        spans, levels = np.zeros((3, size), np.int64), np.zeros(size, np.int64)
        above = np.empty((2, size * self.levels * nodes), np.int64)
        used, count = self._read(texts.data, texts.starts, texts.stops, out, spans, above, levels)
        out = out[: used + PADDING]
        return Parsed(
            Tokens(out, spans[0], spans[1]),
            np.flatnonzero(spans[1] == 0),
            Tokens(out, above[0, :count], above[1, :count]),
            levels,
            Extent(int(spans[2].min()), int(spans[2].max())) if size else Extent(),
        )

    def value(self, text: bytes) -> bytes:
        """One value in its spelling. Raises ValueError."""
        spelled = self.read(Tokens.of([text]))
        if len(spelled.bad):
            raise ValueError(self.refusal(text))
        return spelled.values.tolist()[0]

    def refusal(self, text: bytes) -> str:
        return f"{reprlib.repr(text.decode(errors='replace'))} is not {self.expected}"

    def normalise(self, query: bytes) -> bytes:
        """A value or a range in its one spelling. Raises ValueError."""
        try:
            return self._range(query.strip()) if self.is_range(query) else self.value(query)
        except ValueError as error:
            raise ValueError(f"{error}; ask for {self.ranges}") from None

    @abstractmethod
    def is_range(self, query: bytes) -> bool:
        """Whether a query is meant as a range, well formed or not."""

    def holds(self, within: bytes, value: bytes) -> bool:
        """Whether a value lies in a range. Both are in their spelling."""
        first, last = self.keys(within)
        return bool(first <= self.keys(value)[0] <= last)

    def any_overlap(self, queries: Iterable[bytes]) -> bool:
        """Whether two of these values and ranges, in their spelling, have a value in common."""
        spans = sorted(map(self.keys, queries))
        return any(after[0] <= before[1] for before, after in pairwise(spans))

    @abstractmethod
    def keys(self, query: bytes) -> tuple[Any, Any]:
        """The first and the last place of a range or a value, in an order of all values."""

    @abstractmethod
    def _range(self, query: bytes) -> bytes: ...

    @abstractmethod
    def _most_bytes(self, texts: Tokens) -> int: ...

    @staticmethod
    @abstractmethod
    def _read(
        data: Bytes, starts: Integers, stops: Integers,
        out: Bytes, spans: Integers, nodes: Integers, levels: Integers,
    ) -> tuple[int, int]:  # fmt: skip
        """The compiled loop. Returns the bytes of `out` and the columns of `nodes` that it filled.

        `spans` and `nodes` get a row of starts in `out`, and a row of stops. A bad text's span is
        left at 0. The third row of `spans` is for the `Extent`. If `nodes` has no columns, no nodes
        are wanted.
        """


class OrderedKind(ValueKind):
    """Its values map to whole numbers, their keys, and a node holds a run of keys."""

    root: ClassVar[Node]
    is_smooth: ClassVar[bool]
    """Whether values tend to spread evenly within a node of the last level."""

    @abstractmethod
    def key(self, value: bytes) -> int:
        """Of a value in its spelling."""

    @abstractmethod
    def children(self, node: Node) -> list[Node]:
        """Of a BRANCH, by rising key."""

    def reach(self, extent: Extent) -> tuple[int, int]:
        """The keys between which all the counted values lie."""
        return self.root.low, self.root.high

    def _ends(self, query: bytes) -> tuple[bytes, bytes]:
        """The values on either side of `..`. An open end is empty."""
        shown = reprlib.repr(query.decode(errors="replace"))
        if b"..." in query or query.count(b"..") > 1:
            raise ValueError(f"{shown} has too many dots for a range")
        first, last = (self.value(end) if end.strip() else b"" for end in query.split(b".."))
        if first and last and self.key(first) > self.key(last):
            raise ValueError(f"the range {shown} ends before it starts")
        return first, last


@inline
def trimmed(data: Bytes, start: int, end: int) -> tuple[int, int]:
    """Without the white space and control characters at either end."""
    while start < end and data[start] <= 32:
        start += 1
    while start < end and data[end - 1] <= 32:
        end -= 1
    return start, end


@inline
def hex_value(byte: int) -> int:
    """Of a hexadecimal digit, or else -1."""
    if 48 <= byte <= 57:
        return byte - 48
    return (byte | 32) - 87 if 97 <= byte | 32 <= 102 else -1


@inline
def put_decimal(out: Bytes, at: int, number: int) -> int:
    """Write a number from 0 to 999. Returns where it ends."""
    out[at] = 48 + number // 100
    at += number >= 100
    out[at] = 48 + number // 10 % 10
    at += number >= 10
    out[at] = 48 + number % 10
    return at + 1
