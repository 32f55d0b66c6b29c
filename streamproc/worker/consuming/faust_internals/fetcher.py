"""Changes to one consumer's own fetcher and client. aiokafka's modules are the host's too."""

import functools
import inspect
import time
import types
from collections.abc import Container
from typing import Any

from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.structs import TopicPartition

from streamproc.errors import IncompatibleError
from streamproc.worker.consuming.faust_internals.fetches import RawBatches, Unpacked

_LONGEST_WAIT_MS = 8000


class WholeFetches:
    """Takes the place of a fetcher's method that sends a request and keeps its response.

    It also lengthens the wait for a broker that is slow to give what it has. Before Kafka 3.8, a
    read from tiered storage is cancelled when the fetch's wait is over (KIP-1018), so under a
    fixed short wait it would never end.
    """

    def __init__(self, fetcher: Any, token_topics: Container[str]) -> None:
        self._fetcher, self._token_topics = fetcher, token_topics
        self._send = _rebound(
            fetcher._proc_fetch_request, MemoryRecords=RawBatches, PartitionRecords=Unpacked
        )
        self._longer_waits: dict[int, int] = {}
        fetcher._proc_fetch_request = self

    async def __call__(self, assignment: Any, node: int, request: Any) -> Any:
        usual = request._max_wait_ms
        wait = self._longer_waits.pop(node, usual)
        if wait > usual:  # and no record that is at hand waits for more
            request._max_wait_ms, request._min_bytes = wait, 1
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
    client._metadata_update = _rebound(client._metadata_update, MetadataRequest=request)


def _rebound(method: Any, **names: object) -> Any:
    """The same method of the same object, with some of its module's names replaced.

    What a tracing agent has wrapped around it is left out.
    """
    plain = inspect.unwrap(method.__func__)
    if not names.keys() <= set(plain.__code__.co_names):
        raise IncompatibleError(
            f"{plain.__module__}.{plain.__qualname__} has taken the place of a method of "
            "aiokafka's that streamproc builds on; wrap it with functools.wraps"
        )
    function = types.FunctionType(plain.__code__, plain.__globals__ | names)
    return types.MethodType(function, method.__self__)
