"""The two jobs that store checkpoints. Each has its own timer, so neither holds up the other."""

from collections.abc import Callable

from streamproc.kafka.cluster import Survey
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.worker.checkpointing import sql_sync
from streamproc.worker.checkpointing.slots import checkpointed
from streamproc.worker.consuming.consumer import Consumer


async def save_in_sql(
    store: CheckpointStore, consumer: Consumer, on_first_read: Callable[[], None]
) -> None:
    """Takes what SQL has that is better, and writes what it lacks."""
    slots = list(consumer.ingest.slots.values())
    unread = not all(slot.database_read for slot in slots)
    stored = await sql_sync.adopt(store, slots, consumer.ingest.follow)
    if unread:
        on_first_read()
    offsets = checkpointed(consumer.ingest)
    await sql_sync.save(store, slots, stored)
    consumer.stored = offsets


async def save_in_changelog(
    consumer: Consumer, survey: Survey, is_database_away: Callable[[], bool]
) -> None:
    """Writes what the changelog lacks. While the database is away, that counts as stored."""
    offsets, changelog = checkpointed(consumer.ingest), consumer.changelog
    await changelog.write(list(consumer.ingest.slots.values()), survey)
    if is_database_away():
        held = (id for id in offsets if changelog.partition_of(id) in consumer.assigned)
        consumer.stored = {id: offsets[id] for id in held}
