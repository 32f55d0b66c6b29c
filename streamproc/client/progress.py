"""How far the workers have counted, and sending no faster than the embedded broker allows."""

import itertools
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from streamproc.client.connection import RECONNECTING, Connection
from streamproc.errors import UnreachableError
from streamproc.kafka.embedded import RETAINED_BYTES

_PATIENCE = 60.0
"""Seconds without a commit, in which a worker can start or take over from a dead one."""

_HITCHES = (
    KafkaError._TIMED_OUT,
    KafkaError.NOT_COORDINATOR,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    *RECONNECTING,
)

_STEP_BYTES = 2**18
_BACKLOG_BYTES = RETAINED_BYTES - 8 * _STEP_BYTES
"""The rest is room for the steps of other senders, which we notice only afterwards."""
_RECORD_OVERHEAD = 16


class Progress:
    """The offsets of the workers' group, which they commit after each checkpoint."""

    def __init__(self, cluster: Connection) -> None:
        self._cluster = cluster
        self._consumer = cluster.consumer(
            cluster.settings.app_id, {"isolation.level": "read_uncommitted"}
        )

    def end(self, topic: str, partition: int) -> int:
        return self._cluster.end(self._consumer, topic, partition)

    def wait(self, topic: str, partition: int, offset: int) -> None:
        """Until every record before `offset` is counted. Raises UnreachableError on a stall."""
        patience = _PATIENCE + self._cluster.settings.snapshot_interval
        reached, deadline = 0, time.monotonic() + patience
        while reached < offset:
            committed, hitch = self._committed(topic, partition)
            if committed > reached:
                reached, deadline = committed, time.monotonic() + patience
            elif time.monotonic() > deadline:
                raise hitch or UnreachableError(
                    f"no worker has counted from {topic!r} for {patience:g} s; check that one with "
                    f"app_id {self._cluster.settings.app_id!r} runs, and has a sketch on that topic"
                )
            else:
                self._cluster.pause()

    def _committed(self, topic: str, partition: int) -> tuple[int, KafkaException | None]:
        """Or 0 and the cause, while the group's coordinator is slow, moves or is cut off."""
        place = [TopicPartition(topic, partition)]
        try:
            return self._consumer.committed(place, timeout=self._cluster.timeout)[0].offset, None
        except KafkaException as error:
            if error.args[0].code() not in _HITCHES:
                raise
            return 0, error

    def close(self) -> None:
        self._consumer.close()


@dataclass
class _Backlog:
    """What we have put in one partition that may not be counted yet."""

    end: int = 0
    """The partition's end, if nobody else has written to it."""
    steps: deque[tuple[int, int]] = field(default_factory=deque)
    """The end offset and the bytes of each."""


class Pacer:
    """Fills a topic's partitions in turn, a step at a time, and never past what they retain."""

    def __init__(
        self, progress: Progress, topic: str, partitions: Iterable[int], flush: Callable[[], None]
    ) -> None:
        self._progress, self._topic, self._flush = progress, topic, flush
        self._turns = itertools.cycle([(partition, _Backlog()) for partition in partitions])
        self._partition, self._backlog = next(self._turns)
        self._bytes = self._room = 0

    def admit(self, size: int) -> int:
        """Waits until there is room for a record, and gives the partition that has it."""
        size += _RECORD_OVERHEAD
        if self._bytes + size > self._room:
            self._next_step(max(size, _STEP_BYTES))
        self._bytes += size
        self._backlog.end += 1
        return self._partition

    def _next_step(self, room: int) -> None:
        self._flush()
        self._backlog.steps.append((self._backlog.end, self._bytes))
        self._bytes = self._room = 0
        self._partition, self._backlog = next(self._turns)
        backlog = self._backlog
        if (end := self._progress.end(self._topic, self._partition)) != backlog.end:
            # Somebody else's records, of a size that we do not know.
            self._progress.wait(self._topic, self._partition, end)
            backlog.end = end
            backlog.steps.clear()
        while sum(size for _, size in backlog.steps) + room > _BACKLOG_BYTES:
            self._progress.wait(self._topic, self._partition, backlog.steps[0][0])
            backlog.steps.popleft()
        self._room = room
