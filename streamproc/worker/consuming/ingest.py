"""The ingest agents' work: fetches into shards, each record once."""

import asyncio
import time
from collections.abc import Callable, Collection

import numpy as np

from streamproc.errors import UnreachableError
from streamproc.records import Batch, RecordReader
from streamproc.records.columns import Records
from streamproc.records.registry import SchemaRegistry
from streamproc.settings import Settings, SketchSettings
from streamproc.shards.shard import Shard
from streamproc.shards.slot import Partition, Slot
from streamproc.worker.consuming.dead_letters import DeadLetters, replayed
from streamproc.worker.consuming.faust_internals import Fetch
from streamproc.worker.timer import in_thread
from streamproc.worker.trouble import Trouble

_REST_SECONDS = 1.0
"""How long a partition waits for something outside, before it tries again."""

_TURN_SECONDS = 0.1
"""A fetch is taken in slices that each hold the event loop for about this long."""
_FIRST_SLICE, _LARGEST_SLICE = 2**14, 2**22
_LARGEST_EXTRACTED = 2**16
_A_RECORD = 32
"""In a slice's size, the bytes that stand for the work on any record, however short."""
_SURELY_QUICK, _FEW_DOCUMENTS = 2**14, 2**12


class Ingest:
    """This worker's slots. Their offsets say what to read; the consumer is made to follow."""

    def __init__(
        self,
        settings: Settings,
        dead_letters: DeadLetters,
        seek: Callable[[Partition, int], None],
        on_gap: Callable[[], None],
    ) -> None:
        self.slots: dict[Partition, Slot] = {}
        self.troubles: dict[Partition, Trouble] = {}
        """Each stays until its partition has passed the offset at which it failed."""
        self._settings, self._dead_letters = settings, dead_letters
        self._seek, self._on_gap = seek, on_gap
        registry = SchemaRegistry(settings) if settings.schema_registry else None
        self._readers = {name: RecordReader(s, registry) for name, s in settings.sketches.items()}
        self._sought: dict[Partition, tuple[float, int]] = {}
        self._failed_at: dict[Partition, int] = {}
        self._resting: set[Partition] = set()
        self._slice_bytes: dict[str, int] = {}
        """By topic, the size of the next slice."""
        self._reading = asyncio.Lock()

    def prepare(self) -> None:
        """Raises SettingsError for an extractor that cannot be imported."""
        for reader in self._readers.values():
            reader.prepare()

    def keep_only(self, partitions: Collection[Partition]) -> None:
        old, on = self.slots, self._settings.sketches_on
        self.slots = {p: old.get(p) or Slot(p, on(p.topic)) for p in sorted(partitions)}
        self.troubles = {p: trouble for p, trouble in self.troubles.items() if p in self.slots}

    def admits(self, partition: Partition) -> bool:
        slot = self.slots.get(partition)
        return slot is not None and slot.readable and partition not in self._resting

    def follow(self, slot: Slot) -> None:
        """Moves the consumer to the slot's offset."""
        if slot.readable:
            self._sought[slot.id] = time.monotonic(), slot.offset
            self._seek(slot.id, slot.offset)

    async def take(self, fetch: Fetch) -> None:
        slot = self.slots.get(fetch.partition)
        if slot is None or not self.admits(slot.id):
            return
        if fetch.asked_at < slot.opened_at:
            self.follow(slot)
            return
        if fetch.damage and slot.offset == fetch.start:
            self._report(fetch, fetch.damage)
            return
        try:
            while due := [
                s for s in slot.reading() if fetch.start <= s.position.offset < fetch.end
            ]:
                await self._take_slice(slot, due, fetch)
        except UnreachableError as error:
            self._report(fetch, f"{slot.id.topic} waits: {error}")
            self._resting.add(slot.id)
            asyncio.get_running_loop().call_later(_REST_SECONDS, self._rise, slot.id)
        except Exception as error:
            slot.retire()  # a shard may be half updated: go back to its checkpoint
            self._report(fetch, error)
        else:
            if slot.id in self.troubles and self._has_passed(slot):
                self.troubles.pop(slot.id).clear()
            if slot.readable and slot.offset != fetch.end:
                self._realign(slot, fetch)

    def _report(self, fetch: Fetch, error: str | Exception) -> None:
        id = fetch.partition
        self._failed_at[id] = fetch.start
        self.troubles.setdefault(id, Trouble(f"counting {id}")).report(error)

    def _has_passed(self, slot: Slot) -> bool:
        return slot.readable and slot.offset > self._failed_at[slot.id]

    def _rise(self, partition: Partition) -> None:
        self._resting.discard(partition)
        if slot := self.slots.get(partition):
            self.follow(slot)

    async def _take_slice(self, slot: Slot, due: list[Shard], fetch: Fetch) -> None:
        """Moves the shards that are furthest behind, and no further than to the next one."""
        start, *later = sorted({shard.position.offset for shard in due})
        size = self._slice_bytes.get(slot.id.topic, _FIRST_SLICE)
        records, end = _slice(fetch.records.since(start), min([fetch.end, *later]), size)
        shards = [(shard, shard.position) for shard in due if shard.position.offset == start]
        seconds = 0.0
        for shard, position in shards:
            own, batch, spent = await self._read(shard, records)
            if batch.rejected:
                letters = self._dead_letters.letters(shard, own, batch.rejected)
                await self._dead_letters.send(letters)
            # In the meantime it may have been replaced, or have passed a gap.
            if slot.shards.get(shard.id) is shard and shard.position is position:
                began = time.monotonic()
                shard.count(own, batch, end, time.time())
                seconds += spent + time.monotonic() - began
            if seconds > _TURN_SECONDS:
                await asyncio.sleep(0)
        if seconds > _TURN_SECONDS or end < min([fetch.end, *later]):
            taken = int(records.sizes.sum()) + _A_RECORD * len(records)
            fitting = int(taken * _TURN_SECONDS / max(seconds, 1e-6))
            is_extracted = any(sketch.extractor for sketch in slot.sketches.values())
            largest = _LARGEST_EXTRACTED if is_extracted else _LARGEST_SLICE
            self._slice_bytes[slot.id.topic] = min(fitting, 4 * max(size, taken), largest)
            await asyncio.sleep(0)

    async def _read(self, shard: Shard, records: Records) -> tuple[Records, Batch, float]:
        """The records that are the shard's, what they hold, and the seconds that reading took."""
        name = shard.id.sketch
        reader, sketch = self._readers[name], self._settings.sketches[name]
        if shard.id.topic == self._settings.replay_topic(name):
            records = replayed(records)
        await reader.fetch_schemas(records)
        async with self._reading:
            began = time.monotonic()
            if _may_take_long(sketch, records):
                batch = await in_thread(reader.read, records, shard.room)
            else:
                batch = reader.read(records, shard.room)
        return records, batch, time.monotonic() - began

    def _realign(self, slot: Slot, fetch: Fetch) -> None:
        """After a fetch that does not lead to the slot's offset."""
        sought_at, sought = self._sought.get(slot.id, (0.0, -1))
        if fetch.asked_at < sought_at:
            return  # it was on its way before the last seek
        if slot.offset == sought < fetch.start:
            slot.gap = True  # the broker would not go back that far
            self._on_gap()
        elif slot.offset <= fetch.highwater:
            self.follow(slot)


def _may_take_long(sketch: SketchSettings, records: Records) -> bool:
    """Whether to read in a thread. One record can cost a pattern seconds, whatever the last did."""
    if sketch.extractor:  # the user's code may need the loop's own thread
        return False
    if sketch.has_documents and len(records) > _FEW_DOCUMENTS:
        return True
    is_searched = sketch.pattern or getattr(sketch, "parse", None)
    return bool(
        (records.sizes.sum() if is_searched else records.sizes.max(initial=0)) > _SURELY_QUICK
    )


def _slice(records: Records, end: int, size: int) -> tuple[Records, int]:
    """The first records below the offset `end` that fill `size`, and the offset after them."""
    records = records[: int(np.searchsorted(records.offsets, end))]
    count = int(np.searchsorted(np.cumsum(records.sizes + _A_RECORD), size)) + 1
    if count >= len(records):
        return records, end
    return records[:count], int(records.offsets[count])
