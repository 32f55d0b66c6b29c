"""A base that is being counted into."""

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


class BaseCopy(NamedTuple):
    """A base at one moment, which any thread may encode."""

    resting: dict[str, Part]
    opened: dict[str, Counts]
    changed: frozenset[str]

    def encode(self) -> dict[str, Part]:
        return self.resting | {name: Part.of(c.to_bytes()) for name, c in self.opened.items()}


class OpenBase:
    """The total and the panes. A part rests in its compact form until something is added to it."""

    def __init__(self, layout: Layout, contents: Contents, now: float) -> None:
        """Begins with all that `contents` has counted, in the panes that `layout` keeps."""
        self._layout = layout
        self._resting: dict[str, Part] = {}
        self._open: dict[str, Counts] = {}
        self._changed: set[str] = set()
        outline, base = contents.outline, contents.base
        for name, sources in layout.sources(outline.grid, base, now).items():
            if sources == [name]:
                self._resting[name] = base[name]
            else:
                for source in sources:
                    self.merge(name, Counts.from_bytes(base[source].data))
        unfolded = outline.journal.unfolded(contents.find)
        self.add(encoding.decode(unfolded, timed=layout.fits(outline.grid)), now)
        self._changed.clear()

    def add(self, rows: Rows, now: float) -> None:
        for name, own in self._layout.share_out(rows, now):
            self._writable(name).add(own)

    def merge(self, name: str, counts: Counts) -> None:
        self._writable(name).merge(counts)

    def clear(self, names: Iterable[str]) -> None:
        for name in names:
            self._resting.pop(name, None)
            self._open.pop(name, None)
            self._changed.add(name)

    def expire(self, now: float) -> None:
        names = self._resting.keys() | self._open.keys()
        for name in names - self._layout.sources(self._layout.grid, names, now).keys():
            self._resting.pop(name, None)
            self._open.pop(name, None)

    def copy(self) -> BaseCopy:
        """The parts now, and the names of those that have changed since the last copy."""
        opened = {name: c.copy() for name, c in self._open.items() if name not in self._resting}
        changed, self._changed = frozenset(self._changed), set()
        return BaseCopy(dict(self._resting), opened, changed)

    def settle(self, encoded: Mapping[str, Part]) -> None:
        """Takes the last copy's encoded parts, and closes those that had been idle already."""
        for name in self._open.keys() - self._changed:
            if name in self._resting:
                del self._open[name]
            else:
                self._resting[name] = encoded[name]

    def _writable(self, name: str) -> Counts:
        resting, counts = self._resting.get(name), self._open.pop(name, None)
        if counts is None and resting:
            counts = Counts.from_bytes(resting.data)
        elif counts is None:
            counts = self._layout.empty(pane=name != TOTAL)
        self._resting.pop(name, None)
        if len(self._open) >= _MOST_OPEN:
            idlest = next(other for other in self._open if other != TOTAL)
            closed = self._open.pop(idlest)
            if idlest not in self._resting:
                self._resting[idlest] = Part.of(closed.to_bytes())
        self._open[name] = counts
        self._changed.add(name)
        return counts
