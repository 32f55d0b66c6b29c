"""Writes records together with the offsets of their inputs, so that each is written once."""

import contextlib
import struct
from collections import deque
from collections.abc import Collection, Iterable, Mapping
from itertools import starmap
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition

from streamproc.errors import UnreachableError
from streamproc.kafka.producer import BATCH_BYTES, RecordProducer
from streamproc.kafka.reading import reader
from streamproc.settings import Settings
from streamproc.shards.partition import Partition

MOST_RECORDS = 50_000
"""In one transaction. The producer's queue takes twice as many."""

_TIMEOUT = 10.0
"""A transaction that its worker has left open holds up readers until the broker has aborted it."""
_ASKING_SECONDS = 3.0

Row = tuple[str, bytes | None, bytes | None, int, None, None, int, Any]
"""The arguments of confluent-kafka's `produce`, in its order."""


class Generation(NamedTuple):
    """A worker's place in its group, from one rebalance to the next."""

    number: int
    member: str
    assigned: frozenset[Partition]


class Progress(NamedTuple):
    """How far an input partition has been written."""

    offset: int
    incarnation: str
    """Empty where an operator has set the offset."""


class Transactions(RecordProducer):
    """A transactional producer, and the group in which it keeps the inputs' offsets.

    Each transaction also commits to the workers' own group, in the name of a generation. The broker
    refuses that once the group has moved on, which fences a frozen worker (KIP-447). No worker uses
    another's transactional id, so one that wakes cannot fence its successor.

    Every call blocks, and raises KafkaException. One thread at a time may call it.
    """

    def __init__(self, settings: Settings, group: str, worker: str, *, embedded: bool) -> None:
        """The embedded broker does without transactions, and keeps no offsets."""
        options: dict[str, object] = {
            "partitioner": "murmur2_random",  # Java's
            "allow_auto_create_topics": embedded,
            "linger_ms": 20,  # a commit does not wait for it
            "enable_idempotence": True,
            "max_in_flight": 1,  # with more, a new partition can lose a batch (KAFKA-15591)
            "retry_backoff_ms": 10,
            "delivery_report_only_error": True,
        }
        if not embedded:
            options["transactional_id"] = f"{group}.{worker}"
            options["transaction_timeout_ms"] = options["socket_timeout_ms"] = int(_TIMEOUT * 1000)
        super().__init__(settings, "lz4", **options)
        self._config["on_delivery"] = self._on_report
        self.batch_bytes = BATCH_BYTES
        self.is_abandoned = False
        """Set by a caller that has stopped waiting. A call under way then commits nothing more."""
        self._settings, self._group, self._embedded = settings, group, embedded
        self._consumer: Consumer | None = None
        self._initialised: Producer | None = None
        self._errors: list[KafkaError] = []

    def progress(self, partitions: Collection[Partition]) -> dict[Partition, Progress]:
        """What is committed. It waits for a transaction that an earlier owner has left open."""
        if self._embedded:
            return {}
        asked = [TopicPartition(*partition) for partition in partitions]
        found = self._reader().committed(asked, timeout=_ASKING_SECONDS)
        if error := next((place.error for place in found if place.error), None):
            raise KafkaException(error)
        return {
            Partition(place.topic, place.partition): Progress(place.offset, place.metadata or "")
            for place in found
            if place.offset >= 0
        }

    def partitions_of(self, topic: str) -> int:
        found = self.open().list_topics(topic, timeout=_ASKING_SECONDS).topics[topic]
        if found.error or not found.partitions:
            raise KafkaException(found.error or KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART))
        return len(found.partitions)

    def commit(
        self,
        rows: Iterable[Row],
        reached: Mapping[Partition, Progress],
        generation: Generation,
        own: tuple[Partition, int],
    ) -> None:
        """All or nothing. `own` is an offset that the worker would commit to its group anyway.

        After an error the transaction may still have been committed: ask for the `progress`.
        """
        codec, producer = self._codec.name, self.open()
        self._errors.clear()
        try:
            if not self._embedded:
                if self._initialised is not producer:
                    producer.init_transactions(_TIMEOUT)
                    self._initialised = producer
                producer.begin_transaction()
            deque(starmap(producer.produce, rows), 0)
            if producer.flush(_TIMEOUT + 1) or self._errors or self.is_abandoned:
                raise KafkaException(KafkaError(KafkaError._MSG_TIMED_OUT))
            if not self._embedded:
                self._end(producer, reached, generation, own)
        except KafkaException as failure:
            producer.poll(0)
            error = self._errors[0] if self._errors else failure.args[0]
            self._codec.falls_back(codec, error)
            self._abort(producer)
            raise KafkaException(error) from None

    def shrink_batches(self) -> None:
        """For a topic that takes less at once than a batch holds."""
        self.batch_bytes = self._config["batch.size"] = max(self.batch_bytes // 4, 1)
        super().close()

    def close(self, wait: float = 0.0) -> None:
        super().close(wait)
        consumer, self._consumer, self._initialised = self._consumer, None, None
        if consumer is not None:
            consumer.close()

    def _end(
        self,
        producer: Producer,
        reached: Mapping[Partition, Progress],
        generation: Generation,
        own: tuple[Partition, int],
    ) -> None:
        """The offsets are pending before the fence is passed, so a successor waits for them."""
        offsets = [TopicPartition(*partition, *progress) for partition, progress in reached.items()]
        standalone = self._reader().consumer_group_metadata()
        if standalone != _metadata(self._group, -1, ""):
            raise UnreachableError(
                "this version of confluent-kafka describes groups in a form that streamproc does "
                "not know, so enrichments wait; install confluent-kafka 2.16, or upgrade streamproc"
            )
        producer.send_offsets_to_transaction(offsets, standalone, _TIMEOUT)
        member = _metadata(self._settings.app_id, generation.number, generation.member)
        producer.send_offsets_to_transaction([TopicPartition(*own[0], own[1])], member, _TIMEOUT)
        producer.commit_transaction(_TIMEOUT)

    def _abort(self, producer: Producer) -> None:
        """Where the abort fails, the next producer's start does it."""
        if self._initialised is producer:
            with contextlib.suppress(KafkaException):
                producer.abort_transaction(_ASKING_SECONDS)
        super().close()

    def _reader(self) -> Consumer:
        if self._consumer is None:
            options = {"group.id": self._group, "isolation.level": "read_committed"}
            self._consumer = reader(self._settings, "error", 100, **options)
        self._consumer.poll(0)  # renews a login's token
        return self._consumer

    def _on_report(self, error: KafkaError | None, _: object) -> None:
        if error and not self._errors:
            self._errors.append(error)


def _metadata(group: str, generation: int, member: str) -> bytes:
    """A member in librdkafka's serialised form. Ours is aiokafka's, so no call can give it."""
    return b"CGMDv2:%s%s\0%s\0\1" % (struct.pack("=i", generation), group.encode(), member.encode())
