"""Produces records to a sketch's topic."""

import contextlib
from collections.abc import Iterable
from functools import partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from streamproc.client.connection import Connection
from streamproc.client.encoding import Sendable, encode
from streamproc.client.progress import Pacer, Progress
from streamproc.errors import StreamprocError

_ANY_PARTITION = -1
_RETRY_SECONDS = 60


class Sender:
    """For one thread at a time, and not for use after an error."""

    def __init__(self, cluster: Connection) -> None:
        self._cluster = cluster
        self._progress = Progress(cluster)
        self._pacers: dict[str, Pacer | None] = {}
        self._errors: list[KafkaError] = []
        self._refused: list[tuple[Any, int]] = []
        """Those to send again, with their times, as the broker does not take their codec."""
        self._codec = cluster.record_codec.name
        self._producer = self._connect()

    def send(self, records: Iterable[Sendable], topic: str, *, as_keys: bool) -> int:
        """Returns their number, once the broker has them all."""
        number = 0
        try:
            pacer = self._pacer(topic)
            try:
                for number, record in enumerate(records, 1):
                    data, time = encode(record, number)
                    partition = pacer.admit(len(data)) if pacer else _ANY_PARTITION
                    value, key = (None, data) if as_keys else (data, None)
                    self._produce(topic, partition, value, key, time)
                    if self._refused:
                        self._flush()
            except Exception:
                self._flush()  # so that the caller knows that all before the bad one are in
                raise
            self._flush()
        except KafkaException as error:
            action = f"deliver all of the first {number:,} records" if number else "send"
            action += f" to {topic!r}"
            raise self._cluster.failure(action, error.args[0]) from None
        return number

    def ends(self, topic: str) -> dict[int, int]:
        """By partition, the offset that its next record will get."""
        with self._cluster.explained(f"send to {topic!r}"):
            partitions = self._cluster.partitions(self._producer, topic)
            return {partition: self._progress.end(topic, partition) for partition in partitions}

    def wait_until_counted(self, topic: str, since: dict[int, int]) -> None:
        """For the records that the topic has gained since it had those `ends`."""
        for partition, end in self.ends(topic).items() - since.items():
            with self._cluster.explained(f"read the group {self._cluster.settings.app_id!r}"):
                self._progress.wait(topic, partition, end)

    def close(self) -> None:
        with contextlib.suppress(KafkaException):  # it would hide the error that ended a `send`
            self._producer.purge()  # only an interrupted `send` leaves anything
            self._producer.poll(0)
        self._progress.close()

    def _connect(self) -> Producer:
        return self._cluster.producer(
            {
                "enable.idempotence": True,  # or a retry could count a record twice
                "max.in.flight": 1,  # or a new partition can lose the first batch (KAFKA-15591)
                "compression.type": self._codec,
                "message.timeout.ms": round(max(self._cluster.timeout, _RETRY_SECONDS) * 1000),
                "queue.buffering.max.kbytes": 32_768,
                # Ctrl-C is lost if it lands in a callback, so none runs unless a record fails.
                "delivery.report.only.error": True,
            }
        )

    def _pacer(self, topic: str) -> Pacer | None:
        self._producer.poll(0)  # renews an OAuth token that ran out while we were idle
        if topic not in self._pacers:
            partitions = self._cluster.partitions(self._producer, topic)
            pacer = Pacer(self._progress, topic, partitions, self._flush)
            self._pacers[topic] = pacer if self._cluster.embedded else None
        return self._pacers[topic]

    def _produce(
        self, topic: str, partition: int, value: bytes | None, key: bytes | None, time: int
    ) -> None:
        if self._cluster.closed.is_set():
            raise StreamprocError("the client was closed while it sent")
        report = partial(self._on_failure, time=time) if time else self._on_failure
        while not self._errors:
            try:
                self._producer.produce(topic, value, key, partition, report, timestamp=time)
            except BufferError:
                self._producer.poll(0.1)
            else:
                self._producer.poll(0)
                return
        raise KafkaException(self._errors[0])

    def _flush(self) -> None:
        while self._producer.flush(0.2):  # in slices, so that Ctrl-C is heard
            pass
        if self._errors:
            raise KafkaException(self._errors[0])
        if self._refused:
            refused, self._refused = self._refused, []
            self._codec = self._cluster.record_codec.name
            self._producer = self._connect()
            for record, time in refused:
                place = record.topic(), record.partition()
                self._produce(*place, record.value(), record.key(), time)
            self._flush()

    def _on_failure(self, error: KafkaError | None, record: Message, time: int = 0) -> None:
        if self._cluster.record_codec.falls_back(self._codec, error):
            self._refused.append((record, time))
        elif error is not None:
            self._errors.append(error)
