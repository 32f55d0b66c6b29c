"""Rows that wait to be counted into one part, until the snapshot's thread gets to them."""

import pickle
from collections.abc import Iterator

import numpy as np

from estimators.compiled.arrays import Bytes, Integers
from estimators.sketch.tokens import Tokens
from streamproc.records.batch import Rows
from streamproc.shards import rows as encoding
from streamproc.shards.scratch import SMALLEST, Blob

Run = Rows | Blob

_READ_AT_ONCE = 2**20


class Backlog:
    """Runs of rows in their order. All but the last few kilobytes are in the scratch file."""

    def __init__(self) -> None:
        self.size = 0
        """The work that waits, as `rows.size_of` measures it."""
        self._runs: list[Run] = []
        self._loose: list[Rows] = []
        self._loose_size = 0
        self._marked = 0, 0

    @property
    def runs(self) -> list[Run]:
        return [*self._runs, *self._loose]

    def add(self, rows: Rows, size: int) -> None:
        self.size += size
        self._loose_size += size
        if self._loose_size < SMALLEST:
            self._loose.append(encoding.join([rows]))
        else:
            self._runs.append(_packed(encoding.join([*self._loose, rows])))
            self._loose, self._loose_size = [], 0

    def mark(self) -> None:
        """Marks the rows so far as taken by a snapshot. They stay until that is encoded."""
        self._runs, self._loose, self._loose_size = self.runs, [], 0
        self._marked = len(self._runs), self.size

    def drop_marked(self) -> bool:
        """Frees the marked rows, and returns whether there were any."""
        (runs, size), self._marked = self._marked, (0, 0)
        self._runs, self.size = self._runs[runs:], self.size - size
        return bool(runs)


def read(runs: list[Run]) -> Iterator[Rows]:
    """The rows of the runs, about a megabyte at a time."""
    some, size = list[Rows](), 0
    for run in runs:
        some.append(_unpacked(run) if isinstance(run, Blob) else run)
        size += len(some[-1].tokens.data)
        if size >= _READ_AT_ONCE:
            yield encoding.join(some)
            some, size = [], 0
    if some:
        yield encoding.join(some)


def _packed(rows: Rows) -> Blob:
    groups = None if rows.groups is None else _columns(rows.groups)
    return Blob(pickle.dumps((_columns(rows.tokens), rows.sizes, rows.times, groups), 5))


def _unpacked(blob: Blob) -> Rows:
    tokens, sizes, times, groups = pickle.loads(blob.read())  # this process wrote it
    return Rows(_tokens(*tokens), sizes, np.arange(len(sizes)), times, groups and _tokens(*groups))


def _columns(tokens: Tokens) -> tuple[Bytes, Integers, Integers]:
    data, edges = tokens.packed()
    lengths = np.diff(edges)
    return data, lengths.astype(np.min_scalar_type(lengths.max(initial=0))), tokens.weights


def _tokens(data: Bytes, lengths: Integers, weights: Integers) -> Tokens:
    edges = np.append(0, np.cumsum(lengths, dtype=np.int64))
    return Tokens(data, edges[:-1], edges[1:], weights)
