"""Reading partitions without joining a group."""

import sys
import time
from collections.abc import Iterator, Mapping
from operator import methodcaller
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaError, TopicPartition

from streamproc.errors import UnreachableError
from streamproc.kafka.config import confluent_config
from streamproc.settings import Settings
from streamproc.shards.partition import Partition

_SILENCE_SECONDS = 30
_WAIT_MS = 500
"""Before Kafka 3.8, a read from tiered storage that takes longer comes back empty."""


class Stored(NamedTuple):
    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]


def reader(settings: Settings, reset: str, wait_ms: int, **more: Any) -> Consumer:
    """A consumer to assign partitions to. It sees the group's offsets, but never joins it."""
    options = {
        "group.id": settings.app_id,
        "enable.auto.commit": False,
        "auto.offset.reset": reset,
        "fetch.wait.max.ms": wait_ms,
        "fetch.error.backoff.ms": 100,
        "fetch.queue.backoff.ms": 50,
        "queued.min.messages": 10_000,
        "reconnect.backoff.max.ms": 1000,
        "socket.nagle.disable": True,
    }
    return Consumer(confluent_config(settings) | options | more)


def read(
    settings: Settings,
    starts: Mapping[Partition, int],
    stops: int | Mapping[Partition, int] = sys.maxsize,
) -> Iterator[Stored]:
    """The committed records from each start, up to its stop or the end. Raises UnreachableError."""
    consumer = reader(settings, "error", _WAIT_MS, **{"enable.partition.eof": True})
    unread = set(starts)
    try:
        consumer.assign([TopicPartition(*partition, start) for partition, start in starts.items()])
        while unread:
            message = _next(consumer, min(unread))
            partition = Partition(message.topic(), message.partition())
            stop = stops if isinstance(stops, int) else stops.get(partition, sys.maxsize)
            if not message.error() and message.offset() < stop:
                yield stored(message)
            if message.error() or message.offset() + 1 >= stop:
                unread.discard(partition)
    finally:
        consumer.close()


def _next(consumer: Consumer, waiting_for: Partition) -> Any:
    """A record, or the end of a partition."""
    deadline, cause = time.monotonic() + _SILENCE_SECONDS, "no answer"
    while time.monotonic() < deadline:
        if (message := consumer.poll(0.5)) is None:
            continue
        error = message.error()
        if error is None or error.code() == KafkaError._PARTITION_EOF:
            return message
        cause = error.name()
        if error.code() in (KafkaError._AUTO_OFFSET_RESET, KafkaError.TOPIC_AUTHORIZATION_FAILED):
            break
    raise UnreachableError(
        f"cannot read {waiting_for.topic} ({cause}); check the broker, and that this login may "
        "read there"
    )


def stored(message: Any) -> Stored:
    try:
        # At a name that is not UTF-8 it returns with an error still set. A plain call, once
        # the interpreter has specialised it, would let that surface somewhere else.
        headers = methodcaller("headers")(message) or []
    except (SystemError, UnicodeDecodeError):
        headers = []
    return Stored(
        message.topic(),
        message.partition(),
        message.offset(),
        message.timestamp()[1],
        message.key(),
        message.value(),
        headers,
    )
