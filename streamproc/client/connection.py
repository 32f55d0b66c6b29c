"""What sending and asking both need of a cluster."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition

from streamproc.errors import StreamprocError, UnreachableError
from streamproc.kafka.codec import Codec
from streamproc.kafka.config import check_broker, confluent_config
from streamproc.kafka.embedded import is_embedded
from streamproc.kafka.forks import ForkSafeConsumer, ForkSafeProducer
from streamproc.settings import Settings

# What a topic gives in the moments around its creation.
_NOT_YET = (
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError._UNKNOWN_PARTITION,
)
RECONNECTING = (KafkaError._TRANSPORT, KafkaError._AUTHENTICATION)
"""When a login's token expires, a broker closes the connection, and refuses it until renewed."""


class Connection:
    """A cluster that has answered. Raises UnreachableError if it does not."""

    def __init__(self, settings: Settings, timeout: float) -> None:
        self.settings, self.timeout = settings, timeout
        self.closed = threading.Event()
        self.record_codec, self.request_codec = Codec(settings, "lz4"), Codec(settings, "zstd")
        self.embedded = is_embedded(check_broker(settings, timeout).cluster_id)
        self._config = confluent_config(settings) | {"socket.nagle.disable": True}

    def producer(self, options: dict[str, Any]) -> Producer:
        # librdkafka measures a record before compression, and the broker after it.
        return ForkSafeProducer(self._config | {"message.max.bytes": 2**23} | options)

    def consumer(self, group: str, options: dict[str, Any]) -> Consumer:
        """One that neither joins `group` nor commits to it."""
        return ForkSafeConsumer(
            self._config | {"group.id": group, "enable.auto.commit": False} | options
        )

    def partitions(self, producer: Producer, topic: str) -> list[int]:
        """Waits for a topic that the broker, or a worker that is starting, may yet create."""
        deadline = time.monotonic() + self.timeout
        while True:
            found = producer.list_topics(topic, timeout=self.timeout).topics[topic]
            if found.error is None and found.partitions:
                return sorted(found.partitions)
            if found.error is not None and found.error.code() not in _NOT_YET:
                raise KafkaException(found.error)
            if time.monotonic() > deadline:
                raise UnreachableError(
                    f"Kafka at {self.settings.broker} has no topic {topic!r}; start a worker with "
                    f"app_id {self.settings.app_id!r}, which creates it, or create it yourself"
                )
            self.pause()

    def topics(self) -> set[str]:
        """All that this login may describe."""
        return set(check_broker(self.settings, self.timeout).topics)

    def end(self, consumer: Consumer, topic: str, partition: int) -> int:
        """The offset that the partition's next record will get."""
        deadline = time.monotonic() + self.timeout
        while True:
            try:
                place = TopicPartition(topic, partition)
                return consumer.get_watermark_offsets(place, timeout=self.timeout)[1]
            except KafkaException as error:
                passing = error.args[0].code() in (*_NOT_YET, *RECONNECTING)
                if not passing or time.monotonic() > deadline:
                    raise
            self.pause()

    def pause(self) -> None:
        """Between two looks at something that we wait for."""
        if self.closed.wait(0.05):
            raise StreamprocError("the client was closed while it waited")

    @contextmanager
    def explained(self, action: str) -> Iterator[None]:
        """Turns confluent-kafka's errors into ours."""
        try:
            yield
        except KafkaException as error:
            raise self.failure(action, error.args[0]) from None

    def failure(self, action: str, error: KafkaError) -> UnreachableError:
        denied = "AUTHORIZATION" in error.name()
        remedy = "grant this login access to it" if denied else "check that the broker is up"
        if error.code() == KafkaError._AUTHENTICATION:
            remedy = "check the login, and that its token is renewed before it expires"
        if error.code() == KafkaError.MSG_SIZE_TOO_LARGE:
            remedy = "send less at a time, or raise the topic's max.message.bytes"
        return UnreachableError(
            f"cannot {action} at {self.settings.broker}: {error.str()}; {remedy}"
        )
