"""A base that is being counted into.

Only the total and each tier's newest panes are *open*, which means in memory at their full size.
Rows for any other pane wait in a backlog, and the snapshot's thread counts them, one pane at a
time. So records that come out of time order cost no more memory than those in order.

Rows with groups always wait. A part with 2,000 groups takes tens of megabytes when it is open, and
counting into it can take too long for the event loop. Rows also wait once the open parts of the
whole process have used up a budget, as with dozens of sketches or hundreds of busy partitions.
"""

import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from streamproc.records.batch import Rows
from streamproc.shards import backlog
from streamproc.shards import rows as encoding
from streamproc.shards.backlog import Backlog, Run
from streamproc.shards.contents import Contents
from streamproc.shards.counts import Counts
from streamproc.shards.layout import Layout
from streamproc.shards.panes import Pane
from streamproc.shards.parts import Kind, Part

_WORTH_OPENING = 2**13
"""Fewer bytes of rows than this wait for their part, even if it could be opened."""
_MOST_AT_ONCE = 2**22
"""More work than this, by `rows.size_of`, is too much for a turn of the event loop."""
OPEN_BYTES = 384 * 2**20
"""The budget for the open parts of all shards, each taken at its `charge`."""

_charges: dict[int, int] = {}
"""For each open part of the process, by the id of its counts."""


def charge(layout: Layout, *, pane: bool) -> int:
    """What an open part takes of the budget: its counters, and top tokens of a usual length.

    A large part is free, since decoding it at every snapshot would take too long.
    """
    counters = layout.counter_bytes(pane=pane)
    return counters + 64 * layout.top if counters <= 2**23 else 0


class BaseCopy(NamedTuple):
    """A base at one moment, which any thread may encode."""

    layout: Layout
    resting: dict[str, Part]
    opened: dict[str, Counts]
    waiting: dict[str, list[Run]]
    changed: frozenset[str]

    def encode(self, on_progress: Callable[[], None] = lambda: None) -> dict[str, Part]:
        """All parts, with the waiting rows counted in. After a backfill this can take a minute.

        It calls `on_progress` all along, so that the health check can tell it from a hang.
        """
        parts = self.resting | {name: Part.of(c.to_bytes()) for name, c in self.opened.items()}
        for name, runs in self.waiting.items():
            counts = _opened(self.layout, name, parts.get(name))
            for rows in backlog.read(runs):
                counts.add(rows)
                on_progress()
            parts[name] = Part.of(counts.to_bytes())
        return parts


class OpenBase:
    """A total and its panes. Each part stays encoded, or *resting*, until it is worth opening."""

    def __init__(self, layout: Layout, contents: Contents, now: float) -> None:
        """Begins with all that `contents` has counted, in the panes that `layout` keeps."""
        self._layout = layout
        self._resting: dict[str, Part] = {}
        self._open: dict[str, Counts] = {}
        self._waiting: dict[str, Backlog] = defaultdict(Backlog)
        """For each part that is not open, the rows that its encoded form still lacks."""
        self._changed: set[str] = set()
        toc, base = contents.toc, contents.base
        for name, sources in layout.sources(base, now, toc).items():
            if len(sources) == 1:
                self._resting[name] = base[sources[0]]
            else:
                for source in sources:
                    self.merge(name, Counts.from_bytes(base[source].data))
        rows = encoding.decode(toc.journal.unfolded(contents.find))
        self._add(layout.layer(toc.revision, toc.grid).share_out(rows, now))
        self._changed.clear()

    @property
    def backlog(self) -> int:
        """The size of the rows that wait for the next snapshot."""
        return sum(waiting.size for waiting in self._waiting.values())

    def add(self, rows: Rows, now: float) -> None:
        self._add(self._layout.share_out(rows, now))

    def _add(self, shares: Iterable[tuple[str, Rows]]) -> None:
        for name, own in shares:
            if name in self._open and own.groups is None:
                self._writable(name).add(own)
                continue
            size = encoding.size_of(own)
            due = size + (self._waiting[name].size if name in self._waiting else 0)
            is_worth_opening = own.groups is None and _WORTH_OPENING < due <= _MOST_AT_ONCE
            if is_worth_opening and self._is_newest(name) and self._is_affordable(name):
                self._writable(name).add(own)
            else:
                self._close(name)
                self._waiting[name].add(own, size)
                self._changed.add(name)

    def merge(self, name: str, counts: Counts) -> None:
        self._writable(name).merge(counts)

    def clear(self, names: Iterable[str]) -> None:
        for name in names:
            self._forget(name)
            self._changed.add(name)

    def close(self) -> None:
        """Encodes the open parts and frees them, so that `copy` has nothing to copy."""
        for name in list(self._open):
            self._close(name)

    def expire(self, now: float) -> None:
        names = self._resting.keys() | self._open.keys() | self._waiting.keys()
        for name in names - self._layout.sources(names, now).keys():
            self._forget(name)

    def peek(self) -> BaseCopy:
        """A copy of the parts for an enrichment to read. Unlike `copy`, it marks nothing stored."""
        opened = {name: c.copy() for name, c in self._open.items() if name not in self._resting}
        waiting = {name: waiting.runs for name, waiting in self._waiting.items()}
        return BaseCopy(
            self._layout, dict(self._resting), opened, waiting, frozenset(self._changed)
        )

    def copy(self) -> BaseCopy:
        """A copy of the parts for a snapshot, with the names of those changed since the last."""
        copy, self._changed = self.peek(), set()
        for waiting in self._waiting.values():
            waiting.mark()
        return copy

    def settle(self, encoded: Mapping[str, Part]) -> None:
        """Takes the encoded parts of the last copy. A part idle for two snapshots is closed."""
        for name in self._open.keys() - self._changed:
            if name in self._resting:
                del self._open[name]
            else:
                self._resting[name] = encoded[name]
        for name, waiting in list(self._waiting.items()):
            if waiting.drop_marked():
                self._resting[name] = encoded[name]
                if not waiting.size:
                    del self._waiting[name]

    def _writable(self, name: str) -> Counts:
        if (counts := self._open.get(name)) is None:
            if self._layout.definition.get("group_by"):
                self.close()  # so that the leader, too, holds only one such part
            elif rival := self._oldest_rival(name):
                self._close(rival)
            counts = _opened(self._layout, name, self._resting.get(name))
            _charges[id(counts)] = self._charge(name)
            weakref.finalize(counts, _charges.pop, id(counts))
            for rows in backlog.read(self._waiting[name].runs):
                counts.add(rows)
        self._forget(name)
        self._open[name] = counts
        self._changed.add(name)
        return counts

    def _charge(self, name: str) -> int:
        return charge(self._layout, pane=Kind.of(name) is Kind.PANE)

    def _is_affordable(self, name: str) -> bool:
        own = self._charge(name)
        return not own or own + sum(_charges.copy().values()) <= OPEN_BYTES

    def _is_newest(self, name: str) -> bool:
        """Whether opening the part would close no pane that is newer."""
        rival = self._oldest_rival(name)
        return rival is None or Pane.parse(rival).start < Pane.parse(name).start

    def _oldest_rival(self, name: str) -> str | None:
        """The open pane that must be closed before the named one is opened, if any must.

        The finest tier has two open, as records come a little late. The others have one.
        """
        if Kind.of(name) is not Kind.PANE:
            return None
        step, panes = Pane.parse(name).step, self._layout.panes
        opened = (Pane.parse(other) for other in self._open if Kind.of(other) is Kind.PANE)
        rivals = [pane for pane in opened if pane.step == step]
        if len(rivals) < (2 if panes and step == panes.step else 1):
            return None
        return min(rivals, key=lambda pane: pane.start).name

    def _close(self, name: str) -> None:
        counts = self._open.pop(name, None)
        if counts and name not in self._resting:
            self._resting[name] = Part.of(counts.to_bytes())

    def _forget(self, name: str) -> None:
        for held in (self._resting, self._open, self._waiting):
            held.pop(name, None)


def _opened(layout: Layout, name: str, resting: Part | None) -> Counts:
    return Counts.from_bytes(resting.data) if resting else layout.empty_part(name)
