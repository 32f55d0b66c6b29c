"""What checkpointing needs of the part that consumes."""

from collections.abc import Mapping
from typing import Protocol

from streamproc.kafka.cluster import Survey
from streamproc.shards.checkpoint import Checkpoint
from streamproc.shards.slot import Partition, Slot


class Slots(Protocol):
    """The slots that a worker owns now."""

    @property
    def slots(self) -> Mapping[Partition, Slot]: ...

    def follow(self, slot: Slot) -> None:
        """Moves the consumer to the slot's offset."""

    def on_opened(self, slot: Slot, survey: Survey) -> None: ...

    async def flush(self) -> None:
        """Gives the events that have been enriched a moment to be written."""

    def may_store(self, checkpoint: Checkpoint) -> bool:
        """False for a checkpoint that is ahead of an enrichment's output."""


def checkpointed(owned: Slots) -> dict[Partition, int]:
    """For each slot that has its checkpoints, the offset below which they hold everything."""
    offsets = {id: slot.checkpointed for id, slot in owned.slots.items()}
    return {id: offset for id, offset in offsets.items() if offset is not None}
