"""Drops a sketch from both stores, so that it can be counted again."""

import time
from collections.abc import Collection, Iterator

from confluent_kafka import Consumer, TopicPartition

from streamproc.errors import StreamprocError, UnreachableError
from streamproc.kafka.config import check_broker, confluent_config
from streamproc.kafka.embedded import is_embedded
from streamproc.kafka.outbox import Outbox, Record
from streamproc.settings import Settings
from streamproc.shards.checkpoint import ShardId
from streamproc.shards.chunks import ChunkKey
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.storage.database import Database
from streamproc.storage.registry import Registry
from streamproc.storage.reports import alive

_SILENCE_SECONDS = 30


def reset_sketch(settings: Settings, name: str) -> None:
    """The changelog goes first: if that fails, SQL is as it was, and it can be tried again."""
    database = Database(settings)
    try:
        shards = None if database.is_blank() else _stored(settings, database, name)
        # The embedded broker of an earlier `streamproc dev` has taken its changelog with it.
        gone = shards and all(is_embedded(shard.incarnation) for shard in shards)
        dropped = 0 if gone and "broker" not in settings.given else _tombstone(settings, name)
        known = [] if shards is None else sorted(Registry(database).sketches())
        if shards is not None:
            Registry(database).drop(name)
    finally:
        database.close()
    if not dropped and name not in known:
        raise StreamprocError(
            f"neither {settings.safe_database} nor the changelog has a sketch {name!r}; "
            f"stored: {', '.join(known) or 'none'}"
        )


def _stored(settings: Settings, database: Database, name: str) -> Collection[ShardId]:
    if running := alive(settings, Registry(database).workers()):
        raise StreamprocError(
            f"workers of {settings.app_id!r} are running and would write {name!r} back: "
            f"{', '.join(worker.id for worker in running)}. Stop them first; one that was killed "
            f"counts as running for {settings.session_timeout:g} s"
        )
    with database.reading() as connection:
        return CheckpointStore(database).of_sketch(connection, name)


def _tombstone(settings: Settings, name: str) -> int:
    """In every changelog of the app, since the sketch's topics may have changed too."""
    prefix, suffix = settings.changelog_topic("\0").split("\0")
    partitions = [
        TopicPartition(topic, index, 0)
        for topic, described in check_broker(settings).topics.items()
        if topic.startswith(prefix) and topic.endswith(suffix)
        for index in described.partitions
    ]
    live: dict[tuple[str, int, bytes], bool] = {}
    for record in _read(settings, partitions):
        key = ChunkKey.parse(record.key)
        if key and key.sketch == name:
            live[record.topic, key.partition, bytes(key)] = record.value is not None
    outbox = Outbox(settings, allow_auto_create_topics=False)
    tombstones = [Record(t, key, None, index) for (t, index, key), there in live.items() if there]
    error = next(filter(None, outbox.deliver(tombstones)), None)
    outbox.close()
    if error:
        raise UnreachableError(
            f"cannot drop {name!r} from the changelog ({error.name()}); check the broker and "
            "this login's right to write there, and run the reset again"
        )
    return len(tombstones)


def _read(settings: Settings, partitions: list[TopicPartition]) -> Iterator[Record]:
    options = {
        "group.id": settings.app_id,  # needed, though it neither joins nor commits
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "auto.offset.reset": "earliest",
        "fetch.wait.max.ms": 50,
    }
    consumer = Consumer(confluent_config(settings) | options)
    unread = {(partition.topic, partition.partition) for partition in partitions}
    try:
        consumer.assign(partitions)
        heard = time.monotonic()
        while unread:
            message = consumer.poll(0.5)
            error = message.error() if message is not None else None
            if message is not None and not error:
                heard = time.monotonic()
                yield Record(message.topic() or "", message.key(), message.value())
            elif message is not None and error and error.name() == "_PARTITION_EOF":
                unread.discard((message.topic() or "", message.partition() or 0))
            elif time.monotonic() - heard > _SILENCE_SECONDS:
                raise UnreachableError(
                    f"cannot read the changelog {min(unread)[0]}; check the broker and this "
                    "login's right to read there, and run the reset again"
                )
    finally:
        consumer.close()
