"""Checkpoints in the Faust tables and their changelogs."""

import logging
import uuid
from collections import defaultdict
from collections.abc import Collection, Mapping, MutableMapping
from dataclasses import dataclass, field
from typing import Any

from streamproc.errors import UnreachableError
from streamproc.kafka.cluster import ClusterMetadata
from streamproc.kafka.producer import Record, RecordProducer
from streamproc.settings import Settings
from streamproc.shards.checkpoint import Checkpoint, ShardId
from streamproc.shards.chunks import MANIFEST, Chunk, ChunkKey, join, manifest_part, split
from streamproc.shards.partition import Partition, PartitionState
from streamproc.shards.parts import DamagedError
from streamproc.worker.timer import in_thread

log = logging.getLogger(__name__)

ChangelogTable = MutableMapping[Any, Any]

_BATCH_BYTES = 2**23
"""After a rebalance every checkpoint is written whole, which may not fit one send's timeout."""


@dataclass
class _WriterSession:
    """What this worker has written for one partition since it last got that partition.

    Its first checkpoint of each shard is written whole, so none depends on an earlier owner's.
    """

    incarnation: str
    since: int
    """No record of this writer's lies below this offset."""
    writer: str = field(default_factory=lambda: uuid.uuid4().hex[:12])
    written: dict[ShardId, Checkpoint] = field(default_factory=dict)


@dataclass
class _Update:
    """What replaces one shard's records."""

    changelog: Partition
    table: ChangelogTable
    session: _WriterSession
    checkpoint: Checkpoint
    new: dict[ChunkKey, Chunk]
    stale: set[ChunkKey]


class Changelog:
    """The copy of this worker's checkpoints that Kafka keeps, beside the one in SQL.

    A rebalance calls `pause` and then `restore`, and a timer calls `write` after each snapshot.
    All run on the event loop; `write` waits for the broker in a thread.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._producer = RecordProducer(settings, allow_auto_create_topics=False)
        self._tables: Mapping[str, ChangelogTable] = {}
        self._assigned: Collection[Partition] = ()
        self._sessions: dict[Partition, _WriterSession] = {}
        self._keys: dict[ShardId, set[ChunkKey]] = defaultdict(set)

    def partition_of(self, state: Partition) -> Partition:
        return Partition(self._settings.changelog_topic(state.topic), state.partition)

    def pause(self) -> None:
        self._assigned = ()

    def restore(
        self,
        tables: Mapping[str, ChangelogTable],
        states: Mapping[Partition, PartitionState],
        assigned: Collection[Partition],
    ) -> None:
        """Offers each partition the checkpoints that Faust has recovered. Writing starts afresh."""
        self._tables, self._assigned, self._sessions = tables, assigned, {}
        self._keys = defaultdict(set)
        for shard, records in self._recovered(states).items():
            self._keys[shard] = set(records)
            state = states[Partition(shard.topic, shard.partition)]
            for found in join(records):
                if isinstance(found, DamagedError):
                    log.warning(
                        "passing over a checkpoint of %s in the changelog: %s", shard, found
                    )
                    state.damaged.add(shard)
                elif found.manifest.shard == shard:
                    state.offer(found)
        for state in states.values():
            state.changelog_read = True

    async def write(self, states: Collection[PartitionState], metadata: ClusterMetadata) -> None:
        """Writes what the changelog lacks. Raises UnreachableError if some of it is not taken."""
        updates = [update for state in states for update in self._updates(state, metadata)]
        sessions, cause = self._sessions, None
        for batch in _batches(updates):
            written, failure = await self._write(batch)
            cause = cause or failure
            if not written or self._sessions is not sessions:
                break
        if cause:
            await in_thread(self._producer.close)
            raise UnreachableError(
                f"cannot write to the changelog {cause}, so checkpoints go to SQL alone; "
                "check the broker, and that this worker may write there"
            )

    def close(self) -> None:
        self._producer.close()

    def _recovered(
        self, states: Mapping[Partition, PartitionState]
    ) -> dict[ShardId, dict[ChunkKey, Chunk]]:
        shards: dict[ShardId, dict[ChunkKey, Chunk]] = defaultdict(dict)
        for topic, table in self._tables.items():
            for name, value in list(table.items()):
                key = ChunkKey.parse(name)
                state = states.get(Partition(topic, key.partition)) if key else None
                if key and state and key.sketch in state.sketches and value is not None:
                    shards[key.shard(topic)][key] = value
                else:
                    del table[name]
        return shards

    def _updates(self, state: PartitionState, metadata: ClusterMetadata) -> list[_Update]:
        changelog = self.partition_of(state.id)
        offsets = metadata.offsets.get(changelog)
        if changelog not in self._assigned or offsets is None:
            return []
        incarnation = metadata.incarnations[changelog.topic]
        session = self._sessions.get(state.id)
        if not session or session.incarnation != incarnation or offsets.start > session.since:
            session = self._sessions[state.id] = _WriterSession(incarnation, offsets.stop)
        updates = []
        for shard, checkpoint in state.checkpoints.items():
            if session.written.get(shard) is not checkpoint:
                table, changes = self._tables[state.id.topic], self._changes(session, checkpoint)
                updates.append(_Update(changelog, table, session, checkpoint, *changes))
        return updates

    def _changes(
        self, session: _WriterSession, checkpoint: Checkpoint
    ) -> tuple[dict[ChunkKey, Chunk], set[ChunkKey]]:
        """The records to send, and the keys that they outdate."""
        shard, parts, writer = checkpoint.manifest.shard, checkpoint.parts, session.writer
        last, manifest = session.written.get(shard), manifest_part(checkpoint)
        if last is None:
            new = split(shard, writer, {**parts, **manifest})
            return new, self._keys[shard] - new.keys()
        added, dropped = {}, {}
        if parts is not last.parts:
            added = {name: part for name, part in parts.items() if last.parts.get(name) != part}
            dropped = {name: part for name, part in last.parts.items() if parts.get(name) != part}
        new = split(shard, writer, added | manifest)
        return new, split(shard, writer, dropped | manifest_part(last)).keys() - new.keys()

    async def _write(self, updates: list[_Update]) -> tuple[list[_Update], str | None]:
        """Parts, then manifests, then tombstones: at every moment one checkpoint is whole."""
        updates, failure = await self._send(updates, "parts")
        updates, later = await self._send(updates, "manifest")
        updates, last = await self._send(updates, "tombstones")
        for update in updates:
            update.session.written[update.checkpoint.manifest.shard] = update.checkpoint
        return updates, failure or later or last

    async def _send(self, updates: list[_Update], stage: str) -> tuple[list[_Update], str | None]:
        """Returns the updates whose records of this stage were all acknowledged, and any cause."""
        entries = [(u, key, value) for u in updates for key, value in _entries(u, stage).items()]
        for update, key, value in entries:
            # The key is noted first, since a record may arrive though its acknowledgement does not.
            if value is not None:
                self._keys[update.checkpoint.manifest.shard].add(key)
        errors = await in_thread(self._deliver, entries) if entries else []
        failed, cause = set(), None
        for (update, key, value), error in zip(entries, errors, strict=True):
            if error:
                failed.add(id(update))
                update.session.written.pop(update.checkpoint.manifest.shard, None)
                cause = f"{update.changelog.topic} ({error.name()})"
            elif value is None:
                self._keys[update.checkpoint.manifest.shard].discard(key)
                update.table.pop(bytes(key), None)
            else:
                update.table[bytes(key)] = value
        return [update for update in updates if id(update) not in failed], cause

    def _deliver(self, entries: list[tuple[_Update, ChunkKey, Chunk | None]]) -> list[Any]:
        """Sends a few megabytes at a time, since one checkpoint may have hundreds."""
        errors: list[Any] = []
        records, size = [], 0
        for number, (update, key, chunk) in enumerate(entries, 1):
            value = None if chunk is None else bytes(chunk)
            records.append(Record(update.changelog.topic, bytes(key), value, key.partition))
            size += len(value or b"")
            if size >= _BATCH_BYTES or number == len(entries):
                errors += self._producer.deliver(records)
                records, size = [], 0
                if error := next(filter(None, errors), None):
                    return errors + [error] * (len(entries) - number)
        return errors


def _batches(updates: list[_Update]) -> list[list[_Update]]:
    batches: list[list[_Update]] = []
    size = _BATCH_BYTES
    for update in updates:
        if size >= _BATCH_BYTES:
            batches.append([])
            size = 0
        batches[-1].append(update)
        size += sum(chunk.size for chunk in update.new.values())
    return batches


def _entries(update: _Update, stage: str) -> Mapping[ChunkKey, Chunk | None]:
    if stage == "tombstones":
        # Manifests first, so that no reader finds one without its parts.
        return dict.fromkeys(sorted(update.stale, key=lambda key: key.part != MANIFEST))
    return {k: v for k, v in update.new.items() if (k.part == MANIFEST) == (stage == "manifest")}
