"""The snapshot: makes checkpoints of the shards, and checks their partitions in the cluster."""

import logging
import time
from collections.abc import Callable, Collection, Mapping
from typing import Protocol

from streamproc.kafka.cluster import Cluster, ClusterMetadata
from streamproc.settings import Settings
from streamproc.shards.checkpoint import Checkpoint, ShardId
from streamproc.shards.partition import Partition, PartitionState
from streamproc.shards.shard import Capture, Shard
from streamproc.worker.checkpointing.starts import StartOffsets
from streamproc.worker.timer import in_thread

log = logging.getLogger(__name__)

DATABASE_PATIENCE = 2.0
"""Seconds for which a new partition waits for SQL, before it goes by the changelog alone."""

_SMALL_CAPTURES = 64


class OwnedPartitions(Protocol):
    """What a snapshot needs of `Ingest`, which holds the partitions that the worker owns."""

    @property
    def states(self) -> Mapping[Partition, PartitionState]: ...

    def follow(self, state: PartitionState) -> None:
        """Moves the consumer to the offset that the partition's shards need."""

    def on_opened(self, state: PartitionState, metadata: ClusterMetadata) -> None: ...

    async def flush(self) -> None:
        """Gives the events that have been enriched a moment to be written."""

    def may_store(self, checkpoint: Checkpoint) -> bool:
        """False for a checkpoint that is ahead of an enrichment's output."""


class Snapshots:
    """Makes the checkpoints that both stores get, and opens each partition once it may be read.

    A timer calls `take` on the event loop. The encoding and the calls to Kafka run in threads.
    """

    def __init__(
        self, settings: Settings, cluster: Cluster, owned: OwnedPartitions, starts: StartOffsets
    ) -> None:
        self.metadata = ClusterMetadata()
        """What the cluster said at the last snapshot."""
        self.on_progress: Callable[[], None] = lambda: None
        """Called from a thread, again and again, while a long snapshot makes progress."""
        self._settings, self._cluster = settings, cluster
        self._owned, self._starts = owned, starts

    async def take(self, topics: Collection[str], *, whole_cluster: bool) -> None:
        """Takes one snapshot, and asks the cluster about `topics`. Raises UnreachableError.

        With `whole_cluster` it also asks for other workers' offsets, for the leader's lag.
        """
        states = list(self._owned.states.values())
        encoded = await _encode(states, self.on_progress)
        await self._owned.flush()
        # The cluster is asked after the capture. If a topic still has the same id then, no record
        # in the capture came from a new topic of that name.
        wanted = self._with_changelogs(states)
        changelogs = set(map(self._settings.changelog_topic, topics))
        whole = set(topics) - changelogs if whole_cluster else set()
        metadata = self.metadata = await in_thread(
            self._cluster.fetch_metadata, topics, wanted, whole
        )
        for state in states:
            if self._owned.states.get(state.id) is not state:
                continue  # it has been revoked, and its unwritten events have been dropped
            if self._is_same_topic(state, metadata.incarnations.get(state.id.topic)):
                state.keep(pair for pair in encoded[state.id] if self._owned.may_store(pair[1]))
            elif state.incarnation is not None:
                continue  # the cluster does not say just now
            if state.changelog_read and state.id in metadata.offsets:
                await self._read_on(state, metadata)

    def is_unsettled(self) -> bool:
        """Whether some partition is about to open, or has yet to make its first checkpoints."""
        return any(
            state.checkpointed is None
            and (state.incarnation is not None or _age(state) < 2 * DATABASE_PATIENCE)
            for state in self._owned.states.values()
        )

    def _with_changelogs(self, states: list[PartitionState]) -> set[Partition]:
        changelog = self._settings.changelog_topic
        ids = {state.id for state in states}
        return ids | {Partition(changelog(topic), index) for topic, index in ids}

    def _is_same_topic(self, state: PartitionState, incarnation: str | None) -> bool:
        """Whether the topic is surely the one being read. If it is a new one, the shards retire."""
        if state.incarnation is None or incarnation is None:
            return True  # nothing is being read, or there is no successor to mistake it for
        (was_in, was), (is_in, now) = (i.rsplit(":", 1) for i in (state.incarnation, incarnation))
        if was_in == is_in and (was == now or not was):
            return True
        if was_in != is_in or now:
            log.info("%s has been made anew; its earlier counts stay", state.id)
            state.retire()
        return False

    async def _read_on(self, state: PartitionState, metadata: ClusterMetadata) -> None:
        """Opens the partition, and skips what retention removed and no store has counted."""
        was_readable, lost, first = state.readable, 0, metadata.offsets[state.id].start
        if state.incarnation is None and not await self._open(state, metadata):
            return
        state.gap_seen_at = (
            (state.gap_seen_at or time.monotonic()) if state.offset < first else None
        )
        state.gap = state.offset < first and not state.database_read
        if state.offset < first and state.database_read:
            state.gap_seen_at = None
            lost = first - state.offset
            log.warning("retention removed %d offsets of %s before they were read", lost, state.id)
            for shard in state.reading():
                shard.pass_gap(first, time.time())
        if lost or not was_readable:
            self._owned.follow(state)

    async def _open(self, state: PartitionState, metadata: ClusterMetadata) -> bool:
        if _age(state) < DATABASE_PATIENCE and not state.database_read:
            return False
        incarnation, first = metadata.incarnations[state.id.topic], metadata.offsets[state.id].start
        if not all(self._starts.allows(sketch, state, metadata) for sketch in state.sketches):
            return False
        try:
            chosen = {name: await self._start(name, state, incarnation) for name in state.sketches}
        except KeyError:
            return False
        starts: dict[ShardId, int] = {}
        for sketch, start in chosen.items():
            if (id := state.shard_id(sketch, incarnation)) is None:
                return False
            # A new shard starts at the first record. One whose checkpoint was damaged starts at 0,
            # so that the records which retention has removed since are tallied as lost.
            starts[id] = (0 if id in state.damaged else first) if start is None else start
            if id not in state.shards and first > (start or 0) and not state.database_read:
                return False
        new = starts.keys() - state.shards.keys()
        state.open(incarnation, starts)
        for shard in state.reading():
            sketch, start = shard.id.sketch, chosen[shard.id.sketch]
            if start is not None and start > first:
                # A sketch that returns to a cluster skips what was mirrored there meanwhile. It
                # has counted those records on the other cluster, so they are not tallied as lost.
                shard.position = shard.position.past_gap(start)
            is_replay = state.id.topic == self._settings.replay_topic(sketch)
            is_counted_elsewhere = is_replay or self._starts.has_moved(sketch)
            if shard.id in new and shard.position.offset and not is_counted_elsewhere:
                shard.begin_late(time.time(), at_end=start is not None)
        self._owned.on_opened(state, metadata)
        return True

    async def _start(self, sketch: str, state: PartitionState, incarnation: str) -> int | None:
        if state.shard_id(sketch, incarnation) in state.shards and not self._starts.has_moved(
            sketch
        ):
            return None  # it has begun
        if self._starts.is_timed(sketch, state.id, incarnation):
            return await in_thread(self._starts.offset, sketch, state.id, incarnation)
        return self._starts.offset(sketch, state.id, incarnation)


async def _encode(
    states: list[PartitionState], on_progress: Callable[[], None]
) -> dict[Partition, list[tuple[Shard, Checkpoint]]]:
    """The new checkpoints, which a thread encodes.

    The thread gets many small captures at once, but a whole base alone, to bound the memory.
    """
    fresh: dict[Partition, list[tuple[Shard, Checkpoint]]] = {state.id: [] for state in states}
    waiting: list[tuple[PartitionState, Shard, Capture]] = []

    async def encode_waiting() -> None:
        checkpoints = await in_thread(lambda: [c.encode(on_progress) for *_, c in waiting])
        on_progress()
        for (state, shard, _), checkpoint in zip(waiting, checkpoints, strict=True):
            shard.settle()
            fresh[state.id].append((shard, checkpoint))
        waiting.clear()

    for state in states:
        for shard in list(state.shards.values()):
            if capture := shard.capture(time.time(), state.checkpoints.get(shard.id)):
                waiting.append((state, shard, capture))
                if capture.is_large or len(waiting) == _SMALL_CAPTURES:
                    await encode_waiting()
    if waiting:
        await encode_waiting()
    return fresh


def _age(state: PartitionState) -> float:
    return time.monotonic() - state.assigned_at
