"""The snapshot: makes checkpoints of the shards, and checks their partitions in the cluster."""

import logging
import time
from collections.abc import Callable, Collection, Mapping
from typing import Protocol

from streamproc.kafka.cluster import Cluster, Survey
from streamproc.settings import Settings
from streamproc.shards.checkpoint import Checkpoint, ShardId
from streamproc.shards.shard import Capture, Shard
from streamproc.shards.slot import Partition, Slot
from streamproc.worker.checkpointing.starts import Starts
from streamproc.worker.timer import in_thread

log = logging.getLogger(__name__)

DATABASE_PATIENCE = 2.0
"""Seconds for which a new partition waits for SQL, before it goes by the changelog alone."""

_SMALL_CAPTURES = 64


class Slots(Protocol):
    """What a snapshot needs of `Ingest`, which holds the partitions that the worker owns."""

    @property
    def slots(self) -> Mapping[Partition, Slot]: ...

    def follow(self, slot: Slot) -> None:
        """Moves the consumer to the slot's offset."""

    def on_opened(self, slot: Slot, survey: Survey) -> None: ...

    async def flush(self) -> None:
        """Gives the events that have been enriched a moment to be written."""

    def may_store(self, checkpoint: Checkpoint) -> bool:
        """False for a checkpoint that is ahead of an enrichment's output."""


class Snapshots:
    """Makes the checkpoints that both stores get, and opens each partition once it may be read.

    A timer calls `take` on the event loop. The encoding and the calls to Kafka run in threads.
    """

    def __init__(self, settings: Settings, cluster: Cluster, owned: Slots, starts: Starts) -> None:
        self.survey = Survey()
        """What the cluster said at the last snapshot."""
        self.on_progress: Callable[[], None] = lambda: None
        """Called from a thread, again and again, while a long snapshot makes progress."""
        self._settings, self._cluster = settings, cluster
        self._owned, self._starts = owned, starts

    async def take(self, topics: Collection[str], *, whole_cluster: bool) -> None:
        """Takes one snapshot, and asks the cluster about `topics`. Raises UnreachableError.

        With `whole_cluster` it also asks for other workers' offsets, for the leader's lag.
        """
        slots = list(self._owned.slots.values())
        encoded = await _encode(slots, self.on_progress)
        await self._owned.flush()
        # The cluster is asked after the capture. If a topic still has the same id then, no record
        # in the capture came from a new topic of that name.
        wanted = self._with_changelogs(slots)
        changelogs = set(map(self._settings.changelog_topic, topics))
        whole = set(topics) - changelogs if whole_cluster else set()
        survey = self.survey = await in_thread(self._cluster.survey, topics, wanted, whole)
        for slot in slots:
            if self._is_same_topic(slot, survey.incarnations.get(slot.id.topic)):
                slot.keep(pair for pair in encoded[slot.id] if self._owned.may_store(pair[1]))
            elif slot.incarnation is not None:
                continue  # the cluster does not say just now
            if slot.changelog_read and slot.id in survey.offsets:
                await self._read_on(slot, survey)

    def is_unsettled(self) -> bool:
        """Whether some partition is about to open, or has yet to make its first checkpoints."""
        return any(
            slot.checkpointed is None
            and (slot.incarnation is not None or _age(slot) < 2 * DATABASE_PATIENCE)
            for slot in self._owned.slots.values()
        )

    def _with_changelogs(self, slots: list[Slot]) -> set[Partition]:
        changelog = self._settings.changelog_topic
        ids = {slot.id for slot in slots}
        return ids | {Partition(changelog(topic), index) for topic, index in ids}

    def _is_same_topic(self, slot: Slot, incarnation: str | None) -> bool:
        """Whether the topic is surely the one being read. If it is a new one, the shards retire."""
        if slot.incarnation is None or incarnation is None:
            return True  # nothing is being read, or there is no successor to mistake it for
        (was_in, was), (is_in, now) = (i.rsplit(":", 1) for i in (slot.incarnation, incarnation))
        if was_in == is_in and (was == now or not was):
            return True
        if was_in != is_in or now:
            log.info("%s has been made anew; its earlier counts stay", slot.id)
            slot.retire()
        return False

    async def _read_on(self, slot: Slot, survey: Survey) -> None:
        """Opens the partition, and skips what retention removed and no store has counted."""
        was_readable, lost, first = slot.readable, 0, survey.offsets[slot.id].start
        if slot.incarnation is None and not await self._open(slot, survey):
            return
        slot.gap_seen_at = (slot.gap_seen_at or time.monotonic()) if slot.offset < first else None
        slot.gap = slot.offset < first and not slot.database_read
        if slot.offset < first and slot.database_read:
            slot.gap_seen_at = None
            lost = first - slot.offset
            log.warning("retention removed %d offsets of %s before they were read", lost, slot.id)
            for shard in slot.reading():
                shard.pass_gap(first, time.time())
        if lost or not was_readable:
            self._owned.follow(slot)

    async def _open(self, slot: Slot, survey: Survey) -> bool:
        if _age(slot) < DATABASE_PATIENCE and not slot.database_read:
            return False
        incarnation, first = survey.incarnations[slot.id.topic], survey.offsets[slot.id].start
        if not all(self._starts.allows(sketch, slot, survey) for sketch in slot.sketches):
            return False
        try:
            chosen = {name: await self._start(name, slot, incarnation) for name in slot.sketches}
        except KeyError:
            return False
        starts: dict[ShardId, int] = {}
        for sketch, start in chosen.items():
            if (id := slot.shard_id(sketch, incarnation)) is None:
                return False
            # A new shard starts at the first record. One whose checkpoint was damaged starts at 0,
            # so that the records which retention has removed since are tallied as lost.
            starts[id] = (0 if id in slot.damaged else first) if start is None else start
            if id not in slot.shards and first > (start or 0) and not slot.database_read:
                return False
        new = starts.keys() - slot.shards.keys()
        slot.open(incarnation, starts)
        for shard in slot.reading():
            sketch, start = shard.id.sketch, chosen[shard.id.sketch]
            if start is not None and start > first:
                # A sketch that returns to a cluster skips what was mirrored there meanwhile. It
                # has counted those records on the other cluster, so they are not tallied as lost.
                shard.position = shard.position.past_gap(start)
            is_replay = slot.id.topic == self._settings.replay_topic(sketch)
            is_counted_elsewhere = is_replay or self._starts.has_moved(sketch)
            if shard.id in new and shard.position.offset and not is_counted_elsewhere:
                shard.begin_late(time.time(), at_end=start is not None)
        self._owned.on_opened(slot, survey)
        return True

    async def _start(self, sketch: str, slot: Slot, incarnation: str) -> int | None:
        if slot.shard_id(sketch, incarnation) in slot.shards and not self._starts.has_moved(sketch):
            return None  # it has begun
        if self._starts.is_timed(sketch, slot.id, incarnation):
            return await in_thread(self._starts.offset, sketch, slot.id, incarnation)
        return self._starts.offset(sketch, slot.id, incarnation)


async def _encode(
    slots: list[Slot], on_progress: Callable[[], None]
) -> dict[Partition, list[tuple[Shard, Checkpoint]]]:
    """The new checkpoints, which a thread encodes.

    The thread gets many small captures at once, but a whole base alone, to bound the memory.
    """
    fresh: dict[Partition, list[tuple[Shard, Checkpoint]]] = {slot.id: [] for slot in slots}
    waiting: list[tuple[Slot, Shard, Capture]] = []

    async def encode_waiting() -> None:
        checkpoints = await in_thread(lambda: [c.encode(on_progress) for *_, c in waiting])
        on_progress()
        for (slot, shard, _), checkpoint in zip(waiting, checkpoints, strict=True):
            shard.settle()
            fresh[slot.id].append((shard, checkpoint))
        waiting.clear()

    for slot in slots:
        for shard in list(slot.shards.values()):
            if capture := shard.capture(time.time(), slot.checkpoints.get(shard.id)):
                waiting.append((slot, shard, capture))
                if capture.is_large or len(waiting) == _SMALL_CAPTURES:
                    await encode_waiting()
    if waiting:
        await encode_waiting()
    return fresh


def _age(slot: Slot) -> float:
    return time.monotonic() - slot.assigned_at
