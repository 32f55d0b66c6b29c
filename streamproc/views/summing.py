"""Keeps the sum of a sketch's shards up to date, and reads of them only what has changed."""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from streamproc.records.batch import Rows
from streamproc.shards import rows as encoding
from streamproc.shards.accumulator import Accumulator
from streamproc.shards.checkpoint import Manifest, ShardId
from streamproc.shards.contents import Contents, TableOfContents
from streamproc.shards.counts import Counts
from streamproc.shards.journal import Entry
from streamproc.shards.layout import Layout
from streamproc.shards.parts import INDEX, TOTAL, DamagedError
from streamproc.storage.parts import StoredParts

ReadParts = Callable[[Mapping[ShardId, Collection[str]]], Mapping[ShardId, StoredParts]]
"""`CheckpointStore.parts_of`, in the transaction that the manifests were read in."""

_SHARDS_IN_BLOCK = 16
_KEPT_PARTS = 8
"""A block's sums are kept only if at most this many parts changed: a total and the newest panes."""
_KEPT_SECONDS = 60


class DamagedShardError(Exception):
    """A part of this shard is missing from SQL, or fails its checksum."""

    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest


@dataclass
class _Block:
    """Some shards that are read together, and what their journals say since the last sum."""

    manifests: list[Manifest] = field(default_factory=list)
    newcomers: list[Manifest] = field(default_factory=list)
    """The shards that are not in the sum yet."""
    before: set[bytes] = field(default_factory=set)
    """The stamps that the other shards had when they were last summed."""
    rows: list[Rows] = field(default_factory=list)
    stale: set[str] = field(default_factory=set)
    """The parts that some shard stored anew with no rows in its journal. They are summed again."""

    @property
    def stamps(self) -> frozenset[bytes]:
        return frozenset(manifest.toc.journal.stamp for manifest in self.manifests)


@dataclass
class _Kept:
    """A quiet block's sums of some parts, so that a busy block does not force it to be read."""

    sums: dict[str, Counts | None]
    used_at: float


class Summer:
    """Keeps the leader's sum of one sketch. After any error the caller must make a new one.

    New rows in the shards' journals are added to the sum. If a shard wrote a new base in place
    of rows, the parts that changed are summed again. If a journal does not continue from the stamp
    that is in the sum, everything is summed again.
    """

    def __init__(self, layout: Layout, contents: Contents, members: set[bytes], total: int) -> None:
        self.members = members
        """The stamps of the shards in the sum."""
        self.layout, self._sum, self._total = layout, Accumulator(layout, contents), total
        self._kept: dict[frozenset[bytes], _Kept] = {}

    @classmethod
    def empty(cls, layout: Layout) -> "Summer":
        return cls(layout, layout.empty_contents(b""), set(), 0)

    def advance(
        self, manifests: Sequence[Manifest], live: Container[ShardId], read: ReadParts, now: float
    ) -> Contents:
        """The sum of `manifests`. Raises DamagedShardError."""
        blocks = self._follow(manifests, live, read)
        if blocks is None:
            self.members, self._total, self._kept = set(), 0, {}
            self._sum = Accumulator(self.layout, self.layout.empty_contents(b""))
            blocks = self._follow(manifests, live, read) or []
        self._keep_up(blocks, now)
        for block in blocks:
            for rows in block.rows:
                self._sum.add(rows, now)
            for name, counts in self._read(block.newcomers, None, read, now):
                self._sum.open(now).merge(name, counts)
        stale = {name for block in blocks for name in block.stale}
        if stale := set(self.layout.sources(stale, now)):
            self._sum.open(now).clear(stale)
            for block in blocks:
                for name, counts in self._sums_of(block, stale, read, now):
                    self._sum.open(now).merge(name, counts)
        self.members = {manifest.toc.journal.stamp for manifest in manifests}
        self._total = sum(manifest.tokens for manifest in manifests)
        return self._sum.store(now)

    def _follow(
        self, manifests: Sequence[Manifest], live: Container[ShardId], read: ReadParts
    ) -> list[_Block] | None:
        """The shards in blocks, with what is new in each. None if all must be summed again."""
        blocks: dict[tuple[bool, int], _Block] = defaultdict(_Block)
        encoded: dict[tuple[bool, int], list[bytes]] = defaultdict(list)
        news = _entries_since(self.members, manifests, read) if self.members else {}
        room, total = len(manifests) - len(self.members), self._total
        for manifest in manifests:
            id, journal = manifest.shard, manifest.toc.journal
            block = blocks[key := (id in live, id.partition // _SHARDS_IN_BLOCK)]
            block.manifests.append(manifest)
            if (entries := news.get(id)) is None:
                block.newcomers.append(manifest)
                room, total = room - 1, total + manifest.tokens
            else:
                block.before.add(entries[0].parent if entries else journal.stamp)
                encoded[key] += (entry.rows for entry in entries if entry.rows)
                block.stale.update(name for entry in entries for name in entry.changed)
                if entries and not self.layout.describes(manifest.toc):
                    return None  # its owner runs with other settings, as in a rolling update
            if room < 0:
                return None
        for key, runs in encoded.items():
            if runs:
                try:
                    blocks[key].rows.append(encoding.decode(runs))
                except DamagedError:
                    return None  # summing all again finds the shard to blame
                total += blocks[key].rows[-1].tokens.total
        followed = {stamp for block in blocks.values() for stamp in block.before}
        adds_up = total == sum(manifest.tokens for manifest in manifests)
        is_moot = any(TOTAL in block.stale for block in blocks.values())
        return list(blocks.values()) if followed == self.members and (adds_up or is_moot) else None

    def _keep_up(self, blocks: list[_Block], now: float) -> None:
        """Adds the new rows to the kept sums. A block that changed otherwise loses its own."""
        old, self._kept = self._kept, {}
        for block in blocks:
            kept = old.get(frozenset(block.before))
            if kept and now - kept.used_at < _KEPT_SECONDS and not (block.stale or block.newcomers):
                self._kept[block.stamps] = kept
                for rows in block.rows:
                    for name, own in self.layout.share_out(rows, now):
                        if name in kept.sums:
                            counts = kept.sums[name] or self.layout.empty_part(name)
                            kept.sums[name] = counts
                            counts.add(own)

    def _sums_of(
        self, block: _Block, names: set[str], read: ReadParts, now: float
    ) -> Iterator[tuple[str, Counts]]:
        kept = self._kept.get(block.stamps)
        known = {name: kept.sums[name] for name in names if kept and name in kept.sums}
        yield from ((name, counts) for name, counts in known.items() if counts)
        keeps = len(names) <= _KEPT_PARTS and not block.stale
        sums: dict[str, Counts | None] = dict.fromkeys(names) | known
        for name, counts in self._read(block.manifests, names - known.keys(), read, now):
            sums[name] = counts if keeps else None
            yield name, counts
        if keeps:
            older = [item for item in (kept.sums if kept else {}).items() if item[0] not in sums]
            latest = [*older, *sums.items()][-_KEPT_PARTS:]
            self._kept[block.stamps] = _Kept(dict(latest), now)

    def _read(
        self, manifests: list[Manifest], names: set[str] | None, read: ReadParts, now: float
    ) -> Iterator[tuple[str, Counts]]:
        """The sum over these shards of each part in `names`, or of every part, one at a time."""
        if not manifests or names == set():
            return
        sources: dict[str, list[tuple[Manifest, str, str]]] = defaultdict(list)
        rows: dict[str, list[Rows]] = defaultdict(list)
        stored = read({m.shard: _before_counts(m.toc) for m in manifests})
        for manifest in manifests:
            toc, id = manifest.toc, manifest.shard
            with _blaming(manifest):
                digests = toc.digests(stored[id].find)
                unfolded = toc.journal.unfolded(stored[id].find)
                recent = encoding.decode(unfolded)
                layer = self.layout.layer(toc.revision, toc.grid)
                kept = self.layout.sources(digests, now, toc)
            for name, own in kept.items():
                sources[name] += ((manifest, source, digests[source]) for source in own)
            for name, added in layer.share_out(recent, now):
                rows[name].append(added)
        for name in sorted(sources.keys() | rows.keys()):
            if names is None or name in names:
                counts = self.layout.empty_part(name)
                parts = read({manifest.shard: [name] for manifest, _, _ in sources[name]})
                for manifest, source, digest in sources[name]:
                    with _blaming(manifest):
                        part = parts[manifest.shard].find(source, digest)
                        counts.merge(Counts.from_bytes(part.data))
                for added in rows[name]:
                    counts.add(added)
                yield name, counts


def _entries_since(
    known: Container[bytes], manifests: Sequence[Manifest], read: ReadParts
) -> dict[ShardId, list[Entry]]:
    """What is new in each journal that reaches back to a `known` state.

    Each round reads four times as many segments, of all journals at once. With a query for each
    segment, a leader of a thousand shards that had fallen behind would never catch up.
    """
    found, segments = {}, 0
    while manifests:
        recent = {m.shard: m.toc.journal.newest(segments) for m in manifests}
        stored, unreached = read({id: journal.names for id, journal in recent.items()}), []
        for manifest, (id, journal) in zip(manifests, recent.items(), strict=True):
            with _blaming(manifest):
                entries = journal.since(known, stored[id].find)
            if entries is not None:
                found[id] = entries
            elif journal.first > manifest.toc.journal.first:
                unreached.append(manifest)
        manifests, segments = unreached, 4 * segments or 1
    return found


def _before_counts(toc: TableOfContents) -> list[str]:
    """The parts to read before any counts: the index of the panes, and the unfolded journal."""
    index = [INDEX] if INDEX in toc.base else []
    return index + (toc.journal.names if toc.journal.size else [])


@contextmanager
def _blaming(manifest: Manifest) -> Iterator[None]:
    try:
        yield
    except DamagedError:
        raise DamagedShardError(manifest) from None
