"""A worker's copy of a sketch's stored sum, from which it adds up any run of panes."""

import math
import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from enum import Enum, auto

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

_NEWEST_PANES = 2
"""Most new records fall in these, so the sum of a span's other panes is worth keeping."""
KEPT_BYTES = 2**25
"""What the sums that requests have made may take, for all sketches together."""


class Keep(Enum):
    """How long a sum stays in memory, in case it is needed again."""

    NOT = auto()
    AS_RECENT = auto()
    AS_WINDOW = auto()
    """The sum stays until the next call of `Replica.windows`."""


class _Recent:
    """The sums that were last asked for, within a budget of bytes. Threads may share it."""

    def __init__(self, budget: float) -> None:
        self._budget, self._lock = budget, threading.Lock()
        self._sums: OrderedDict[Hashable, tuple[Sum, int]] = OrderedDict()

    def pop(self, key: Hashable) -> Sum | None:
        with self._lock:
            return self._sums.pop(key, (None, 0))[0]

    def get(self, key: Hashable, make: Callable[[], Sum]) -> Sum:
        found = self.pop(key) or make()
        counts = found.counts
        # A fit takes a copy of the sketch, and about as much again.
        size = 3 * counts.sketch.nbytes + (counts.groups.nbytes if counts.groups else 0)
        with self._lock:
            self._sums[key] = found, size
            # The last two stay, however large: a span, and the sum of its older panes.
            while len(self._sums) > 2 and sum(n for _, n in self._sums.values()) > self._budget:
                self._sums.popitem(last=False)
        return found


_RECENT = _Recent(KEPT_BYTES)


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

        self._contents: Contents = Contents.assemble(publication.toc, find_new)
        journal, find = publication.toc.journal, self._contents.find
        was = last.publication.toc.journal if last and last._layout == self._layout else None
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
        self._lineage: object = last._lineage if last and entries is not None else object()
        """The same for two replicas if the journal of one goes on from that of the other."""
        self._windows: _Recent = last._windows if last else _Recent(0)
        self._last_windows = _Recent(0)
        self.total: Sum = self._total(last, added)

    def has_counts(self, pane: Pane) -> bool:
        times = self._rows.times
        in_journal = not pane.frozen and ((pane.start <= times) & (times < pane.stop)).any()
        return pane.name in self._contents.parts or bool(in_journal)

    def sum(
        self, cover: Sequence[Pane], *, groups: bool = True, keep: Keep = Keep.AS_RECENT
    ) -> Sum:
        """The sum of these panes."""
        oldest_first = sorted(cover, key=lambda pane: pane.start)
        (_, parts), *others = self._mergeable((pane.name for pane in oldest_first), pane=True)
        runs = _runs([pane for pane in cover if not pane.frozen])
        times, wanted = self._rows.times, np.zeros(len(self._rows), np.bool_)
        for start, stop in runs:
            wanted |= (start <= times) & (times < stop)
        journal = self.publication.toc.journal.folded.hex()
        found = wanted.nonzero()[0]
        rows = f"{journal} {found[0]} {found[-1]} {len(found)} {runs}" if len(found) else ""
        every = [*parts, *(part for _, own in others for part in own)]
        digest = digest_of(f"{_key(every)} {rows} {groups} {self._layout.revision}".encode())

        # These are asked for even if `add_up` does not run, which keeps them in their cache.
        earlier = _with_counts(self._stored(layer, own, groups, keep) for layer, own in others)
        older, newest = parts[:-_NEWEST_PANES], parts[-_NEWEST_PANES:]
        kept = self._stored(self._layout, older, groups, keep).counts if older else None

        def add_up() -> Sum:
            counts = kept.copy() if kept and keep is not Keep.NOT else kept
            counts = _merged(counts, newest, groups) or self._layout.empty(pane=True)
            counts = counts if groups else replace(counts, groups=None)
            if len(found):
                counts.add(self._rows.take(wanted))
            return Sum(counts, digest, self._layout.definition, earlier)

        return self._kept((self._lineage, digest), add_up, keep)

    def windows(self, covers: Sequence[Sequence[Pane]]) -> list[Sum]:
        """The sum of each list of panes. The next call, also on the next replica, reuses much."""
        self._last_windows, self._windows = self._windows, _Recent(math.inf)
        sums = [self.sum(cover, keep=Keep.AS_WINDOW) for cover in covers]
        self._last_windows = _Recent(0)
        return sums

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
                known.get(_key(own)) or self._stored(layer, own, True, Keep.NOT)
                for layer, own in others
            )
        counts.add(added)
        stamp = self.publication.toc.journal.stamp.hex()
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

    def _stored(self, layer: Layout, parts: list[Part], groups: bool, keep: Keep) -> Sum:
        """The sum of one or more stored parts. It lacks the rows of the journal."""

        def add_up() -> Sum:
            counts = _merged(None, parts, groups)
            assert counts is not None
            return Sum(counts, _key(parts), layer.definition)

        return self._kept((_key(parts), groups, spelling_of(layer.definition)), add_up, keep)

    def _kept(self, key: Hashable, make: Callable[[], Sum], keep: Keep) -> Sum:
        if keep is Keep.AS_WINDOW:
            return self._windows.get(key, lambda: self._last_windows.pop(key) or make())
        return _RECENT.get(key, make) if keep is Keep.AS_RECENT else make()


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
