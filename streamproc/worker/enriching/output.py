"""Runs one enrichment in a worker, on the partitions that the worker owns."""

import asyncio
import contextlib
import math
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from streamproc.enrichment import Enriched, Enricher, PartitionCounts
from streamproc.enrichment.as_of import EVER
from streamproc.kafka.cluster import ClusterMetadata
from streamproc.kafka.transactions import Generation, Transactions
from streamproc.records import Batch, Rejected
from streamproc.records.columns import Records
from streamproc.records.registry import SchemaRegistry
from streamproc.settings import Settings
from streamproc.settings.service import ENRICHMENT
from streamproc.shards.checkpoint import Manifest, Position
from streamproc.shards.partition import Partition, PartitionState
from streamproc.shards.shard import Shard
from streamproc.status import EnrichmentStatus, KeySample, Tally, WorkerStatus
from streamproc.storage.keys import ViewKey
from streamproc.storage.registry import Registration
from streamproc.views.view import View
from streamproc.worker.enriching.writer import Run, Stream, Writer
from streamproc.worker.timer import Timer, in_thread

ROOM = 2**16
"""Distinct tokens that are counted exactly beside each shard, between two frozen copies of it."""

_RENEWAL_SECONDS = 3600
_BETWEEN_COMMITS = 0.02
_GATHERING_SECONDS = 0.1
"""While more fetches are at hand, events wait this long for theirs, to share a transaction."""
_QUICK_BYTES = 2**15
"""So few bytes of records take less time to enrich than to hand to a thread."""
_FLUSH_SECONDS = 4
_STANDSTILL_SECONDS = 30
"""A view that is behind and has not moved for this long may be waiting for this very enrichment."""
_MOST_PROBLEMS = 10
_CHECKED_RECORDS, _CHECK_SECONDS = 512, 1.0


class Group(Protocol):
    """What an output needs of the worker's consumer."""

    stored: Mapping[Partition, int]

    @property
    def generation(self) -> Generation | None: ...

    def follow(self, state: PartitionState) -> None:
        """Moves the consumer to the offset that the partition's shards need."""

    def on_committed(self, partition: Partition, offset: int) -> None:
        """A transaction may have committed this offset to the workers' group."""


@dataclass
class _Owned:
    state: PartitionState
    stream: Stream
    counts: PartitionCounts
    is_held: bool = True
    checked_at: float = -math.inf


class Output:
    """Enriches this worker's partitions of one topic, and holds back those that must wait.

    The enrichment has a shard of its own in each partition. That counts no token, but it carries
    the enrichment's offset and tally into the checkpoints. Everything here runs on the event loop.
    """

    def __init__(
        self,
        settings: Settings,
        name: str,
        views: Mapping[ViewKey, View],
        registry: SchemaRegistry | None,
        group: Group,
        refuse: Callable[[Shard, Records, list[Rejected]], Awaitable[None]],
    ) -> None:
        self.name, self.shard_name = name, ENRICHMENT + name
        self.enricher = Enricher(settings, name, views, registry)
        self.topic = self.enricher.settings.topic
        self.timer = Timer(f"the enrichment {name!r}", self._write, 0.5)
        self._settings, self._views, self._group, self._refuse = settings, views, group, refuse
        self._owned: dict[Partition, _Owned] = {}
        self._writer: Writer | None = None
        self._written = asyncio.Event()
        self._metadata, self._keys = ClusterMetadata(), KeySample()
        self._embedded = self._is_miskeyed = False
        self._repartitioned_at = 0
        self._caught_up: set[ViewKey] = set()
        self._backlogs: dict[ViewKey, tuple[int, int, float]] = {}
        """For a view that is behind: the records to reach, those it has, and since when."""

    def start(self, worker: str, *, embedded: bool) -> None:
        group = self._settings.enrichment_group(self.name)
        self._embedded = embedded
        if self._writer is None:
            connect = partial(Transactions, self._settings, group, worker, embedded=embedded)
            self._writer = Writer(self._settings, self.name, connect, self._give_up)

    def close(self) -> None:
        """Blocks while the producer closes."""
        if self._writer:
            self._writer.close()

    def open(self, state: PartitionState, metadata: ClusterMetadata) -> set[str]:
        """Takes up a newly opened partition. Returns the sketches that it reads there."""
        assert self._writer is not None
        shards, old = state.by_name(), self._owned.get(state.id)
        own, is_new = shards[self.shard_name], not shards[self.shard_name].tally.records
        sketches = [shards[name] for name in self.enricher.sketches if name in shards]
        if is_new and own.id not in state.checkpoints and sketches:
            own.position = Position.starting_at(max(shard.position.offset for shard in sketches))
        if not (old and old.state is state and old.stream.incarnation == state.incarnation):
            self._forget(state.id)
            offset, end = own.position.offset, metadata.offsets[state.id].stop
            may_lag = not (is_new or self._embedded) and offset < end
            stream = Stream(state.id, state.incarnation or "", offset, may_lag, state.offset)
            local = self.enricher.local_sketches(metadata.sizes[self.topic])
            counts = self.enricher.partition_counts(local, ROOM)
            self._owned[state.id] = _Owned(state, stream, counts)
            self._writer.renew(stream)
            self.timer.wake()
        owned = self._owned[state.id]
        owned.is_held = True
        state.held[self.name] = {self.shard_name, *owned.counts.readers}
        return set(owned.counts.readers)

    def keep_only(self, states: Mapping[Partition, PartitionState]) -> None:
        for id in [id for id, owned in self._owned.items() if states.get(id) is not owned.state]:
            self._forget(id)

    def observe(
        self, metadata: ClusterMetadata, registration: Registration, workers: Iterable[WorkerStatus]
    ) -> None:
        """Notes what could make the counts from the shards partial."""
        self._metadata, self._repartitioned_at = (
            metadata,
            round(registration.repartitioned_at * 1000),
        )
        if registration.is_repartitioned(metadata.partitioning(self.topic)):
            self._repartitioned_at, self._keys = EVER, KeySample()
        keys = self._keys
        for other in (own for worker in workers for own in worker.enrichments):
            keys = keys.joined(other.keys) if other.name == self.name and other.keys else keys
        self._is_miskeyed = keys.is_split

    async def enrich(
        self, state: PartitionState, shards: Mapping[str, Shard], records: Records,
        batches: Mapping[str, Batch], end: int, now: float,
    ) -> Batch:  # fmt: skip
        """Queues the events, before `shards` count them. Returns what its own shard is to count."""
        assert self._writer is not None
        await self.enricher.fetch_schemas(records)
        if (owned := self._owned.get(state.id)) is None or not len(records):
            events = Enriched([], [], [], [], [])
        else:
            self._check_keys(owned, records)
            events = await self._events(owned, shards, records, batches, end, now)
        if owned and self._owned.get(state.id) is owned:
            start = int(records.offsets[0]) if len(records) else end - 1
            self._writer.add(owned.stream, start, end, events, records)
            self.timer.wake(_GATHERING_SECONDS)
        return Batch.of_none(filtered=len(records) - len(events.offsets))

    async def room(self) -> None:
        """Returns once the queue has room, or once the partitions are held back for want of it."""
        while self._writer and self._writer.is_full and not self._is_stuck():
            self.timer.wake(_BETWEEN_COMMITS)
            await self._next_write()
        self._update_holds()

    async def flush(self) -> None:
        """Waits, though not for long, until what is queued now has been written."""
        targets = {owned.stream: owned.stream.queued for owned in self._owned.values()}

        def is_pending() -> bool:
            return any(o.stream.written < targets.get(o.stream, 0) for o in self._owned.values())

        self.timer.wake()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_FLUSH_SECONDS):
                while is_pending() and not self._is_stuck():
                    await self._next_write()

    def allows(self, manifest: Manifest) -> bool:
        """Whether that checkpoint would not be ahead of the output."""
        id, offset = manifest.shard, manifest.position.offset
        owned = self._owned.get(Partition(id.topic, id.partition))
        if owned is None or id.sketch not in {self.shard_name, *owned.counts.readers}:
            return True
        return offset <= owned.stream.written or owned.stream.queued <= owned.stream.written

    def problems(self) -> list[str]:
        found = [owned.stream.problem for owned in self._owned.values()]
        if self._is_miskeyed:
            field = self.enricher.settings.keyed_by
            found[:0] = [
                f"the enrichment {self.name!r} has keyed_by = {field!r}, but several partitions of "
                f"{self.topic} have the same {field}, so its counts are partial; have producers "
                f"key by {field}, or remove keyed_by"
            ]
        return [*filter(None, [self.timer.problem.text, *found])][:_MOST_PROBLEMS]

    def status(self) -> EnrichmentStatus:
        """The enrichment's status, for this worker's partitions alone."""
        tally, lag = Tally(), 0
        for id, owned in self._owned.items():
            for shard in owned.state.shards.values():
                tally += shard.tally if shard.id.sketch == self.shard_name else Tally()
            if offsets := self._metadata.offsets.get(id):
                lag += max(offsets.stop - max(owned.stream.written, offsets.start), 0)
        size, own = self._metadata.sizes.get(self.topic, 0), self.enricher.settings
        local = self.enricher.local_sketches(size)
        return EnrichmentStatus(
            name=self.name, topic=own.topic, to=own.to,
            counts={n: "shard" if c.sketch in local else "view" for n, c in own.add.items()},
            written=tally.records - tally.filtered - tally.dead_letters, filtered=tally.filtered,
            dead_letters=tally.dead_letters, lost=tally.lost, lag=lag,
            awaited=sorted({key.sketch for key in self._awaited()}),
            problems=self.problems(), keys=self._keys,
        )  # fmt: skip

    async def _events(
        self, owned: _Owned, shards: Mapping[str, Shard], records: Records,
        batches: Mapping[str, Batch], end: int, now: float,
    ) -> Enriched:  # fmt: skip
        counts, state = owned.counts, owned.state
        for name in counts.readers:
            is_remade = sum(id.sketch == name for id in state.shards) > 1
            is_split = self._is_miskeyed or self._keys.is_split
            counts.moved_at[name] = EVER if is_split else max(self._repartitioned_at, is_remade)
        counts.follow(shards, batches, int(records.offsets[0]), end, now)
        try:
            if records.extent <= _QUICK_BYTES and self.enricher.is_quick(counts):
                return self.enricher.enrich(records, counts, batches, now)
            return await in_thread(self.enricher.enrich, records, counts, batches, now)
        except BaseException:  # the thread may still be at work on `counts`
            owned.counts = self.enricher.partition_counts(counts.readers, ROOM)
            raise

    async def _write(self) -> None:
        writer, generation, now = self._writer, self._group.generation, time.monotonic()
        if writer is None or generation is None:
            return
        for id, owned in self._owned.items():
            stream = owned.stream
            stream.stored = self._group.stored.get(id, stream.stored)
            if now > stream.committed_at + _RENEWAL_SECONDS:
                writer.renew(stream)
        try:
            if told := await writer.write(generation):
                self._group.on_committed(told.partition, told.stored)
        finally:
            self._written.set()
            self._update_holds()
        if told:
            await asyncio.sleep(now + _BETWEEN_COMMITS - time.monotonic())
            if writer.queue:
                self.timer.wake(_GATHERING_SECONDS)

    async def _next_write(self) -> None:
        self._written.clear()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(0.5):
                await self._written.wait()

    def _is_stuck(self) -> bool:
        is_outdated = any(owned.stream.is_outdated for owned in self._owned.values())
        return bool(self.timer.problem.text) or is_outdated or self._group.generation is None

    def _update_holds(self) -> None:
        assert self._writer is not None
        must_wait = bool(self._awaited()) or (self._writer.is_full and self._is_stuck())
        for owned in self._owned.values():
            is_held = must_wait or not owned.stream.is_open
            if is_held != owned.is_held:
                owned.is_held = is_held
                names = {self.shard_name, *owned.counts.readers}
                owned.state.held[self.name] = names if is_held else set()
                self._group.follow(owned.state)

    def _awaited(self) -> set[ViewKey]:
        """The views that have yet to count what their topics held when this worker first looked."""
        local = {name for owned in self._owned.values() for name in owned.counts.readers}
        keys = self.enricher.view_keys(local) - self._caught_up if self._owned else set()
        for key in keys:
            view, now = self._views[key], time.monotonic()
            if view.as_of is None:
                continue
            records = view.tally.records
            target, had, since = self._backlogs.get(key, (records + view.lag, records, now))
            self._backlogs[key] = target, records, since if had == records else now
            is_still = had == records and now > since + _STANDSTILL_SECONDS
            if not view.lag or records >= target or is_still:
                self._caught_up.add(key)
        return keys - self._caught_up

    def _check_keys(self, owned: _Owned, records: Records) -> None:
        now = time.monotonic()
        is_due = len(records) < 16 or now > owned.checked_at + _CHECK_SECONDS
        if self.enricher.settings.keyed_by and is_due:
            keys, owned.checked_at = self.enricher.partition_keys(records[:_CHECKED_RECORDS]), now
            hashes = (keys.hashes(0) >> 11).tolist()  # 53 bits, which JSON keeps
            self._keys = self._keys.joined(KeySample.of(hashes, owned.state.id.partition))

    async def _give_up(self, run: Run) -> None:
        assert run.inputs is not None
        if owned := self._owned.get(run.stream.partition):
            cause = (
                f"with its counts the event is too large for {self.enricher.settings.to}; raise "
                "that topic's max.message.bytes, and send the event again"
            )
            shard = owned.state.by_name()[self.shard_name]
            record = run.inputs.since(run.start)[:1]
            await self._refuse(shard, record, [Rejected(0, "OutputTooLarge", cause)])
            shard.tally += Tally(dead_letters=1)

    def _forget(self, id: Partition) -> None:
        if (owned := self._owned.pop(id, None)) and self._writer:
            self._writer.drop(owned.stream)
