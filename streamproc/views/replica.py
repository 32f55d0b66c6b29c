"""A worker's copy of a sketch's stored sum, from which it adds up any run of panes."""

import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from streamproc.records.batch import Rows
from streamproc.shards import rows as encoding
from streamproc.shards.contents import Contents
from streamproc.shards.counts import Counts
from streamproc.shards.layout import Layout
from streamproc.shards.panes import Pane
from streamproc.shards.parts import FROZEN_TOTAL, TOTAL, FindPart, Part, digest_of
from streamproc.views.publication import Publication
from streamproc.views.spelling import spelling_of
from streamproc.views.view import Sum

T = TypeVar("T")

_NEWEST_PANES = 2
"""Most new records fall in these, so the sum of a span's other panes is worth keeping."""
_SPARE_SUMS = 8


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
    """One publication, with all its parts. It never changes, so threads may share it.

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
        self.layers = [self._layout, *self._layout.frozen_panes(self._contents.parts)]
        """The current layer, and the frozen ones that have panes."""
        self._bases: _Recent[Counts] = last._bases if last else _Recent(_SPARE_SUMS)
        self._sums: _Recent[Sum] = _Recent(_SPARE_SUMS)
        if last and entries is not None:
            self._sums = last._sums
        self.total: Sum = self._total(last, added)

    def has_counts(self, pane: Pane) -> bool:
        times = self._rows.times
        in_journal = not pane.frozen and ((pane.start <= times) & (times < pane.stop)).any()
        return pane.name in self._contents.parts or bool(in_journal)

    def sum(self, cover: Sequence[Pane], *, groups: bool = True, keep: bool = True) -> Sum:
        """The sum of these panes. With `keep`, the next call for the same counts is quick."""
        oldest_first = sorted(cover, key=lambda pane: pane.start)
        (_, parts), *others = self._mergeable((pane.name for pane in oldest_first), pane=True)
        runs = _runs([pane for pane in cover if not pane.frozen])
        times, wanted = self._rows.times, np.zeros(len(self._rows), np.bool_)
        for start, stop in runs:
            wanted |= (start <= times) & (times < stop)
        journal = self.publication.outline.journal.folded.hex()
        found = wanted.nonzero()[0]
        rows = f"{journal} {found[0]} {found[-1]} {len(found)} {runs}" if len(found) else ""
        every = [*parts, *(part for _, own in others for part in own)]
        digest = digest_of(f"{_key(every)} {rows} {groups} {self._layout.revision}".encode())

        def add_up() -> Sum:
            counts = self._base(parts, groups, keep)
            if len(found):
                counts.add(self._rows.take(wanted))
            earlier = [self._frozen(layer, own, groups, keep) for layer, own in others]
            return Sum(counts, digest, self._layout.definition, _with_counts(earlier))

        return self._sums.get(digest, add_up) if keep else add_up()

    def _total(self, last: "Replica | None", added: Rows | None) -> Sum:
        if last and added is not None:
            if not len(added):
                return last.total
            counts, earlier = last.total.counts.copy(), last.total.earlier
        else:
            frozen = filter(FROZEN_TOTAL.fullmatch, self._contents.parts)
            (_, parts), *others = self._mergeable([TOTAL, *sorted(frozen)], pane=False)
            counts, added = _merged(None, parts, True) or self._layout.empty(pane=False), self._rows
            known = {frozen.digest: frozen for frozen in last.total.earlier} if last else {}
            earlier = _with_counts(
                known.get(_key(own)) or self._frozen(layer, own, True, False)
                for layer, own in others
            )
        counts.add(added)
        stamp = self.publication.outline.journal.stamp.hex()
        return Sum(counts, stamp, self._layout.definition, earlier)

    def _mergeable(self, names: Iterable[str], *, pane: bool) -> list[tuple[Layout, list[Part]]]:
        """The stored parts of these names, in lists of one shape and tokenizer.

        The first list goes with the current layer, and may be empty. The newer revisions lead.
        """
        layers, parts = {_kind(self._layout, pane): self._layout}, defaultdict(list)
        for name in names:
            if part := self._contents.parts.get(name):
                layer = self._layout.layer_of(name)
                layers.setdefault(kind := _kind(layer, pane), layer)
                parts[kind].append(part)
        current, *frozen = ((layer, parts[kind]) for kind, layer in layers.items())
        return [current, *sorted(frozen, key=lambda pair: -pair[0].revision)]

    def _frozen(self, layer: Layout, parts: list[Part], groups: bool, keep: bool) -> Sum:
        def add_up() -> Sum:
            counts = _merged(None, parts, groups)
            assert counts is not None
            return Sum(counts, _key(parts), layer.definition)

        return self._sums.get(f"{_key(parts)} {groups}", add_up) if keep else add_up()

    def _base(self, parts: list[Part], groups: bool, keep: bool) -> Counts:
        older, newest = parts[:-_NEWEST_PANES], parts[-_NEWEST_PANES:]
        if older and keep and groups:
            kept = self._bases.get(_key(older), partial(self._base, older, groups, False))
            counts = _merged(kept.copy(), newest, groups)
        else:
            counts = _merged(None, parts, groups)
        counts = counts or self._layout.empty(pane=True)
        return counts if groups else Counts(counts.sketch, None, counts.records)


def _kind(layer: Layout, pane: bool) -> tuple[object, ...]:
    """The same for two layers whose totals, or whose panes, can be merged."""
    definition, grid = layer.definition, layer.grid
    size = grid.shape if pane and grid else (definition["width"], definition.get("memory"))
    is_packed = size.endswith("B") if isinstance(size, str) else definition.get("memory")
    return size, None if is_packed else definition["depth"], spelling_of(definition)


def _merged(counts: Counts | None, parts: list[Part], groups: bool) -> Counts | None:
    for part in parts:
        more = Counts.from_bytes(part.data, groups=groups)
        if counts is None:
            counts = more
        else:
            counts.merge(more)
    return counts


def _with_counts(sums: Iterable[Sum]) -> tuple[Sum, ...]:
    return tuple(found for found in sums if found.counts.sketch.total or found.counts.records)


def _key(parts: list[Part]) -> str:
    return digest_of(" ".join(part.digest for part in parts).encode())


def _runs(cover: Sequence[Pane]) -> list[tuple[int, int]]:
    """The stretches of time that the panes make."""
    runs: list[tuple[int, int]] = []
    for pane in cover:
        start = runs.pop()[0] if runs and runs[-1][1] == pane.start else pane.start
        runs.append((start, pane.stop))
    return runs
