"""A base that is being counted into."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from streamproc.records.batch import Rows
from streamproc.shards import rows as encoding
from streamproc.shards.contents import Contents
from streamproc.shards.counts import Counts
from streamproc.shards.layout import Layout
from streamproc.shards.parts import TOTAL, Part

_MOST_OPEN = 10
"""A backlog runs through many panes between two snapshots, and an open one has its full size."""
_MOST_WAITING = 2**13
"""Bytes of rows that may wait for a closed part. Records out of order touch hundreds of panes."""


class BaseCopy(NamedTuple):
    """A base at one moment, which any thread may encode."""

    layout: Layout
    resting: dict[str, Part]
    opened: dict[str, Counts]
    waiting: dict[str, list[Rows]]
    changed: frozenset[str]

    def encode(self) -> dict[str, Part]:
        parts = self.resting | {name: Part.of(c.to_bytes()) for name, c in self.opened.items()}
        for name, rows in self.waiting.items():
            parts[name] = Part.of(_opened(self.layout, name, parts.get(name), rows).to_bytes())
        return parts


class OpenBase:
    """The total and the panes. A part rests in its compact form until enough is added to it."""

    def __init__(self, layout: Layout, contents: Contents, now: float) -> None:
        """Begins with all that `contents` has counted, in the panes that `layout` keeps."""
        self._layout = layout
        self._resting: dict[str, Part] = {}
        self._open: dict[str, Counts] = {}
        self._waiting: dict[str, list[Rows]] = {}
        """For parts that are not open, the rows that come after what rests."""
        self._waiting_bytes: Counter[str] = Counter()
        self._copied: dict[str, int] = {}
        """How many runs of those rows the last copy has."""
        self._changed: set[str] = set()
        outline, base = contents.outline, contents.base
        for name, sources in layout.sources(base, now, outline).items():
            if len(sources) == 1:
                self._resting[name] = base[sources[0]]
            else:
                for source in sources:
                    self.merge(name, Counts.from_bytes(base[source].data))
        rows = encoding.decode(outline.journal.unfolded(contents.find))
        self._add(layout.layer(outline.revision, outline.grid).share_out(rows, now))
        self._changed.clear()

    def add(self, rows: Rows, now: float) -> None:
        self._add(self._layout.share_out(rows, now))

    def _add(self, shares: Iterable[tuple[str, Rows]]) -> None:
        for name, own in shares:
            if name not in self._open:
                self._waiting_bytes[name] += encoding.size_of(own)
                if self._waiting_bytes[name] <= _MOST_WAITING:
                    self._waiting.setdefault(name, []).append(encoding.join([own]))
                    self._changed.add(name)
                    continue
            self._writable(name).add(own)

    def merge(self, name: str, counts: Counts) -> None:
        self._writable(name).merge(counts)

    def clear(self, names: Iterable[str]) -> None:
        for name in names:
            self._forget(name)
            self._changed.add(name)

    def expire(self, now: float) -> None:
        names = self._resting.keys() | self._open.keys() | self._waiting.keys()
        for name in names - self._layout.sources(names, now).keys():
            self._forget(name)

    def peek(self) -> BaseCopy:
        """The parts now, for a reader that stores nothing."""
        opened = {name: c.copy() for name, c in self._open.items() if name not in self._resting}
        waiting = {name: list(rows) for name, rows in self._waiting.items()}
        return BaseCopy(
            self._layout, dict(self._resting), opened, waiting, frozenset(self._changed)
        )

    def copy(self) -> BaseCopy:
        """The parts now, and the names of those that have changed since the last copy."""
        copy, self._changed = self.peek(), set()
        self._copied = {name: len(rows) for name, rows in copy.waiting.items()}
        return copy

    def settle(self, encoded: Mapping[str, Part]) -> None:
        """Takes the last copy's encoded parts, and closes those that had been idle already."""
        for name in self._open.keys() - self._changed:
            if name in self._resting:
                del self._open[name]
            else:
                self._resting[name] = encoded[name]
        for name, runs in self._copied.copy().items():
            later = self._waiting[name][runs:]
            self._forget(name)
            self._resting[name] = encoded[name]
            if later:
                self._waiting[name] = later
                self._waiting_bytes[name] = sum(map(encoding.size_of, later))

    def _writable(self, name: str) -> Counts:
        counts = self._open.get(name) or _opened(
            self._layout, name, self._resting.get(name), self._waiting.get(name, [])
        )
        self._forget(name)
        if len(self._open) >= _MOST_OPEN:
            idlest = next(other for other in self._open if other != TOTAL)
            closed = self._open.pop(idlest)
            if idlest not in self._resting:
                self._resting[idlest] = Part.of(closed.to_bytes())
        self._open[name] = counts
        self._changed.add(name)
        return counts

    def _forget(self, name: str) -> None:
        for held in (self._resting, self._open, self._waiting, self._waiting_bytes, self._copied):
            held.pop(name, None)


def _opened(layout: Layout, name: str, resting: Part | None, waiting: list[Rows]) -> Counts:
    counts = Counts.from_bytes(resting.data) if resting else layout.empty_part(name)
    if waiting:
        counts.add(encoding.join(waiting))
    return counts
