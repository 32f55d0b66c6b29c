"""Compares a worker's checkpoints with those in SQL. The better of each pair ends up in both."""

import logging
import time
from collections.abc import Callable, Collection

from streamproc.shards.checkpoint import Manifest, ShardId
from streamproc.shards.partition import Partition, PartitionState
from streamproc.shards.parts import DamagedError
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.worker.timer import in_thread

log = logging.getLogger(__name__)

_AT_ONCE = 16

Stored = dict[ShardId, Manifest | None]


async def adopt(
    store: CheckpointStore,
    states: Collection[PartitionState],
    on_taken: Callable[[PartitionState], None],
) -> Stored:
    """Replaces each shard that SQL has a better checkpoint of. Returns all of SQL's manifests."""
    by_id, asked_at = {state.id: state for state in states}, time.monotonic()
    stored = await in_thread(store.of_partitions, by_id) if states else {}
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
    for state in states:
        state.database_asked_at = asked_at
    return stored


async def save(store: CheckpointStore, states: Collection[PartitionState], stored: Stored) -> None:
    lacking = [
        checkpoint
        for state in states
        for shard, checkpoint in state.checkpoints.items()
        if stored.get(shard) != checkpoint.manifest
    ]
    if lacking:
        await in_thread(store.save, lacking)


def _pass_over(state: PartitionState, shard: ShardId, cause: object) -> None:
    if shard not in state.damaged:
        log.warning("passing over the checkpoint of %s in SQL: %s", shard, cause)
    state.damaged.add(shard)
