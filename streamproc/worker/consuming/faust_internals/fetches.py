"""Turns aiokafka's responses into whole fetches.

Faust spends about 100 µs on an event, so an agent or a table here gets a whole fetch as one event.
A fetch says which offsets it stands for, which tells a dropped batch from the honest holes that
compaction and transactions leave.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from aiokafka.structs import ConsumerRecord

from streamproc.shards.slot import Partition

_MOST_RECORDS = 8192
"""A response with more is decoded in pieces: compressed, a megabyte can hold 500,000."""

_RUN_RECORDS = 512  # few enough that decoding them does not keep the GIL from a query
_UNDECODED_OFFSETS = 1000


class Fetch(NamedTuple):
    """All the records of a partition from offset `start` up to `end`."""

    partition: Partition
    start: int
    end: int
    highwater: int
    """The end of the partition, or the start of its first open transaction."""
    asked_at: float
    """When the request left, on the monotonic clock."""
    records: list[Any]
    undecoded: bool = False
    """Whether the records are left out, since a header's name among them is not UTF-8."""


class _Run(NamedTuple):
    """Records that pass through aiokafka's loop as one, which would take 1 µs for each."""

    offset: int
    records: list[Any]


class _InRuns:
    """Stands in for the batches of a response, and for each batch of data among them."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def next_batch(self) -> Any:
        batch = self._real.next_batch()
        return batch if batch.is_control_batch else _InRuns(batch)

    def __iter__(self) -> Iterator[_Run]:
        # `islice` calls `iter` each time, which a batch allows only before its first record.
        records = iter(iter(self._real).__next__, None)
        while run := list(islice(records, _RUN_RECORDS)):
            yield _Run(run[-1].offset, run)


class Unpacked:
    """Stands in for aiokafka's iterator over the records of one response."""

    def __init__(self, records: Any, highwater: int, asked_at: float, changelog: bool) -> None:
        self.next_fetch_offset: int = records.next_fetch_offset
        self._records, self._highwater, self._asked_at = records, highwater, asked_at
        self._changelog = changelog
        self._iterator = self._as_fetches()

    def __iter__(self) -> Iterator[Any]:
        return self._iterator

    def _as_fetches(self) -> Iterator[Any]:
        source, full = self._records, True
        source._records, source._consumer_record = _InRuns(source._records), lambda tp, run: run
        while full:
            start = self.next_fetch_offset
            try:
                records = _gather(source._records_iterator, start)
                end, undecoded = source.next_fetch_offset, False
            except UnicodeDecodeError:
                records, undecoded = [], True
                end = min(source.next_fetch_offset + _UNDECODED_OFFSETS, self._highwater)
            self.next_fetch_offset, full = end, len(records) >= _MOST_RECORDS
            partition = Partition(*source._tp)
            fetch = Fetch(
                partition, start, end, self._highwater, self._asked_at, records, undecoded
            )
            # Faust's recovery waits for the last offset, even if compaction has removed it. From
            # an agent, which may seek back, Faust would keep any offset below one that it has seen.
            offset = end - 1 if self._changelog else 0
            yield ConsumerRecord(*partition, offset, 0, 0, b"", fetch, None, 0, 0, ())


def _gather(runs: Iterator[_Run], start: int) -> list[Any]:
    records: list[Any] = []
    for _, run in runs:
        # The broker sends the whole of the batch that holds the offset asked for.
        records += run if run[0].offset >= start else [r for r in run if r.offset >= start]
        if len(records) >= _MOST_RECORDS:
            break
    return records
