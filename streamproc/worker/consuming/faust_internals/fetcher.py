"""Changes to one consumer's own fetcher and client."""

import functools
import time
from collections.abc import Container
from typing import Any

from aiokafka.client import ConnectionGroup
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.structs import TopicPartition

from streamproc.worker.consuming.faust_internals.fetches import RawBatches, Unpacked
from streamproc.worker.consuming.faust_internals.frames import Frames
from streamproc.worker.consuming.faust_internals.rebinding import rebound

_LONGEST_WAIT_MS = 8000
_SHARING_SECONDS = 0.1


class WholeFetches:
    """Takes the place of a fetcher's method that sends a request and keeps its response.

    It also lengthens the wait for a broker that is slow to give what it has. Before Kafka 3.8, a
    read from tiered storage is cancelled when the fetch's wait is over (KIP-1018), so under a
    fixed short wait it would never end.
    """

    def __init__(self, fetcher: Any, token_topics: Container[str]) -> None:
        self._fetcher, self._token_topics = fetcher, token_topics
        self._send = rebound(
            fetcher._proc_fetch_request, MemoryRecords=RawBatches, PartitionRecords=Unpacked
        )
        self._longer_waits: dict[int, int] = {}
        fetcher._proc_fetch_request = self

    async def __call__(self, assignment: Any, node: int, request: Any) -> Any:
        usual = request._max_wait_ms
        wait = self._longer_waits.pop(node, usual)
        if wait > usual:  # and no record that is at hand waits for more
            request._max_wait_ms, request._min_bytes = wait, 1
        Frames.adopt(self._fetcher._client._conns.get((node, ConnectionGroup.DEFAULT)))
        asked_at = time.monotonic()
        has_news = await self._send(assignment, node, request)
        waited = 1000 * (time.monotonic() - asked_at)
        if waited >= usual and assignment.active and (behind := _behind(assignment, request)):
            starved = waited >= 0.9 * wait and not behind <= self._fetcher._records.keys()
            self._longer_waits[node] = min(2 * wait, _LONGEST_WAIT_MS) if starved else wait
        for tp, result in self._fetcher._records.items():
            records = getattr(result, "_partition_records", None)
            if records is not None and records.is_new:
                state = result._assignment.state_value(tp)
                records.open(state, asked_at, changelog=tp.topic not in self._token_topics)
            elif records is not None and records.asked_at < asked_at - _SHARING_SECONDS:
                records.detach()
        return has_news


def _behind(assignment: Any, request: Any) -> set[TopicPartition]:
    """The partitions in which the broker has committed records at the offset asked for."""
    behind = set()
    for topic, partitions in request.topics:
        for partition, offset, _ in partitions:
            tp = TopicPartition(topic, partition)
            state = assignment.state_value(tp)
            if state.has_valid_position and state.position == offset < (state.lso or 0):
                behind.add(tp)
    return behind


def forbid_creation(client: Any) -> None:
    """Keeps the client's refresh of metadata from making a deleted topic again."""
    request = functools.partial(MetadataRequest, allow_auto_topic_creation=False)
    client._metadata_update = rebound(client._metadata_update, MetadataRequest=request)
