"""What checkpointing needs of the part that consumes."""

from collections.abc import Mapping
from typing import Protocol

from streamproc.shards.slot import Partition, Slot


class Slots(Protocol):
    """The slots that a worker owns now."""

    @property
    def slots(self) -> Mapping[Partition, Slot]: ...

    def follow(self, slot: Slot) -> None:
        """Moves the consumer to the slot's offset."""


def checkpointed(owned: Slots) -> dict[Partition, int]:
    """For each slot that has its checkpoints, the offset below which they hold everything."""
    offsets = {id: slot.checkpointed for id, slot in owned.slots.items()}
    return {id: offset for id, offset in offsets.items() if offset is not None}
