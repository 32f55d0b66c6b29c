"""Gathers the rows between two snapshots, and chooses how the next snapshot stores them.

A few rows become an entry of the journal. Many become a new base, which costs the same however
many it takes in. So the bytes that are written follow the traffic, up to the size of the sketch.
"""

import threading
from collections.abc import Callable, Mapping

import msgspec

from streamproc.records.batch import Rows
from streamproc.shards import rows as encoding
from streamproc.shards.base import BaseCopy, OpenBase
from streamproc.shards.contents import Contents
from streamproc.shards.journal import Entry, Journal
from streamproc.shards.layout import Layout
from streamproc.shards.parts import TOTAL, Part

_SMALLEST_ENTRY_LIMIT, _LARGEST_ENTRY_LIMIT = 2**13, 2**20


def _entry_limit(contents: Contents) -> int:
    """The bytes of rows that cost about as much to store as a new base."""
    total = contents.parts.get(TOTAL)
    return min(max(total.size if total else 0, _SMALLEST_ENTRY_LIMIT), _LARGEST_ENTRY_LIMIT)


def journal_limit(contents: Contents) -> int:
    """The bytes of journal beyond which its entries are folded into a new base.

    That is twice one entry's limit, since the journal is compressed. Without a base it is 0.
    """
    return 2 * _entry_limit(contents) if TOTAL in contents.parts else 0


class Change:
    """What one snapshot adds to the stored contents.

    `apply` blocks while it encodes. Any thread may call it, and later calls get the same result.
    """

    def __init__(
        self, layout: Layout, before: Contents, added: list[Rows] | BaseCopy, now: float
    ) -> None:
        self._layout, self._contents, self._now = layout, before, now
        self._added: list[Rows] | BaseCopy | None = added
        self.is_base = isinstance(added, BaseCopy)
        self._lock = threading.Lock()

    def apply(self, on_progress: Callable[[], None] = lambda: None) -> Contents:
        with self._lock:
            if isinstance(self._added, BaseCopy):
                self._contents = self._with_base(self._contents, self._added, on_progress)
            elif self._added is not None:
                before = _conformed(self._layout, self._contents, self._now)
                self._contents = self._with_rows(before, self._added)
            self._added = None
            return self._contents

    def _with_base(
        self, before: Contents, copy: BaseCopy, on_progress: Callable[[], None]
    ) -> Contents:
        base, old = copy.encode(on_progress), before.toc.journal
        changed = tuple(sorted(copy.changed))
        content = " ".join(base[name].digest for name in changed if name in base).encode()
        journal, sealed = old.append(Entry(old.stamp, b"", changed), content)
        return _contents(self._layout, base, journal.fold(), {**before.parts, **sealed})

    def _with_rows(self, before: Contents, added: list[Rows]) -> Contents:
        if not added:
            return before
        toc, panes = before.toc, self._layout.panes
        rows = added[0] if len(added) == 1 else encoding.join(added)
        data = encoding.encode(rows, panes.step if panes else None)
        journal, sealed = toc.journal.append(Entry(toc.journal.stamp, data), data)
        parts = {**before.parts, **sealed} if sealed else before.parts
        after = Contents(msgspec.structs.replace(toc, journal=journal), parts)
        if journal.size <= journal_limit(before):
            return after
        return _rebased(self._layout, after, journal.fold(), self._now)


class Accumulator:
    """The growing counts of a shard, or of the leader's sum. One thread at a time may call it.

    While traffic is light, an accumulator only gathers rows for the journal, and decodes no
    sketch. Once a snapshot's rows would cost more than a new base, it counts them into the base.
    """

    def __init__(self, layout: Layout, contents: Contents) -> None:
        self._layout, self._contents = layout, contents
        self._change: Change | None = None
        """What `capture` last returned, until `settle` has taken its result."""
        self._rows: list[Rows] | None = []
        """The rows since the last capture; None if they are too many for the journal."""
        self._size = 0
        self._base: OpenBase | None = None
        """While the base is open, it has all the counts, those of `_rows` included."""
        self._oldest: dict[int, int] | None = None

    @property
    def backlog(self) -> int:
        return self._base.backlog if self._base else 0

    def add(self, rows: Rows, now: float) -> None:
        if self._rows is not None:
            self._size += encoding.size_of(rows)
            if self._size <= _entry_limit(self._contents):
                self._rows.append(encoding.join([rows]))
            else:
                self.open(now)
        if self._base:
            self._base.add(rows, now)

    def open(self, now: float) -> OpenBase:
        """The base with all rows counted into it. The next capture stores that, and no rows."""
        if self._base is None:
            self.settle()
            self._contents = _conformed(self._layout, self._contents, now)
            base = OpenBase(self._layout, self._contents, now)
            base.add(encoding.join(self._rows or []), now)
            self._base = base
        self._rows = None
        return self._base

    def store(self, now: float) -> Contents:
        """The contents with all that has been added. It blocks, and leaves no part open."""
        if self._base:
            self._base.close()
        self.capture(now)
        return self.settle()

    def capture(self, now: float) -> Change | None:
        """Expires old panes, and returns what has changed since the last capture, or None."""
        self.settle()
        if self._rows is not None:
            self._base = None
        before = self._contents
        oldest = self._layout.panes.oldest(now) if self._layout.panes else None
        if oldest != self._oldest:
            self._oldest = oldest
            self._expire(now)
        added = self._base.copy() if self._base else self._rows
        self._rows, self._size = [], 0
        if added or self._contents is not before or not self._layout.describes(before.toc):
            self._change = Change(self._layout, self._contents, added or [], now)
        return self._change

    def settle(self) -> Contents:
        """The contents as of the last capture. Blocks to encode that, if no thread has yet."""
        if self._change:
            self._contents, self._change = self._change.apply(), None
            if self._base:
                self._base.settle(self._contents.parts)
        return self._contents

    def _expire(self, now: float) -> None:
        contents, layout = self._contents, self._layout
        if self._base:
            self._base.expire(now)
        elif layout.describes(contents.toc):
            base = contents.base
            kept = layout.sources(base, now).keys()
            if not kept <= base.keys():  # the settings give a frozen layer a new tier
                self.open(now)
            elif len(kept) < len(base):
                left = {name: base[name] for name in kept}
                self._contents = _contents(layout, left, contents.toc.journal, contents.parts)


def _conformed(layout: Layout, contents: Contents, now: float) -> Contents:
    """The contents in the present layout. A change of the settings may freeze their parts."""
    toc, journal = contents.toc, contents.toc.journal
    if layout.describes(toc):
        return contents
    if not contents.parts or (toc.revision == layout.revision and layout.fits(toc.grid)):
        return _rebased(layout, contents, journal.fold(), now)
    # The journal's entries belong to a layer that is no longer the current one. A leader that is
    # behind must not take them for new counts, so the journal starts afresh.
    origin = journal.stamp + msgspec.json.encode([layout.revision, layout.grid])
    return _rebased(layout, contents, Journal.starting(origin), now)


def _rebased(layout: Layout, contents: Contents, journal: Journal, now: float) -> Contents:
    return _contents(
        layout, OpenBase(layout, contents, now).copy().encode(), journal, contents.parts
    )


def _contents(
    layout: Layout, base: Mapping[str, Part], journal: Journal, segments: Mapping[str, Part]
) -> Contents:
    return Contents.of(base, layout.grid, layout.revision, journal, segments)
