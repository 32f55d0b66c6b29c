"""Compares a worker's checkpoints with those in SQL. The better of each pair ends up in both."""

import logging
import time
from collections.abc import Callable, Collection

from streamproc.shards.checkpoint import Manifest, ShardId
from streamproc.shards.parts import DamagedError
from streamproc.shards.slot import Partition, Slot
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.worker.timer import in_thread

log = logging.getLogger(__name__)

_AT_ONCE = 16

Stored = dict[ShardId, Manifest | None]


async def adopt(
    store: CheckpointStore, slots: Collection[Slot], on_taken: Callable[[Slot], None]
) -> Stored:
    """Replaces each shard that SQL has a better checkpoint of. Returns all of SQL's manifests."""
    by_id, asked_at = {slot.id: slot for slot in slots}, time.monotonic()
    stored = await in_thread(store.of_slots, by_id) if slots else {}
    owners = {id: by_id[Partition(id.topic, id.partition)] for id in stored}
    wanted = []
    for id, manifest in stored.items():
        if id.sketch not in owners[id].sketches:
            continue
        if manifest is None:
            _pass_over(owners[id], id, "it fails its checksum")
        # The first reading loads every checkpoint, since nothing else verifies an idle shard's.
        elif owners[id].would_take(manifest) or not owners[id].database_read:
            wanted.append(id)
    for first in range(0, len(wanted), _AT_ONCE):
        loaded = await in_thread(store.load_all, wanted[first : first + _AT_ONCE])
        for id, found in loaded.items():
            if isinstance(found, DamagedError):
                stored[id] = None
                _pass_over(owners[id], id, found)
            elif owners[id].would_take(found.manifest):
                owners[id].offer(found)
                on_taken(owners[id])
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


def _pass_over(slot: Slot, shard: ShardId, cause: object) -> None:
    if shard not in slot.damaged:
        log.warning("passing over the checkpoint of %s in SQL: %s", shard, cause)
    slot.damaged.add(shard)
