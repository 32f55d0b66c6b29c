"""Drops a sketch from both stores, so that it can be counted again."""

from collections.abc import Collection

from confluent_kafka import OFFSET_BEGINNING

from streamproc.errors import StreamprocError, UnreachableError
from streamproc.kafka.config import check_broker
from streamproc.kafka.embedded import is_embedded
from streamproc.kafka.outbox import Outbox, Record
from streamproc.kafka.reading import read
from streamproc.settings import Settings
from streamproc.shards.checkpoint import ShardId
from streamproc.shards.chunks import ChunkKey
from streamproc.shards.slot import Partition
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.storage.database import Database
from streamproc.storage.registry import Registry
from streamproc.views.status import alive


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
    starts = {
        Partition(topic, index): OFFSET_BEGINNING
        for topic, described in check_broker(settings).topics.items()
        if topic.startswith(prefix) and topic.endswith(suffix)
        for index in described.partitions
    }
    live: dict[tuple[str, int, bytes], bool] = {}
    for record in read(settings, starts):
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
