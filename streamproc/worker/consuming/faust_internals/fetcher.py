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
_FEWEST_POLLED, _MOST_POLLED, _POLLED_BYTES = 4, 64, 2**20
"""Fetches in one poll. Few keep memory flat, but each poll costs a pass over all partitions."""
_PLANNING_SHARE = 0.02
_MANY_PARTITIONS = 128
"""Beyond these, requests are planned less often, and each waits up to twice as long."""


class WholeFetches:
    """Takes the place of a fetcher's method that sends a request and keeps its response.

    It also lengthens the wait for a broker that is slow to give what it has. Before Kafka 3.8, a
    read from tiered storage is cancelled when the fetch's wait is over (KIP-1018), so under a
    fixed short wait it would never end.
    """

    def __init__(self, consumer: Any, token_topics: Container[str], is_prompt: bool) -> None:
        """If `is_prompt`, the time since a broker's last response counts as part of the wait."""
        self._consumer, self._token_topics = consumer, token_topics
        fetcher = self._fetcher = consumer._fetcher
        consumer._max_poll_records = _FEWEST_POLLED
        self._send = rebound(
            fetcher._proc_fetch_request, MemoryRecords=RawBatches, PartitionRecords=Unpacked
        )
        self._longer_waits: dict[int, int] = {}
        self._is_prompt, self._answered_at = is_prompt, dict[int, float]()
        fetcher._proc_fetch_request = self

    async def __call__(self, assignment: Any, node: int, request: Any) -> Any:
        asked = sum(len(partitions) for _, partitions in request.topics)
        stretch = min(max(asked / _MANY_PARTITIONS, 1), 2)
        usual = request._max_wait_ms = int(stretch * request._max_wait_ms)
        wait = self._longer_waits.pop(node, usual)
        if wait > usual:  # and no record that is at hand waits for more
            request._max_wait_ms, request._min_bytes = wait, 1
        elif self._is_prompt:
            since = 1000 * (time.monotonic() - self._answered_at.get(node, 0))
            wait = usual = request._max_wait_ms = int(max(usual - since, usual / 8))
        Frames.adopt(self._fetcher._client._conns.get((node, ConnectionGroup.DEFAULT)))
        asked_at = time.monotonic()
        has_news = await self._send(assignment, node, request)
        self._answered_at[node] = time.monotonic()
        waited = 1000 * (self._answered_at[node] - asked_at)
        if waited >= usual and assignment.active and (behind := _behind(assignment, request)):
            starved = waited >= 0.9 * wait and not behind <= self._fetcher._records.keys()
            self._longer_waits[node] = min(2 * wait, _LONGEST_WAIT_MS) if starved else wait
        largest = 1
        for tp, result in self._fetcher._records.items():
            if (records := getattr(result, "_partition_records", None)) is None:
                continue
            if records.is_new or tp.topic in self._token_topics:
                largest = max(largest, records.nbytes)
            if records.is_new:
                state = result._assignment.state_value(tp)
                records.open(state, asked_at, changelog=tp.topic not in self._token_topics)
            elif records.asked_at < asked_at - _SHARING_SECONDS:
                records.detach()
        fitting = _POLLED_BYTES // largest
        self._consumer._max_poll_records = min(max(fitting, _FEWEST_POLLED), _MOST_POLLED)
        return has_news


class RarePlanning:
    """Takes the place of a fetcher's method that decides which requests to send.

    That is a pass over all partitions, and aiokafka makes one whenever a fetch has been taken.
    After a pass that found nothing to send, this one rests in proportion to what the pass cost.
    """

    def __init__(self, fetcher: Any) -> None:
        self._plan, self._due = fetcher._get_actions_per_node, 0.0
        fetcher._get_actions_per_node = self

    def __call__(self, assignment: Any) -> Any:
        if (rest := self._due - time.monotonic()) > 0:
            return [], {}, rest, False, []
        began = time.thread_time()
        plan = fetches, resets, *_ = self._plan(assignment)
        if not (fetches or resets) and len(assignment.tps) > _MANY_PARTITIONS:
            self._due = time.monotonic() + (time.thread_time() - began) / _PLANNING_SHARE
        return plan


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
