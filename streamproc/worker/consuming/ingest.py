"""The ingest agents' work: fetches into shards, each record once."""

import time
from bisect import bisect_left
from collections.abc import Callable, Collection
from operator import attrgetter

from streamproc.records import RecordReader
from streamproc.settings import Settings
from streamproc.shards.shard import Shard
from streamproc.shards.slot import Partition, Slot
from streamproc.worker.consuming.dead_letters import DeadLetters
from streamproc.worker.consuming.faust_internals import Fetch
from streamproc.worker.trouble import Trouble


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
        self.problem = Trouble("counting")
        self._settings, self._dead_letters = settings, dead_letters
        self._seek, self._on_gap = seek, on_gap
        self._readers = {name: RecordReader(s) for name, s in settings.sketches.items()}
        self._sought: dict[Partition, tuple[float, int]] = {}

    def keep_only(self, partitions: Collection[Partition]) -> None:
        old, sketches = self.slots, self._settings.sketches
        self.slots = {p: old.get(p) or Slot(p, sketches) for p in sorted(partitions)}

    def admits(self, partition: Partition) -> bool:
        slot = self.slots.get(partition)
        return slot is not None and slot.readable

    def follow(self, slot: Slot) -> None:
        """Moves the consumer to the slot's offset."""
        if slot.readable:
            self._sought[slot.id] = time.monotonic(), slot.offset
            self._seek(slot.id, slot.offset)

    async def take(self, fetch: Fetch) -> None:
        slot = self.slots.get(fetch.partition)
        if slot is None or not slot.readable:
            return
        if fetch.asked_at < slot.opened_at:
            self.follow(slot)
            return
        try:
            for shard in list(slot.reading()):
                if fetch.start <= shard.position.offset < fetch.end:
                    await self._count(shard, fetch)
        except Exception as error:
            slot.retire()  # a shard may be half updated: go back to its checkpoint
            self.problem.report(error)
        else:
            self.problem.clear()
            if slot.readable and slot.offset != fetch.end:
                self._realign(slot, fetch)

    async def _count(self, shard: Shard, fetch: Fetch) -> None:
        position, records = shard.position, fetch.records
        if position.offset > fetch.start:
            records = records[bisect_left(records, position.offset, key=attrgetter("offset")) :]
        batch = self._readers[shard.id.sketch].read(records, shard.room)
        if batch.rejected:
            await self._dead_letters.send(self._dead_letters.letters(shard.id, records, batch))
        if shard.position is position:  # it may have passed a gap in the meantime
            shard.count(records, batch, fetch.end, time.time())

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
