"""Drops a sketch from both stores, so that it can be counted again."""

from collections.abc import Collection
from contextlib import closing

from confluent_kafka import OFFSET_BEGINNING

from streamproc.errors import StreamprocError, UnreachableError
from streamproc.kafka.cluster import Cluster
from streamproc.kafka.config import check_broker
from streamproc.kafka.embedded import is_embedded
from streamproc.kafka.producer import Record, RecordProducer
from streamproc.kafka.reading import read
from streamproc.settings import Settings
from streamproc.shards.checkpoint import ShardId
from streamproc.shards.chunks import ChunkKey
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
        dropped = (
            0
            if gone and "broker" not in settings.given
            else _tombstone(settings, name, shards or ())
        )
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


def _changelogs(settings: Settings, known: set[str], existing: Collection[str]) -> dict[str, str]:
    """The topic of each changelog whose name could be this app's."""
    prefix, suffix = settings.changelog_topic("\0").split("\0")
    named = (t for t in existing if t.startswith(prefix) and t.endswith(suffix))
    topics = {*known, *(t.removeprefix(prefix).removesuffix(suffix) for t in named)}
    found = {settings.changelog_topic(t): t for t in sorted(topics, key=known.__contains__)}
    return {changelog: topic for changelog, topic in found.items() if changelog in existing}


def _is_ours_alone(
    settings: Settings, topic: str, known: set[str], existing: Collection[str]
) -> bool:
    """The app `shop` on the topic `eu.words` has the changelog of `shop.eu` on `words`."""
    words = f"{settings.app_id}.{topic}".split(".")
    readings = ((".".join(words[:i]), ".".join(words[i:])) for i in range(1, len(words)))
    return (topic in known or "." not in topic) and not any(
        app != settings.app_id and f"{app}.queries" in existing and source in existing
        for app, source in readings
    )


def _tombstone(settings: Settings, name: str, shards: Collection[ShardId]) -> int:
    """In every changelog of the app, since the sketch's topics may have changed too.

    Where a changelog may be another app's, a checkpoint is ours if it names our topic's id.
    """
    existing = check_broker(settings).topics
    known = {*settings.counted_topics(existing), *(shard.topic for shard in shards)}
    if not (sources := _changelogs(settings, known, existing)):
        return 0
    with closing(Cluster(settings)) as cluster:
        metadata = cluster.fetch_metadata(existing.keys() & {*sources, *sources.values()}, ())
    ours = {*metadata.incarnations.items(), *((shard.topic, shard.incarnation) for shard in shards)}
    alone = {t for t in sources.values() if _is_ours_alone(settings, t, known, existing)}
    starts = {p: OFFSET_BEGINNING for changelog in sources for p in metadata.partitions(changelog)}
    live: dict[tuple[str, int, bytes], bool] = {}
    for record in read(settings, starts):
        key, topic = ChunkKey.parse(record.key), sources[record.topic]
        if key and key.sketch == name and (topic in alone or (topic, key.incarnation) in ours):
            live[record.topic, key.partition, bytes(key)] = record.value is not None
    producer = RecordProducer(settings, allow_auto_create_topics=False)
    tombstones = [Record(t, key, None, index) for (t, index, key), there in live.items() if there]
    error = next(filter(None, producer.deliver(tombstones)), None)
    producer.close()
    if error:
        raise UnreachableError(
            f"cannot drop {name!r} from the changelog ({error.name()}); check the broker and "
            "this login's right to write there, and run the reset again"
        )
    return len(tombstones)
