"""The ingest agents' work: fetches into shards, each record once."""

import asyncio
import time
from collections.abc import Callable, Collection, Iterable

import numpy as np

from streamproc.errors import UnreachableError
from streamproc.kafka.cluster import ClusterMetadata
from streamproc.records import Batch, RecordReader
from streamproc.records.columns import Records, Topic
from streamproc.records.registry import SchemaRegistry
from streamproc.settings import Settings, SketchSettings
from streamproc.shards.checkpoint import Checkpoint
from streamproc.shards.partition import Partition, PartitionState
from streamproc.shards.shard import Shard
from streamproc.worker.consuming.dead_letters import DeadLetters, replayed
from streamproc.worker.consuming.faust_internals import Fetch
from streamproc.worker.enriching.output import Output
from streamproc.worker.problems import ProblemReporter
from streamproc.worker.timer import in_thread

_REST_SECONDS = 1.0
"""How long a partition waits for something outside, before it tries again."""

_TURN_SECONDS = 0.1
"""A fetch is taken in slices that each hold the event loop for about this long."""
_FIRST_SLICE, _LARGEST_SLICE = 2**14, 2**22
_LARGEST_EXTRACTED = 2**16
_A_RECORD = 32
"""In a slice's size, the bytes that stand for the work on any record, however short."""
_SURELY_QUICK, _QUICK_TO_SEARCH, _FEW_DOCUMENTS = 2**14, 2**11, 2**12
_SMALL_BACKLOG, _LARGEST_BACKLOG = 2**20, 2**28
"""While all backlogs together pass the second size, each partition over the first one waits."""


class Ingest:
    """Holds the partitions that this worker owns, and counts their fetches on the event loop.

    The shards' offsets decide what is read. If a fetch does not fit them, the consumer seeks.
    """

    def __init__(
        self,
        settings: Settings,
        dead_letters: DeadLetters,
        seek: Callable[[Partition, int], None],
        on_gap: Callable[[], None],
    ) -> None:
        self.states: dict[Partition, PartitionState] = {}
        self.reporters: dict[Partition, ProblemReporter] = {}
        """A partition's problem stays until it has passed the offset at which it failed."""
        self.busy_seconds = 0.0
        """The time spent on counting so far. Other partitions have waited that long for a turn."""
        self._settings, self._dead_letters = settings, dead_letters
        self._seek, self._on_gap = seek, on_gap
        self.outputs: list[Output] = []
        registry = self.registry = SchemaRegistry(settings) if settings.schema_registry else None
        self._readers = {name: RecordReader(s, registry) for name, s in settings.sketches.items()}
        self._sought: dict[Partition, tuple[float, int]] = {}
        self._failed_at: dict[Partition, int] = {}
        self._resting: set[Partition] = set()
        self._slice_bytes: dict[str, int] = {}
        """By topic, the size of the next slice."""
        self._reading = asyncio.Lock()
        self._is_ending = False
        self._awaiting_snapshot = 0

    @property
    def is_swamped(self) -> bool:
        """Whether some topic waits for the snapshot to work off the shards' backlogs."""
        return self._awaiting_snapshot > 0

    def prepare(self) -> None:
        """Raises SettingsError for an extractor that cannot be imported."""
        for reader in self._readers.values():
            reader.prepare()

    def keep_only(self, partitions: Collection[Partition]) -> None:
        old, on = self.states, self._settings.sharded_on
        self.states = {p: old.get(p) or PartitionState(p, on(p.topic)) for p in sorted(partitions)}
        self.reporters = {p: reporter for p, reporter in self.reporters.items() if p in self.states}
        for output in self.outputs:
            output.keep_only(self.states)

    def checkpointed(self) -> dict[Partition, int]:
        """By partition, the offset below which the checkpoints of all its shards have counted."""
        offsets = {id: state.checkpointed for id, state in self.states.items()}
        return {id: offset for id, offset in offsets.items() if offset is not None}

    def admits(self, partition: Partition) -> bool:
        state = self.states.get(partition)
        return state is not None and partition not in self._resting and state.may_fetch

    def follow(self, state: PartitionState) -> None:
        """Moves the consumer to the offset that the partition's shards need."""
        if (offset := state.wanted) is not None:
            self._sought[state.id] = time.monotonic(), offset
            self._seek(state.id, offset)

    def on_opened(self, state: PartitionState, metadata: ClusterMetadata) -> None:
        served = {
            name for output in self._outputs_of(state) for name in output.open(state, metadata)
        }
        for name, shard in state.by_name().items():
            shard.serve_events(name in served, time.time())

    def write_events(self) -> None:
        """Call it when no fetch waits, so that one transaction takes the events of all."""
        for output in self.outputs:
            output.timer.wake()

    async def flush(self) -> None:
        await asyncio.gather(*(output.flush() for output in self.outputs))

    async def drain(self) -> None:
        """At a stop: ends the fetches that are under way, and lets their events be written."""
        self._is_ending = True
        await self.flush()

    def may_store(self, checkpoint: Checkpoint) -> bool:
        return all(output.allows(checkpoint.manifest) for output in self.outputs)

    async def take(self, fetch: Fetch) -> None:
        state = self.states.get(fetch.partition)
        if state is None or not self.admits(state.id):
            return
        if fetch.asked_at < state.opened_at:
            self.follow(state)
            return
        if fetch.damage and state.wanted == fetch.start:
            self._report(fetch, fetch.damage)
            return
        try:
            while not self._is_ending:
                for output in self._outputs_of(state):
                    await output.room()
                await self._await_snapshot(state)
                due = [s for s in state.moving() if s.position.offset < fetch.end]
                # No shard goes on while another is before the fetch: an enrichment may need it.
                is_early = any(shard.position.offset < fetch.start for shard in due)
                if not due or is_early or self.states.get(state.id) is not state:
                    break
                began = time.monotonic()
                await self._take_slice(state, due, fetch)
                self.busy_seconds += time.monotonic() - began
        except UnreachableError as error:
            self._report(fetch, f"{state.id.topic} waits: {error}")
            self._resting.add(state.id)
            asyncio.get_running_loop().call_later(_REST_SECONDS, self._rise, state.id)
        except Exception as error:
            state.retire()  # a shard may be half updated: go back to its checkpoint
            self._report(fetch, error)
        else:
            if state.id in self.reporters and self._has_passed(state):
                self.reporters.pop(state.id).clear()
            if (offset := state.wanted) not in (None, fetch.end):
                self._realign(state, offset, fetch)

    async def _await_snapshot(self, state: PartitionState) -> None:
        """Keeps the rows that wait in the scratch file within bounds."""
        while not self._is_ending and _backlog([state]) > _SMALL_BACKLOG:
            if _backlog(self.states.values()) <= _LARGEST_BACKLOG:
                return
            self._on_gap()
            self._awaiting_snapshot += 1
            try:
                await asyncio.sleep(_TURN_SECONDS)
            finally:
                self._awaiting_snapshot -= 1

    def _outputs_of(self, state: PartitionState) -> list[Output]:
        return [output for output in self.outputs if output.topic == state.id.topic]

    def _report(self, fetch: Fetch, error: str | Exception) -> None:
        id = fetch.partition
        self._failed_at[id] = fetch.start
        self.reporters.setdefault(id, ProblemReporter(f"counting {id}")).report(error)

    def _has_passed(self, state: PartitionState) -> bool:
        return state.readable and state.offset > self._failed_at[state.id]

    def _rise(self, partition: Partition) -> None:
        self._resting.discard(partition)
        if state := self.states.get(partition):
            self.follow(state)

    async def _take_slice(self, state: PartitionState, due: list[Shard], fetch: Fetch) -> None:
        """Counts a slice into the shards that are furthest behind, up to where the next one is."""
        start, *later = sorted({shard.position.offset for shard in due})
        size = self._slice_bytes.get(state.id.topic, _FIRST_SLICE)
        records, end = _slice(fetch.records.since(start), min([fetch.end, *later]), size)
        shards = {shard.id.sketch: shard for shard in due if shard.position.offset == start}
        positions = {name: shard.position for name, shard in shards.items()}
        began, now = time.monotonic(), time.time()
        batches = await self._enrich(state, shards, records, end, now)
        seconds = unbroken = time.monotonic() - began
        for name, shard in shards.items():
            if name in batches:
                own, batch, spent = records, batches[name], 0.0
            else:
                own, batch, spent = await self._read(shard, records)
            if batch.rejected:
                await self._dead_letters.send(shard, own, batch.rejected)
            # During the waits above, a checkpoint may have replaced the shard, or a gap moved it.
            if state.shards.get(shard.id) is shard and shard.position is positions[name]:
                began = time.monotonic()
                shard.count(own, batch, end, now)
                spent += time.monotonic() - began
            # The loop gets turns between the sketches, so only the slowest one sizes the slice.
            seconds, unbroken = max(seconds, spent), unbroken + spent
            if unbroken > _TURN_SECONDS:
                unbroken = 0.0
                await asyncio.sleep(0)
        if seconds > _TURN_SECONDS or end < min([fetch.end, *later]):
            taken = int(records.sizes.sum()) + _A_RECORD * len(records)
            fitting = int(taken * _TURN_SECONDS / max(seconds, 1e-6))
            is_extracted = any(sketch.extractor for sketch in state.sketches.values())
            # Smaller slices would spare the loop nothing but an extractor's time, and on a busy
            # machine their overhead would make them shrink without end.
            least = 0 if is_extracted else _FIRST_SLICE
            most = _LARGEST_EXTRACTED if is_extracted else _LARGEST_SLICE
            self._slice_bytes[state.id.topic] = max(min(fitting, 4 * max(size, taken), most), least)
            await asyncio.sleep(0)

    async def _enrich(
        self,
        state: PartitionState,
        shards: dict[str, Shard],
        records: Records,
        end: int,
        now: float,
    ) -> dict[str, Batch]:
        """Queues the events before any shard counts them. Returns the batches that it has read."""
        batches: dict[str, Batch] = {}
        for output in self._outputs_of(state):
            if output.shard_name in shards:
                for name in (output.enricher.sketches.keys() & shards.keys()) - batches.keys():
                    batches[name] = (await self._read(shards[name], records))[1]
                own = await output.enrich(state, shards, records, batches, end, now)
                batches[output.shard_name] = own
        return batches

    async def _read(self, shard: Shard, records: Records) -> tuple[Records, Batch, float]:
        """The records that are the shard's, what they hold, and the seconds that reading took."""
        name = shard.id.sketch
        reader, sketch = self._readers[name], self._settings.sketches[name]
        topic: Topic = shard.id.topic
        if topic == self._settings.replay_topic(name):
            records, topic = replayed(records)
        await reader.fetch_schemas(records, topic)
        async with self._reading:
            began = time.monotonic()
            if _may_take_long(sketch, records):
                batch = await in_thread(reader.read, records, shard.room, topic)
            else:
                batch = reader.read(records, shard.room, topic)
        return records, batch, time.monotonic() - began

    def _realign(self, state: PartitionState, offset: int, fetch: Fetch) -> None:
        """Seeks to `offset` after a fetch that ended elsewhere, or finds that offset gone."""
        sought_at, sought = self._sought.get(state.id, (0.0, -1))
        if fetch.asked_at < sought_at:
            return  # it was on its way before the last seek
        if offset == sought < fetch.start:
            state.gap = True  # the broker would not go back that far
            self._on_gap()
        elif offset <= fetch.highwater:
            self.follow(state)


def _may_take_long(sketch: SketchSettings, records: Records) -> bool:
    """Whether to read in a thread. No slice bounds one record, which may take seconds."""
    if sketch.extractor:  # the user's code may need the loop's own thread
        return False
    if sketch.has_fields and len(records) > _FEW_DOCUMENTS:
        return True
    if sketch.pattern or sketch.parse:
        return bool(records.sizes.sum() > _QUICK_TO_SEARCH)
    source = records.keys if sketch.source == "key" else records.values
    return bool((source.stops - source.starts).max(initial=0) > _SURELY_QUICK)


def _slice(records: Records, end: int, size: int) -> tuple[Records, int]:
    """The first records below the offset `end` that fill `size`, and the offset after them."""
    records = records[: int(np.searchsorted(records.offsets, end))]
    if records.extent + _A_RECORD * len(records) <= size:
        return records, end
    count = int(np.searchsorted(np.cumsum(records.sizes + _A_RECORD), size)) + 1
    if count >= len(records):
        return records, end
    return records[:count], int(records.offsets[count])


def _backlog(states: Iterable[PartitionState]) -> int:
    return sum(shard.backlog for state in states for shard in state.shards.values())
