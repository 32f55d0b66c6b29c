"""The snapshot: turns shards into checkpoints, and squares the slots with the cluster."""

import logging
import time
from collections.abc import Mapping

from streamproc.kafka.cluster import Cluster, Survey
from streamproc.kafka.topics import Topics
from streamproc.settings import Settings
from streamproc.shards.checkpoint import Checkpoint, ShardId
from streamproc.shards.shard import Shard
from streamproc.shards.slot import Partition, Slot
from streamproc.storage.registry import Registration, start_key
from streamproc.worker.consuming.ingest import Ingest
from streamproc.worker.timer import in_thread

log = logging.getLogger(__name__)

DATABASE_PATIENCE = 2.0
"""Seconds for which a new slot waits for SQL, before it goes by the changelog alone."""


class Snapshots:
    def __init__(
        self,
        settings: Settings,
        cluster: Cluster,
        ingest: Ingest,
        registrations: Mapping[str, Registration],
    ) -> None:
        self.survey = Survey()
        self.topics = Topics(settings, cluster)
        self._settings, self._cluster = settings, cluster
        self._ingest, self._registrations = ingest, registrations

    async def take(self, *, whole_cluster: bool) -> None:
        """Only the leader needs the offsets of the `whole_cluster`, for the lag."""
        slots = list(self._ingest.slots.values())
        encoded = [await self._encode(slot) for slot in slots]
        # After the capture: it proves that nothing captured came from a topic made anew.
        wanted = None if whole_cluster else self._with_changelogs(slots)
        survey = self.survey = await in_thread(self._cluster.survey, self.topics.names, wanted)
        for slot, fresh in zip(slots, encoded, strict=True):
            if self._is_same_topic(slot, survey.incarnations.get(slot.id.topic)):
                slot.keep(fresh)
            elif slot.incarnation is not None:
                continue  # the cluster does not say just now
            if slot.changelog_read and (offsets := survey.offsets.get(slot.id)) is not None:
                self._read_on(slot, survey.incarnations[slot.id.topic], offsets.start)

    def is_unsettled(self) -> bool:
        """Whether some slot is about to open, or has yet to make its first checkpoints."""
        return any(
            slot.checkpointed is None
            and (slot.incarnation is not None or _age(slot) < 2 * DATABASE_PATIENCE)
            for slot in self._ingest.slots.values()
        )

    async def _encode(self, slot: Slot) -> list[tuple[Shard, Checkpoint]]:
        fresh = []
        for shard in list(slot.shards.values()):
            if capture := shard.capture(time.time(), slot.checkpoints.get(shard.id)):
                checkpoint = await in_thread(capture.encode)
                shard.settle(capture, checkpoint)
                fresh.append((shard, checkpoint))
        return fresh

    def _with_changelogs(self, slots: list[Slot]) -> set[Partition]:
        changelog = self._settings.changelog_topic
        ids = {slot.id for slot in slots}
        return ids | {Partition(changelog(topic), index) for topic, index in ids}

    def _is_same_topic(self, slot: Slot, incarnation: str | None) -> bool:
        """Retires the slot's shards if their topic has been made anew."""
        if slot.incarnation is None or incarnation is None:
            return True  # nothing is being read, or there is no successor to mistake it for
        (was_in, was), (is_in, now) = (i.rsplit(":", 1) for i in (slot.incarnation, incarnation))
        if was_in == is_in and (was == now or not was):
            return True
        if was_in != is_in or now:
            log.info("%s has been made anew; its earlier counts stay", slot.id)
            slot.retire()
        return False

    def _read_on(self, slot: Slot, incarnation: str, first: int) -> None:
        """Opens the slot, and passes what retention has removed once both stores have answered."""
        was_readable, lost = slot.readable, 0
        if slot.incarnation is None and not self._open(slot, incarnation, first):
            return
        slot.gap_seen_at = (slot.gap_seen_at or time.monotonic()) if slot.offset < first else None
        slot.gap = slot.offset < first and not slot.database_read
        if slot.offset < first and slot.database_read:
            slot.gap_seen_at = None
            lost = first - slot.offset
            log.warning("retention removed %d offsets of %s before they were read", lost, slot.id)
            for shard in slot.reading():
                shard.pass_gap(first)
        if lost or not was_readable:
            self._ingest.follow(slot)

    def _open(self, slot: Slot, incarnation: str, first: int) -> bool:
        if _age(slot) < DATABASE_PATIENCE and not slot.database_read:
            return False
        starts: dict[ShardId, int] = {}
        for sketch in slot.sketches:
            id = slot.shard_id(sketch, incarnation)
            chosen = self._registrations[sketch].starts.get(start_key(*slot.id, incarnation))
            if id is None:
                return False
            # With no checkpoint known to be lost, a shard is new, and what came before is no loss.
            starts[id] = (0 if id in slot.damaged else first) if chosen is None else chosen
            if id not in slot.shards and first > (chosen or 0) and not slot.database_read:
                return False
        slot.open(incarnation, starts)
        return True


def _age(slot: Slot) -> float:
    return time.monotonic() - slot.assigned_at
