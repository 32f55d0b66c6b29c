"""The ingest agents' work: fetches into shards, each record once."""

import asyncio
import time
from collections.abc import Callable, Collection

from streamproc.errors import UnreachableError
from streamproc.records import RecordReader
from streamproc.records.registry import SchemaRegistry
from streamproc.settings import Settings
from streamproc.shards.shard import Shard
from streamproc.shards.slot import Partition, Slot
from streamproc.worker.consuming.dead_letters import DeadLetters, replayed
from streamproc.worker.consuming.faust_internals import Fetch
from streamproc.worker.trouble import Trouble

_REST_SECONDS = 1.0
"""How long a partition waits for something outside, before it tries again."""

_EXTRACTED_RECORDS = 2048
"""An extractor may be slow, so the event loop gets a turn after this many records."""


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
            for shard in list(slot.reading()):
                while self._is_due(slot, shard, fetch):
                    await self._count(shard, fetch)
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

    def _is_due(self, slot: Slot, shard: Shard, fetch: Fetch) -> bool:
        is_current = slot.shards.get(shard.id) is shard
        return is_current and fetch.start <= shard.position.offset < fetch.end

    async def _count(self, shard: Shard, fetch: Fetch) -> None:
        position, name, end = shard.position, shard.id.sketch, fetch.end
        records = fetch.records.since(position.offset)
        if self._settings.sketches[name].extractor and len(records) > _EXTRACTED_RECORDS:
            records, end = records[:_EXTRACTED_RECORDS], int(records.offsets[_EXTRACTED_RECORDS])
        if shard.id.topic == self._settings.replay_topic(name):
            records = replayed(records)
        await self._readers[name].fetch_schemas(records)
        batch = self._readers[name].read(records, shard.room)
        if batch.rejected:
            await self._dead_letters.send(self._dead_letters.letters(shard, records, batch))
        if shard.position is position:  # it may have passed a gap in the meantime
            shard.count(records, batch, end, time.time())
        if end < fetch.end:
            await asyncio.sleep(0)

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
