"""The one way out to Kafka, for checkpoints, dead letters, replies, alerts and enriched events.

Faust's producer would end the app at a failed send, and make a deleted topic again.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Producer

from streamproc.kafka.codec import NONE, Codec
from streamproc.kafka.config import confluent_config
from streamproc.settings import Settings

MAX_RECORD_BYTES = 64 * 2**20

_TIMEOUT = 10.0

# The errors that Kafka's protocol calls retriable, and librdkafka's own for no answer.
_PASSING = (
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.REQUEST_TIMED_OUT,
    KafkaError.NETWORK_EXCEPTION,
    KafkaError.NOT_ENOUGH_REPLICAS,
    KafkaError.NOT_ENOUGH_REPLICAS_AFTER_APPEND,
    KafkaError.KAFKA_STORAGE_ERROR,
    KafkaError.THROTTLING_QUOTA_EXCEEDED,
    KafkaError._MSG_TIMED_OUT,
    KafkaError._TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE,
    KafkaError._TRANSPORT,
    KafkaError._ALL_BROKERS_DOWN,
    KafkaError._UNKNOWN_PARTITION,
    KafkaError._QUEUE_FULL,
    KafkaError._PURGE_QUEUE,
    KafkaError._PURGE_INFLIGHT,
)
_UNANSWERED = (KafkaError._MSG_TIMED_OUT, KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT)
TOO_LARGE = (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)
BATCH_BYTES = 900_000

Done = Callable[[KafkaError | None], None]


def is_passing(error: KafkaError) -> bool:
    """Whether the same record may get through later, with nothing mended."""
    return error.code() in _PASSING


def complaint(error: KafkaError, action: str, topic: str) -> str:
    """The words for any failure to read or write a topic."""
    remedy = "the broker" if is_passing(error) else "that it exists, and this worker's rights there"
    return f"cannot {action} {topic} ({error.name()}); check {remedy}"


class Record(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None
    headers: Sequence[tuple[str, bytes | None]] = ()
    smaller: "Callable[[], Record] | None" = None
    """Makes the record that goes in this one's place, should the broker find this one too large."""


class RecordProducer:
    """A producer that connects when it is first used. Threads may share one.

    `compression_type` is the codec to use unless the settings name one. Records whose codec the
    broker refuses are sent again without it. Other `options` are librdkafka's, with _ for a dot.
    """

    def __init__(self, settings: Settings, compression_type: str = NONE, **options: object) -> None:
        self._codec = Codec(settings, compression_type)
        self._config = confluent_config(settings) | {
            "acks": "all",
            "linger.ms": 0,
            "socket.nagle.disable": True,
            "message.max.bytes": MAX_RECORD_BYTES,
            "batch.size": BATCH_BYTES,
            "queue.buffering.max.kbytes": 2 * MAX_RECORD_BYTES // 1024,
            "message.timeout.ms": int(_TIMEOUT * 1000),
            "topic.metadata.propagation.max.ms": 2000,
            "reconnect.backoff.max.ms": 1000,
            **{name.replace("_", "."): value for name, value in options.items()},
        }
        self._producers: dict[str, Producer] = {}
        """By codec. One whose codec was refused still has reports to give."""
        self._opening = threading.Lock()
        self._unanswered: deque[tuple[Record, Done]] = deque()
        self._too_large: deque[tuple[Record, Done]] = deque()

    def open(self) -> Producer:
        """Blocks while a login's token is fetched."""
        return self._producer(self._codec.name)

    def post(self, record: Record, done: Done) -> None:
        """Does not wait. `done` is called now, or by a later `poll`.

        A record that gets no answer goes once more, on a new connection.
        """

        def report(error: KafkaError | None) -> None:
            if error and error.code() in _UNANSWERED:
                self._unanswered.append((record, done))
            else:
                done(error)

        self._produce(record, report)

    def deliver(self, records: Sequence[Record]) -> list[KafkaError | None]:
        """Waits until each record is acknowledged or has failed, and returns their errors.

        After a failure the next send connects anew, since a connection may have died.
        """
        self.open()
        errors: list[Any] = [KafkaError(KafkaError._MSG_TIMED_OUT)] * len(records)
        for index, record in enumerate(records):
            self._produce(record, partial(errors.__setitem__, index), waits_for_room=True)
        self._flush(_TIMEOUT + 1)
        self._send_too_large()
        found = list(errors)
        if any(found):
            self.close()
        return found

    def poll(self) -> None:
        """Reports on posted records. It blocks only where one of them has to go again."""
        for producer in list(self._producers.values()):
            producer.poll(0)
        self._send_too_large()
        if self._unanswered:
            self.close(wait=0.5)
            while self._unanswered:
                self._produce(*self._unanswered.popleft())

    def close(self, wait: float = 0.0) -> None:
        """The next send connects anew, and forgets what it knew of the topics."""
        self._flush(wait)
        with self._opening:
            producers, self._producers = self._producers, {}
        for producer in producers.values():
            producer.purge()
            producer.poll(0)

    def _produce(self, record: Record, done: Done, *, waits_for_room: bool = False) -> None:
        codec = self._codec.name

        def report(error: KafkaError | None, _: object = None) -> None:
            if self._codec.falls_back(codec, error):
                self._produce(record, done)
            elif error and error.code() in TOO_LARGE and record.smaller:
                self._too_large.append((record, done))
            else:
                done(error)

        try:
            self._producer(codec).produce(
                record.topic,
                record.value,
                record.key,
                -1 if record.partition is None else record.partition,
                headers=list(record.headers),
                on_delivery=report,
            )
        except KafkaException as error:
            report(error.args[0])
        except BufferError:
            if not waits_for_room:
                return done(KafkaError(KafkaError._QUEUE_FULL))
            self._flush(_TIMEOUT + 1)
            self._produce(record, done)

    def _send_too_large(self) -> None:
        """Each record goes alone first, since it may have been its batch that was too large."""
        while self._too_large:
            record, done = self._too_large.popleft()
            self._produce(record._replace(smaller=None), partial(self._or_smaller, record, done))
            self._flush(_TIMEOUT + 1)

    def _or_smaller(self, record: Record, done: Done, error: KafkaError | None) -> None:
        if error and error.code() in TOO_LARGE and record.smaller:
            self._produce(record.smaller()._replace(smaller=None), done)
        else:
            done(error)

    def _producer(self, codec: str) -> Producer:
        with self._opening:
            producers = self._producers
            if codec not in producers:
                producers[codec] = Producer(self._config | {"compression.type": codec})
            return producers[codec]

    def _flush(self, seconds: float) -> None:
        # The plain one comes last, as the other's reports may give it records.
        for codec in (*(self._producers.keys() - {NONE}), NONE):
            if (producer := self._producers.get(codec)) is not None:
                producer.flush(seconds)
