"""A worker's copy of a sketch's stored sum, from which it adds up any run of panes."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from streamproc.records.batch import Rows
from streamproc.shards import rows as encoding
from streamproc.shards.contents import Contents
from streamproc.shards.counts import Counts
from streamproc.shards.panes import Pane
from streamproc.shards.parts import TOTAL, FindPart, Part, digest_of
from streamproc.views.publication import Publication

T = TypeVar("T")

_NEWEST_PANES = 2
"""Most new records fall in these, so the sum of a span's other panes is worth keeping."""
_SPARE_SUMS = 8


@dataclass(frozen=True)
class Sum:
    """Counts that no longer change, and the estimators that have been fitted to them."""

    counts: Counts
    digest: str
    """The same for the same counts."""
    fits: dict[Any, Any] = field(default_factory=dict)


class _Recent(Generic[T]):
    """The values that were last asked for. Threads may share it."""

    def __init__(self, size: int) -> None:
        self._size, self._lock = size, threading.Lock()
        self._values: OrderedDict[str, T] = OrderedDict()

    def get(self, key: str, make: Callable[[], T]) -> T:
        with self._lock:
            value = self._values.get(key)
        value = make() if value is None else value
        with self._lock:
            self._values[key] = value
            self._values.move_to_end(key)
            while len(self._values) > self._size:
                self._values.popitem(last=False)
        return value


class Replica:
    """One publication, whole and in memory. It never changes, so threads may share it.

    Its sums follow from the stored parts alone, so they are the same on every worker.
    """

    def __init__(
        self, publication: Publication, find: FindPart, last: "Replica | None" = None
    ) -> None:
        """Reads only the parts that `last` lacks. Raises DamagedError."""
        self.publication, self._layout = publication, publication.layout
        known = last._contents.parts if last else {}

        def find_new(name: str, digest: str) -> Part:
            part = known.get(name)
            return part if part and part.digest == digest else find(name, digest)

        self._contents: Contents = Contents.assemble(publication.outline, find_new)
        journal, find = publication.outline.journal, self._contents.find
        was = last.publication.outline.journal if last and last._layout == self._layout else None
        entries = journal.since([was.stamp], find) if was else None
        added = None
        if entries is not None and all(entry.rows for entry in entries):
            added = encoding.decode(entry.rows for entry in entries)
        if last and added is not None and was and was.folded == journal.folded:
            self._rows: Rows = encoding.join([last._rows, added])
        else:
            self._rows = encoding.decode(journal.unfolded(find))
        self.total: Sum = self._total(last, added)
        self._bases: _Recent[Counts] = last._bases if last else _Recent(_SPARE_SUMS)
        self._sums: _Recent[Sum] = _Recent(_SPARE_SUMS)
        if last and entries is not None:
            self._sums = last._sums

    def sum(self, cover: Sequence[Pane], *, groups: bool = True, keep: bool = True) -> Sum:
        """The sum of these panes. With `keep`, the next call for the same counts is quick."""
        parts = [part for pane in cover if (part := self._contents.parts.get(pane.name))]
        times, wanted = self._rows.times, np.zeros(len(self._rows), np.bool_)
        for start, stop in _runs(cover):
            wanted |= (start <= times) & (times < stop)
        journal = self.publication.outline.journal.folded.hex()
        found = wanted.nonzero()[0]
        rows = f"{journal} {found[0]} {found[-1]} {len(found)} {_runs(cover)}" if len(found) else ""
        digest = digest_of(f"{self._key(parts)} {rows} {groups}".encode())

        def add_up() -> Sum:
            counts = self._base(parts, groups, keep)
            if len(found):
                counts.add(self._rows.take(wanted))
            return Sum(counts, digest)

        return self._sums.get(digest, add_up) if keep else add_up()

    def _total(self, last: "Replica | None", added: Rows | None) -> Sum:
        if last and added is not None:
            if not len(added):
                return last.total
            counts = last.total.counts.copy()
        else:
            base, added = self._contents.parts.get(TOTAL), self._rows
            counts = Counts.from_bytes(base.data) if base else self._layout.empty(pane=False)
        counts.add(added)
        return Sum(counts, self.publication.outline.journal.stamp.hex())

    def _base(self, parts: list[Part], groups: bool, keep: bool) -> Counts:
        older, newest = parts[:-_NEWEST_PANES], parts[-_NEWEST_PANES:]
        if not (older and keep and groups):
            return self._merged(None, parts, groups)
        kept = self._bases.get(self._key(older), partial(self._merged, None, older, groups))
        return self._merged(kept.copy(), newest, groups)

    def _merged(self, counts: Counts | None, parts: list[Part], groups: bool) -> Counts:
        for part in parts:
            pane = Counts.from_bytes(part.data, groups=groups)
            if counts is None:
                counts = pane
            else:
                counts.merge(pane)
        counts = counts or self._layout.empty(pane=True)
        return counts if groups else Counts(counts.sketch, None, counts.records)

    def _key(self, parts: list[Part]) -> str:
        return digest_of(" ".join(part.digest for part in parts).encode())


def _runs(cover: Sequence[Pane]) -> list[tuple[int, int]]:
    """The stretches of time that the panes make."""
    runs: list[tuple[int, int]] = []
    for pane in cover:
        start = runs.pop()[0] if runs and runs[-1][1] == pane.start else pane.start
        runs.append((start, pane.stop))
    return runs
