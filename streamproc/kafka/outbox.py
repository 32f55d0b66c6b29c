"""Sends what a worker produces: checkpoints, dead letters and replies.

Faust's producer would end the app at a failed send, and make a deleted topic again.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Producer

from streamproc.kafka.config import confluent_config
from streamproc.settings import Settings

MAX_RECORD_BYTES = 64 * 2**20

_TIMEOUT = 10.0


class Record(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None
    headers: Sequence[tuple[str, bytes | None]] = ()


class Outbox:
    def __init__(self, settings: Settings, **options: object) -> None:
        self._config = confluent_config(settings) | {
            "acks": "all",
            "linger.ms": 0,
            "socket.nagle.disable": True,
            "message.max.bytes": MAX_RECORD_BYTES,
            "batch.size": 900_000,
            "queue.buffering.max.kbytes": 2 * MAX_RECORD_BYTES // 1024,
            "message.timeout.ms": int(_TIMEOUT * 1000),
            "topic.metadata.propagation.max.ms": 2000,
            "reconnect.backoff.max.ms": 1000,
            **{name.replace("_", "."): value for name, value in options.items()},
        }
        self._producer: Producer | None = None

    def open(self) -> Producer:
        """Blocks while a login's token is fetched."""
        producer = self._producer
        if producer is None:
            producer = self._producer = Producer(self._config)
        return producer

    def post(self, record: Record, done: Callable[[KafkaError | None], None]) -> None:
        """Does not wait. `done` is called now, or by a later `poll`. Raises BufferError."""
        try:
            self.open().produce(
                record.topic,
                record.value,
                record.key,
                -1 if record.partition is None else record.partition,
                headers=list(record.headers),
                on_delivery=lambda error, _: done(error),
            )
        except KafkaException as error:
            done(error.args[0])

    def deliver(self, records: Sequence[Record]) -> list[KafkaError | None]:
        """Waits until each record is acknowledged or has failed, and returns their errors."""
        producer = self.open()
        errors: list[Any] = [KafkaError(KafkaError._MSG_TIMED_OUT)] * len(records)
        for index, record in enumerate(records):
            done = partial(errors.__setitem__, index)
            try:
                self.post(record, done)
            except BufferError:
                producer.flush(_TIMEOUT + 1)
                self.post(record, done)
        producer.flush(_TIMEOUT + 1)
        return list(errors)

    def poll(self) -> None:
        if self._producer is not None:
            self._producer.poll(0)

    def close(self, wait: float = 0.0) -> None:
        """The next send connects anew, and forgets what it knew of the topics."""
        producer, self._producer = self._producer, None
        if producer is not None:
            producer.flush(wait)
            producer.purge()
            producer.poll(0)
