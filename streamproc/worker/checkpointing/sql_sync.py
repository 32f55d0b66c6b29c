"""Squares a worker's checkpoints with those in SQL: the better of each pair ends up in both."""

import logging
import time
from collections.abc import Callable, Collection

from streamproc.shards.checkpoint import Manifest, ShardId
from streamproc.shards.parts import DamagedError
from streamproc.shards.slot import Partition, Slot
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.worker.timer import in_thread

log = logging.getLogger(__name__)

Stored = dict[ShardId, Manifest | None]


async def adopt(
    store: CheckpointStore, slots: Collection[Slot], on_taken: Callable[[Slot], None]
) -> Stored:
    """Offers the slots what SQL has that is better. Returns the manifests of what it has."""
    by_id, asked_at = {slot.id: slot for slot in slots}, time.monotonic()
    stored = await in_thread(store.of_slots, by_id) if slots else {}
    for shard, manifest in stored.items():
        slot = by_id[Partition(shard.topic, shard.partition)]
        if shard.sketch not in slot.sketches:
            continue
        try:
            if manifest is None:
                raise DamagedError("it fails its checksum")
            if slot.would_take(manifest):
                slot.offer(await in_thread(store.load, shard))
                on_taken(slot)
            elif not slot.database_read:
                await in_thread(store.load, shard)  # an idle shard's copy is checked nowhere else
        except DamagedError as error:
            stored[shard] = None
            if shard not in slot.damaged:
                log.warning("passing over the checkpoint of %s in SQL: %s", shard, error)
            slot.damaged.add(shard)
    for slot in slots:
        slot.database_asked_at = asked_at
    return stored


async def save(store: CheckpointStore, slots: Collection[Slot], stored: Stored) -> None:
    lacking = [
        checkpoint
        for slot in slots
        for shard, checkpoint in slot.checkpoints.items()
        if stored.get(shard) != checkpoint.manifest
    ]
    if lacking:
        await in_thread(store.save, lacking)
