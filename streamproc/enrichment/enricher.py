"""From a run of one partition's records to the same records with their counts."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimators.compiled.arrays import Integers
from estimators.sketch.tokens import Tokens
from streamproc.enrichment import events
from streamproc.enrichment.as_of import Asked, ShardReader
from streamproc.enrichment.events import Enriched, Estimates, missing
from streamproc.enrichment.fields import EventFields
from streamproc.records import Batch, RecordReader
from streamproc.records.batch import Rows
from streamproc.records.columns import Records
from streamproc.records.notes import NO_TIME
from streamproc.records.registry import SchemaRegistry
from streamproc.records.scanning.texts import items
from streamproc.settings import Settings
from streamproc.settings.checks import to_seconds
from streamproc.settings.enrichments import CountSettings
from streamproc.shards.panes import CLOCK_SKEW_MS
from streamproc.shards.shard import Shard
from streamproc.storage.keys import ViewKey
from streamproc.views.spelling import ASKED
from streamproc.views.view import View

_LONGEST_ERROR = 300


@dataclass
class PartitionCounts:
    """What an enrichment knows of one partition's shards."""

    readers: dict[str, ShardReader]
    """By sketch, for the counts that come from the partition's own shards."""
    in_step: Collection[str] = ()
    """Those of these sketches whose shards stand at the next record."""
    moved_at: dict[str, int] = field(default_factory=dict)
    """By sketch, the time in ms until which other shards got some records of the same tokens."""

    def follow(
        self, shards: Mapping[str, Shard], batches: Mapping[str, Batch], start: int, end: int,
        now: float,
    ) -> None:  # fmt: skip
        """Call it before `Enricher.enrich`, with the shards that are about to count the batches."""
        self.in_step = [
            n for n in self.readers if n in shards and shards[n].position.offset <= start
        ]
        for name in self.in_step:
            moved_at = self.moved_at.get(name, 0)
            self.readers[name].follow(shards[name], batches[name].rows, end, moved_at, now)


class Enricher:
    """One enrichment's work, for any partition. `enrich` blocks, and one thread may call it."""

    def __init__(
        self,
        settings: Settings,
        name: str,
        views: Mapping[ViewKey, View],
        registry: SchemaRegistry | None = None,
    ) -> None:
        self.settings = own = settings.enrichments[name]
        self._views, self._registry = views, registry
        self.sketches = {c.sketch: settings.sketches[c.sketch] for c in own.add.values()}
        self._counting = settings.sketches_on(own.topic)
        self.readers = {name: self._reader_for(name) for name in self.sketches}
        self._unfiltered = {
            name: self._reader_for(name, where=None) for name, s in self.sketches.items() if s.where
        }
        self._fields = EventFields(
            own, [*self._counting.values(), *self.sketches.values()], registry
        )

    def local_sketches(self, partitions: int) -> list[str]:
        """Those whose counts one partition's shard has whole, on a topic of that size."""
        return [
            name
            for name, sketch in self.sketches.items()
            if self.settings.is_only_topic_of(sketch)
            and (partitions == 1 or self.settings.is_keyed_for(sketch))
        ]

    def partition_counts(self, local: Collection[str], room: int) -> PartitionCounts:
        return PartitionCounts({name: ShardReader(self.sketches[name], room) for name in local})

    def view_keys(self, local: Collection[str]) -> set[ViewKey]:
        return {self._view_key(c) for c in self.settings.add.values() if c.sketch not in local}

    def is_quick(self, own: PartitionCounts) -> bool:
        """Whether `enrich` needs no view, no reader of its own, and no slow work on a shard."""
        is_local = self.sketches.keys() == set(own.in_step) and self._fields.is_idle
        return is_local and all(reader.is_quick for reader in own.readers.values())

    async def fetch_schemas(self, records: Records) -> None:
        for reader in (*self.readers.values(), *self._unfiltered.values()):
            await reader.fetch_schemas(records, self.settings.topic)
        await self._fields.fetch_schemas(records)

    def read(self, sketch: str, records: Records, room: int = 2**62) -> Batch:
        return self.readers[sketch].read(records, room, self.settings.topic)

    def partition_keys(self, records: Records) -> Tokens:
        """What some records have at `keyed_by`."""
        return self._fields.partition_keys(records)

    def enrich(
        self, records: Records, own: PartitionCounts, batches: Mapping[str, Batch], now: float
    ) -> Enriched:
        """`batches` has what some of the sketches have read in the records already."""
        counts: dict[str, Any] = dict.fromkeys(self.settings.add)
        for name in self.sketches:
            batch = batches.get(name) or self.read(name, records)
            wanted = {n: count for n, count in self.settings.add.items() if count.sketch == name}
            asked = Asked.of(batch.rows)
            found = self._estimates(name, [*wanted.values()], records, batch.rows, asked, own, now)
            for (n, count), estimates in zip(wanted.items(), found, strict=True):
                counts[n] = self._by_record(count, estimates.spelled(), records, batch, asked)
        enriched = events.with_counts(records, counts)
        return self._fields.applied(enriched, records)

    def _estimates(
        self, name: str, counts: list[CountSettings], records: Records, rows: Rows, asked: Asked,
        own: PartitionCounts, now: float,
    ) -> list[Estimates]:  # fmt: skip
        if name not in own.readers:
            return [self._from_view(count, rows, asked) for count in counts]
        if name not in own.in_step:
            cause = f"the sketch {name!r} had counted past this event before it was enriched"
            return [_none(asked, cause) for _ in counts]
        windows = [round(1000 * to_seconds(c.window)) if c.window else None for c in counts]
        return own.readers[name].read(rows, asked, records.timestamps[rows.owners], windows, now)

    def _from_view(self, count: CountSettings, rows: Rows, asked: Asked) -> Estimates:
        view = self._views.get(self._view_key(count))
        if view is None or view.as_of is None:
            topics = ", ".join(self.sketches[count.sketch].topics) or "other topics"
            return _none(
                asked, f"the sketch {count.sketch!r} counts {topics}, which is not at hand"
            )
        numbers = np.zeros((3, len(asked.rows)), np.int64)
        members: dict[bytes | None, Any] = {None: slice(None)} if asked.groups is None else {}
        for index, name in enumerate(() if asked.groups is None else asked.groups.tolist()):
            members.setdefault(name, []).append(index)
        tokens = asked.tokens
        if view.spellings.differ:  # each revision passes the token through its own tokenizer
            tokens = Tokens.of([ASKED + token for token in tokens.tolist()])
        for group, chosen in members.items():
            fitted = view.fitted(group=None if group is None else group.decode(errors="replace"))
            summary = fitted.summarize(tokens.take(chosen))
            numbers[:, chosen] = summary.estimate, summary.lower, summary.upper
        times, summed_at = rows.times[asked.rows], round(view.as_of.timestamp() * 1000)
        whole = self._views[ViewKey(count.sketch)]
        newest = summed_at if whole.newest is None else whole.newest
        # A view's window ends when the view was summed, whatever it holds.
        ahead = (summed_at if count.window else newest) > times + CLOCK_SKEW_MS
        behind = (times > newest + CLOCK_SKEW_MS) & (whole.lag > whole.tally.records / 10)
        start = round(view.span[0].timestamp() * 1000) if view.span else None
        has_gap = start is not None and any(x.is_gap and x.end > start for x in view.lapses)
        partial = np.full(len(times), has_gap if count.window else bool(whole.tally.lost))
        flags = {"behind": behind, "ahead": ahead & (times != NO_TIME), "partial": partial}
        return Estimates(numbers, view.as_of, flags)

    def _by_record(
        self, count: CountSettings, texts: Tokens, records: Records, batch: Batch,
        asked: Asked,
    ) -> Tokens:  # fmt: skip
        """The JSON of one count for each record, from that for each token."""
        rows, name = batch.rows, count.sketch
        sizes = np.bincount(rows.owners[asked.rows], minlength=len(records))
        if not count.each and (sizes == 1).all():
            return texts
        firsts, objects = np.cumsum(sizes) - sizes, [*texts.tolist(), b""]
        if count.each:
            tokens, spans = asked.tokens.tolist(), map(slice, firsts, firsts + sizes)
            found = [events.listed(tokens[span], objects[span]) for span in spans]
        else:
            found = [objects[first] for first in firsts.tolist()]
            for index in np.flatnonzero(sizes != 1).tolist():
                many = f"{sizes[index]:,} tokens; set each = true" if sizes[index] else "no token"
                found[index] = missing(f"for the sketch {name!r}, the record has {many}")
        for index, cause in self._uncounted(name, records, batch, np.flatnonzero(sizes == 0)):
            found[index] = missing(cause[:_LONGEST_ERROR])
        return Tokens.of(found)

    def _uncounted(
        self, name: str, records: Records, batch: Batch, tokenless: Integers
    ) -> list[tuple[int, str]]:
        """The records that have no count for a reason, other than that they have no token."""
        rows, causes = batch.rows, []
        if batch.filtered:
            # A record was filtered if the sketch would have made something of it otherwise.
            rest = np.setdiff1d(tokenless, rows.owners)
            if batch.skipped:
                again = self._unfiltered[name].read(records.take(rest), topic=self.settings.topic)
                rest = rest[[*again.rows.owners.tolist(), *(r.index for r in again.rejected)]]
            causes += [(i, f"the `where` of {name!r} leaves the record out") for i in rest.tolist()]
        if rows.groups is not None:
            cause = f"the record must have one {self.sketches[name].group_by!r} for {name!r}"
            causes += [(i, cause) for i in rows.owners[items(rows.groups)[1] != 1].tolist()]
        return causes + [(r.index, f"{name!r} cannot read it: {r.message}") for r in batch.rejected]

    def _view_key(self, count: CountSettings) -> ViewKey:
        sketch = self.sketches[count.sketch]
        return ViewKey(count.sketch, count.window and sketch.window_named(count.window, "window"))

    def _reader_for(self, name: str, **changes: Any) -> RecordReader:
        """Events that a sketch does not count need no weight."""
        if name not in self._counting:
            changes |= {"count_field": None, "count_scale": None}
        return RecordReader(self.sketches[name].replace(**changes), self._registry)


def _none(asked: Asked, cause: str) -> Estimates:
    count = len(asked.rows)
    return Estimates(np.zeros((3, count), np.int64), errors={cause: np.ones(count, np.bool_)})
