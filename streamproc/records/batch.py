"""What a fetch of records comes to: tokens, in rows that each have a time and a group."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.compiled.arrays import Integers
from estimators.sketch.tokens import Tokens
from streamproc.records.notes import Note
from streamproc.records.scanning.texts import items


class Rejected(NamedTuple):
    index: int  # type: ignore[assignment]  # hides tuple.index
    kind: str
    message: str


@dataclass(frozen=True)
class Rows:
    """The records that count, in their order, as columns.

    A record is one row. One that holds several events, such as lines of JSON or items that have
    their own times or groups, is a row for each.
    """

    tokens: Tokens
    """With their weights."""
    sizes: Integers
    """How many of the tokens are each row's. It may be 0."""
    owners: Integers
    """The index of each row's record."""
    times: Integers
    """Milliseconds since 1970, or NO_TIME."""
    groups: Tokens | None = None
    """Under `group_by`, each row's group. It is empty for none, and NEXT_GROUP parts several."""

    def __len__(self) -> int:
        return len(self.sizes)

    def take(self, keep: NDArray[np.bool_]) -> "Rows":
        """The rows that a mask marks."""
        if keep.all():
            return self
        return self._pick(keep, np.repeat(keep, self.sizes))

    def split(self, keys: Integers) -> Iterator[tuple[int, "Rows"]]:
        """Each distinct key, rising, with its rows in their order. There is a key for each row."""
        if len(keys) and keys.min() == keys.max():
            yield int(keys[0]), self
            return
        order = np.argsort(keys, kind="stable")
        tokens, edges = self._tokens_of(order)
        distinct, starts = np.unique(keys[order], return_index=True)
        stops = [*starts[1:], len(order)]
        for key, start, stop in zip(distinct.tolist(), starts, stops, strict=False):
            yield key, self._pick(order[start:stop], tokens[edges[start] : edges[stop]])

    def grouped(self) -> tuple[Tokens, Tokens, Integers]:
        """The tokens, groups and sizes of the rows, each row once for each group that it has."""
        assert self.groups is not None
        names, counts = items(self.groups)
        if (counts == 1).all():
            return self.tokens, names, self.sizes
        rows = np.repeat(np.arange(len(self)), counts)
        return self.tokens.take(self._tokens_of(rows)[0]), names, self.sizes[rows]

    def _tokens_of(self, rows: Integers) -> tuple[Integers, Integers]:
        """The indices of these rows' tokens, and the edges between the rows among them."""
        sizes = self.sizes[rows]
        edges = np.concatenate([[0], np.cumsum(sizes)])
        firsts = (np.cumsum(self.sizes) - self.sizes)[rows]
        return np.repeat(firsts - edges[:-1], sizes) + np.arange(edges[-1]), edges

    def _pick(
        self, rows: NDArray[np.bool_] | Integers, tokens: NDArray[np.bool_] | Integers
    ) -> "Rows":
        groups = None if self.groups is None else self.groups.take(rows)
        columns = self.sizes[rows], self.owners[rows], self.times[rows]
        return Rows(self.tokens.take(tokens), *columns, groups)


@dataclass(frozen=True)
class Batch:
    """A fetch, read. Each of its records is rejected, skipped or filtered, or else has rows."""

    rejected: list[Rejected]
    skipped: int
    """Records that are null or empty, or whose field or weight is."""
    total: int
    """The sum of the tokens' weights."""
    rows: Rows
    filtered: int = 0
    """Records that `where` left out."""
    notes: Mapping[Note, int] = field(default_factory=dict)
    """How many rows were counted although something about them deserves a word."""

    @classmethod
    def of_none(cls, *, filtered: int) -> "Batch":
        """A batch that has no tokens."""
        none = np.zeros(0, np.int64)
        return cls([], 0, 0, Rows(Tokens.of([]), none, none, none), filtered)
