"""Sends a sketch's dead letters back, so that each counts once.

They go to a topic that only that sketch reads. That topic is also the record of what has been
sent, so a second run, or one after a crash, sends only the rest.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing
from datetime import datetime
from itertools import islice
from typing import NamedTuple

from confluent_kafka import OFFSET_BEGINNING

from streamproc.admin.pending_replay import StoredDeadLetter, cluster_of, find_pending, first_offset
from streamproc.admin.reports import existing_database
from streamproc.errors import SettingsError, StreamprocError, UnreachableError
from streamproc.kafka import topics
from streamproc.kafka.cluster import Cluster, ClusterMetadata
from streamproc.kafka.config import check_broker
from streamproc.kafka.dead_letters import DeadLetter, replay_of, replayed_origin
from streamproc.kafka.producer import Record, RecordProducer
from streamproc.kafka.reading import Stored, read
from streamproc.settings import Settings
from streamproc.shards.checkpoint import Manifest, ShardId
from streamproc.shards.partition import Partition
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.storage.registry import Registry, start_key

_AT_ONCE = 2000
_CREATION_SECONDS = 30


class Replayed(NamedTuple):
    """Numbers of records."""

    sent: int
    before: int
    """Sent by an earlier run."""
    early: int
    """Left for a later run, as no checkpoint has passed them yet."""
    truncated: int
    """Left for good: their dead letters are not whole, or point to records that are gone."""


def replay_sketch(
    settings: Settings, name: str, *, since: datetime | None = None, dry_run: bool = False
) -> Replayed:
    """`since` leaves out the letters that were written earlier."""
    with closing(Cluster(settings)) as cluster:
        return _Replay(settings, name, cluster).run(since, dry_run)


class _Replay:
    """One run, against the checkpoints as they were stored at its start."""

    def __init__(self, settings: Settings, name: str, cluster: Cluster) -> None:
        self._settings, self._name, self._cluster = settings, name, cluster
        self._target = Partition(settings.replay_topic(name), 0)
        self._starts, self._shards = _stored(settings, name)
        check_broker(settings)

    def run(self, since: datetime | None, dry_run: bool) -> Replayed:
        posted = sorted(self._posted())
        sources = {one.letter.shard.topic for one in posted}
        topics = {*sources, self._target.topic}
        metadata = self._cluster.fetch_metadata(topics, whole=topics)
        pending = find_pending(posted, self._shards, metadata.incarnations, self._target.topic)
        earliest = since.timestamp() * 1000 if since else 0
        letters = [one for one in pending.letters if one.timestamp >= earliest]
        whole = [one for one in letters if _can_be_had(one.letter, metadata)]
        unsent = whole
        if whole and not dry_run and self._target.topic not in metadata.sizes:
            metadata = self._create_topic()
        if whole and self._target.topic in metadata.sizes:
            sent = self._sent(metadata)
            unsent = [one for one in whole if one.letter.origin not in sent]
        if unsent and since is None:
            self._require_memory(metadata, unsent)
        sending = len(unsent)
        if unsent and not dry_run:
            sending = self._send(unsent, self._offsets(metadata).stop)
        before = len(whole) - len(unsent)
        return Replayed(sending, before, pending.early, len(letters) - before - sending)

    def _dead_letters(self) -> Iterator[Stored]:
        topic = self._settings.dead_letter_topic
        metadata = self._cluster.fetch_metadata([topic], whole=[topic])
        if not (partitions := metadata.partitions(topic)):
            raise UnreachableError(
                f"Kafka at {self._settings.broker} has no topic {topic!r} that this login may "
                "read; check broker, app_id and its rights"
            )
        starts = {p: OFFSET_BEGINNING for p in partitions if metadata.offsets.get(p, True)}
        return read(
            self._settings, starts, {p: found.stop for p, found in metadata.offsets.items()}
        )

    def _posted(self) -> Iterator[StoredDeadLetter]:
        ids: dict[ShardId, ShardId] = {}  # so that a million letters share a few
        for record in self._dead_letters():
            for letter in DeadLetter.parse(record):
                if letter.shard.sketch == self._name:
                    letter = letter._replace(shard=ids.setdefault(letter.shard, letter.shard))
                    yield StoredDeadLetter(
                        record.timestamp, record.partition, record.offset, letter
                    )

    def _create_topic(self) -> ClusterMetadata:
        topic = self._target.topic
        if self._cluster.fetch_metadata([topic], ()).can_administer:
            if refusal := topics.create(self._cluster, topic, 1, topics.REPLAY):
                raise UnreachableError(
                    f"cannot create {topic} ({refusal.str()}); create it with one partition and "
                    "retention.ms = -1, or grant this login Create"
                )
        else:  # the embedded broker makes a topic when a producer asks for it
            with closing(RecordProducer(self._settings)) as producer:
                producer.open().list_topics(topic, timeout=_CREATION_SECONDS)
        deadline = time.monotonic() + _CREATION_SECONDS
        while (
            self._target
            not in (metadata := self._cluster.fetch_metadata([topic], whole=[topic])).offsets
        ):
            if time.monotonic() > deadline:
                raise UnreachableError(f"{topic} has no leader yet; run the replay again")
            time.sleep(0.1)
        return metadata

    def _offsets(self, metadata: ClusterMetadata) -> range:
        if self._target not in metadata.offsets:
            raise UnreachableError(f"{self._target.topic} has no leader; run the replay again")
        return metadata.offsets[self._target]

    def _first(self, metadata: ClusterMetadata) -> int:
        """Where the sketch began in its replay topic. What lies before is from before a reset."""
        incarnation = metadata.incarnations[self._target.topic]
        if manifest := self._shards.get(ShardId(self._name, *self._target, incarnation)):
            return first_offset(manifest)
        return self._starts.get(start_key(*self._target, incarnation), 0)

    def _sent(self, metadata: ClusterMetadata) -> set[str | None]:
        offsets = self._offsets(metadata)
        start = max(offsets.start, self._first(metadata))
        if start >= offsets.stop:
            return set()
        records = read(self._settings, {self._target: start}, {self._target: offsets.stop})
        return set(map(replayed_origin, records))

    def _require_memory(self, metadata: ClusterMetadata, unsent: list[StoredDeadLetter]) -> None:
        """Refuses to guess where the replay topic has lost records that may have been these."""
        topic, here = self._target.topic, metadata.cluster_id
        present = metadata.incarnations.get(topic)
        gone = {
            cluster_of(s) for s in self._shards if s.topic == topic and s.incarnation != present
        }
        is_cut = present is not None and self._offsets(metadata).start > self._first(metadata)
        have_moved = gone and any(cluster_of(one.letter.shard) != here for one in unsent)
        if is_cut or here in gone or have_moved:
            raise StreamprocError(
                f"{topic} has lost records, so some dead letters may have been replayed already; "
                "give --since the time of the last replay, to send only later ones"
            )

    def _originals(self, unsent: list[StoredDeadLetter]) -> Iterator[tuple[DeadLetter, Stored]]:
        """Each letter with its copy, or else with the record that it points to."""
        copies = {(one.partition, one.offset): one.letter for one in unsent if one.letter.is_copied}
        for record in self._dead_letters() if copies else ():
            if letter := copies.get((record.partition, record.offset)):
                yield letter, record
        pointed: dict[Partition, dict[int, DeadLetter]] = defaultdict(dict)
        for letter in (one.letter for one in unsent if not one.letter.is_copied):
            pointed[Partition(*letter.shard[1:3])][letter.offset] = letter
        for partition, letters in pointed.items():
            for record in read(self._settings, {partition: min(letters)}, max(letters) + 1):
                if letter := letters.get(record.offset):
                    yield letter, record

    def _send(self, unsent: list[StoredDeadLetter], end: int) -> int:
        """Returns how many it sent. Compaction may have removed a record that was pointed to."""
        sent = 0
        records = (
            replay_of(letter, record, self._target.topic, offset)
            for offset, (letter, record) in enumerate(self._originals(unsent), end)
        )
        # With more in flight, a new partition can lose the first batch (KAFKA-15591).
        producer = RecordProducer(
            self._settings, enable_idempotence=True, max_in_flight=1, linger_ms=5
        )
        with closing(producer):
            while some := list(islice(records, _AT_ONCE)):
                self._deliver(producer, some)
                sent += len(some)
        topics = [self._target.topic]
        reached = self._offsets(self._cluster.fetch_metadata(topics, whole=topics)).stop
        if reached != end + sent:
            raise StreamprocError(
                "another replay was under way; none counts twice, but run the replay again for "
                "those that are left"
            )
        return sent

    def _deliver(self, producer: RecordProducer, records: list[Record]) -> None:
        if error := next(filter(None, producer.deliver(records)), None):
            raise UnreachableError(
                f"cannot write to {self._target.topic} ({error.name()}); check the broker and this "
                "login's right to write there, and run the replay again, which sends only the rest"
            )


def _can_be_had(letter: DeadLetter, metadata: ClusterMetadata) -> bool:
    """Whether the record is whole in its dead letter, or else still in its own topic."""
    if letter.is_copied:
        return letter.is_whole
    _, topic, index, incarnation = letter.shard
    kept = metadata.offsets.get(Partition(topic, index), ())
    return metadata.incarnations.get(topic) == incarnation and letter.offset in kept


def _stored(
    settings: Settings, name: str
) -> tuple[Mapping[str, int], Mapping[ShardId, Manifest | None]]:
    """The offsets at which the sketch was told to start, and its shards."""
    with existing_database(settings) as database:
        sketches = Registry(database).sketches()
        if name not in sketches:
            raise SettingsError(
                f"{settings.safe_database} has no sketch {name!r}; it has "
                f"{', '.join(sorted(sketches)) or 'none'}. After a reset, start the workers first"
            )
        with database.reading() as connection:
            return sketches[name].starts, CheckpointStore(database).of_sketch(connection, name)
