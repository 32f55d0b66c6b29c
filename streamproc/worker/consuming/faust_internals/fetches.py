"""Turns aiokafka's responses into whole fetches.

Faust spends about 100 µs on an event, so an agent or a table here gets a whole fetch as one event.
A fetch says which offsets it stands for, which tells a dropped batch from the honest holes that
compaction and transactions leave.
"""

import asyncio
from collections.abc import Iterator
from typing import Any, NamedTuple

from aiokafka.structs import ConsumerRecord

from streamproc.errors import InputError
from streamproc.kafka.batches import DamagedBatchError, decode
from streamproc.records.columns import Records
from streamproc.shards.partition import Partition

_DAMAGE_SECONDS = 2
"""How long a partition rests before a damaged batch is asked for again."""


class Fetch(NamedTuple):
    """All the records of a partition from offset `start` up to `end`."""

    partition: Partition
    start: int
    end: int
    highwater: int
    """The end of the partition, or the start of its first open transaction."""
    asked_at: float
    """When the request left, on the monotonic clock."""
    records: Records
    damage: str | None = None
    """Why nothing can be read at `start`, which is then `end` too. Such a fetch is repeated."""


class RawBatches:
    """Stands in for aiokafka's MemoryRecords, which does not give its bytes back."""

    def __init__(self, data: bytes | memoryview | None) -> None:
        self.data = data or b""

    def size_in_bytes(self) -> int:
        return len(self.data)

    def has_next(self) -> bool:
        """Whether the first batch is whole."""
        return len(self.data) >= max(12, 12 + int.from_bytes(self.data[8:12], signed=True))


class Unpacked:
    """Stands in for aiokafka's PartitionRecords, the iterator over one partition's response."""

    def __init__(self, tp: Any, batches: RawBatches, aborted: Any, offset: int, *_: object) -> None:
        self.next_fetch_offset = offset
        self.asked_at = 0.0
        self._partition = Partition(*tp)
        self._batches, self._aborted = batches, aborted or ()
        self._events: Iterator[Any] | None = None

    @property
    def is_new(self) -> bool:
        return self._events is None

    @property
    def nbytes(self) -> int:
        return self._batches.size_in_bytes()

    def open(self, state: Any, asked_at: float, *, changelog: bool) -> None:
        """Takes what the response said of the partition, from aiokafka's `state` of it."""
        self.asked_at = asked_at
        highwater = max(state.lso or 0, 0) or state.highwater
        self._events = (
            # Faust's recovery waits for the last offset, even if compaction has removed it. From
            # an agent, which may seek back, Faust would keep any offset below one that it has seen.
            _event(fetch, fetch.end - 1 if changelog else 0)
            for fetch in self._fetches(state, highwater, changelog)
        )

    def detach(self) -> None:
        """Copies its batches, so that while they wait they do not keep their whole response."""
        self._batches.data = bytes(self._batches.data)

    def __iter__(self) -> Iterator[Any]:
        assert self._events is not None
        return self._events

    def _fetches(self, state: Any, highwater: int, changelog: bool) -> Iterator[Fetch]:
        partition, start, asked_at = self._partition, self.next_fetch_offset, self.asked_at
        try:
            for records, end in decode(self._batches.data, start, self._aborted):
                self.next_fetch_offset = end
                yield Fetch(partition, start, end, highwater, asked_at, records)
                start = end
        except DamagedBatchError as error:
            damage = (
                f"cannot read {partition} at offset {start}, where a batch is damaged ({error}); "
                "move its leader to a sound replica, or give up the batch and all before it "
                "with kafka-delete-records"
            )
            if changelog:
                raise InputError(damage) from None
            state.pause()  # this partition alone, and it is not passed: a replica may have it whole
            asyncio.get_running_loop().call_later(_DAMAGE_SECONDS, state.resume)
            yield Fetch(partition, start, start, highwater, asked_at, Records.of([]), damage)


def _event(fetch: Fetch, offset: int) -> Any:
    return ConsumerRecord(*fetch.partition, offset, 0, 0, b"", fetch, None, 0, 0, ())
