"""Sends requests, and hands each reply to the one who waits for it."""

import random
import threading
import time
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass

import msgspec
from confluent_kafka import KafkaError, KafkaException, Message, Producer, TopicPartition

from streamproc.client.connection import Connection
from streamproc.errors import IncompatibleError, StreamprocError, UnreachableError
from streamproc.kafka.config import PATIENCE_HEADER
from streamproc.messages import ErrorReply, QueryError, Reply, Request, check_length

_TICK = 0.05
_FIRST_REPEAT, _FIRST_REPEAT_OF_HISTORY = 1.0, 3.0
_SECONDS_A_TOKEN = 0.002
_random = random.SystemRandom()  # two programs may seed the shared generator alike


class QueryTimeoutError(UnreachableError, TimeoutError):
    """No worker answered in time."""


@dataclass
class _Question:
    value: bytes
    future: Future[Reply]
    timeout: float
    asked: float
    repeat_after: float
    refusal: QueryError | None = None
    """That of a worker which had no time for it. A repeat may find one that has."""


class Asker:
    """Threads may share one. A thread of its own reads the replies."""

    def __init__(self, cluster: Connection) -> None:
        self._cluster, self._settings = cluster, cluster.settings
        self._waiting: dict[bytes, _Question] = {}
        self._closed = cluster.closed
        self._producers: dict[str, Producer] = {}
        """By codec. One whose codec was refused still has reports to give."""
        # The embedded broker sits out the whole wait even if a record arrives meanwhile.
        wait = 10 if cluster.embedded else 500
        self._consumer = cluster.consumer(
            f"{self._settings.app_id}.clients",
            {"fetch.wait.max.ms": wait, "fetch.error.backoff.ms": 50},
        )
        try:
            with cluster.explained(f"use the topics of {self._settings.app_id!r}"):
                self._listen()
        except BaseException:
            self._consumer.close()
            raise
        self._thread = threading.Thread(target=self._run, name="streamproc-replies", daemon=True)
        self._thread.start()

    def ask(self, request: Request, timeout: float) -> Future[Reply]:
        """The future ends, one way or another, within `timeout`."""
        request.id = f"{_random.getrandbits(128):032x}"
        repeat_after = _FIRST_REPEAT_OF_HISTORY if request.reads_history else _FIRST_REPEAT
        repeat_after += _SECONDS_A_TOKEN * request.size
        question = _Question(_encode(request), Future(), timeout, time.monotonic(), repeat_after)
        self._waiting[key := request.id.encode()] = question
        if self._closed.is_set():
            self._end(key, StreamprocError("the client is closed"))
        else:
            self._produce(key, question)
        return question.future

    def close(self) -> None:
        self._closed.set()
        if threading.current_thread() is not self._thread:  # the garbage collector runs on any
            self._thread.join()

    def _listen(self) -> None:
        """Fix the offset to read from before any request leaves, so that no reply is missed."""
        topic = self._settings.reply_topic
        producer = self._producer(self._cluster.request_codec.name)
        self._query_partitions = self._cluster.partitions(producer, self._settings.query_topic)
        # One partition is enough, and spares us most of the replies to other clients.
        partition = _random.choice(self._cluster.partitions(producer, topic))
        offset = self._cluster.end(self._consumer, topic, partition)
        self._consumer.assign([TopicPartition(topic, partition, offset)])
        self._headers = {"kafka_replyPartition": partition.to_bytes(4)}

    def _producer(self, codec: str) -> Producer:
        if codec not in self._producers:
            options = {
                "linger.ms": 0,
                "acks": 1,
                "compression.type": codec,
                "message.timeout.ms": round(self._cluster.timeout * 1000) + 1,
                "delivery.report.only.error": True,
            }
            self._producers.setdefault(codec, self._cluster.producer(options))
        return self._producers[codec]

    def _produce(self, key: bytes, question: _Question) -> None:
        codec = self._cluster.request_codec.name

        def undelivered(error: KafkaError | None, _: Message | None = None) -> None:
            if self._cluster.request_codec.falls_back(codec, error):
                self._produce(key, question)
            elif error is not None:
                action = f"write to {self._settings.query_topic!r}"
                self._end(key, self._cluster.failure(action, error))

        left = max(0, question.asked + question.timeout - time.monotonic())
        try:
            self._producer(codec).produce(
                self._settings.query_topic,
                question.value,
                partition=_random.choice(self._query_partitions),
                headers={**self._headers, PATIENCE_HEADER: b"%d" % (left * 1000)},
                on_delivery=undelivered,
            )
        except BufferError:
            pass  # it is repeated later
        except KafkaException as error:
            undelivered(error.args[0])

    def _run(self) -> None:
        next_review = 0.0
        try:
            while not self._closed.is_set():
                if (message := self._consumer.poll(_TICK)) is not None:
                    self._receive(message)
                if (now := time.monotonic()) >= next_review:
                    next_review = now + _TICK
                    self._review(now)
        finally:
            self._closed.set()
            for key in list(self._waiting):
                self._end(key, StreamprocError("the client was closed before the reply came"))
            for producer in list(self._producers.values()):
                producer.purge()
                producer.poll(0)
            self._consumer.close()

    def _receive(self, message: Message) -> None:
        error, key = message.error(), message.key()
        if error is None:
            if key and (question := self._waiting.get(key)):
                outcome = _decode(message.value() or b"")
                if isinstance(outcome, QueryError) and outcome.code == "overloaded":
                    question.refusal = outcome
                else:
                    self._end(key, outcome)
        elif error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            for key in list(self._waiting):
                self._end(key, self._cluster.failure(f"read {self._settings.reply_topic!r}", error))

    def _review(self, now: float) -> None:
        for producer in list(self._producers.values()):
            producer.poll(0)
        for key, question in self._waiting.copy().items():
            waited = now - question.asked
            if waited >= question.timeout or question.future.cancelled():
                self._end(key, question.refusal or self._timed_out(question.timeout))
            elif waited >= question.repeat_after:
                # Its partition may be a dead worker's, or its reply may have been lost.
                question.repeat_after *= 2
                self._produce(key, question)

    def _end(self, key: bytes, outcome: Reply | Exception) -> None:
        if question := self._waiting.pop(key, None):
            with suppress(InvalidStateError):  # cancelled
                if isinstance(outcome, Reply):
                    question.future.set_result(outcome)
                else:
                    question.future.set_exception(outcome)

    def _timed_out(self, timeout: float) -> QueryTimeoutError:
        settings = self._settings
        return QueryTimeoutError(
            f"no reply within {timeout:g} s to a request on {settings.query_topic!r} at "
            f"{settings.broker}; check that a worker with app_id {settings.app_id!r} runs on "
            "that broker (streamproc status), or allow a longer timeout"
        )


def _encode(request: Request) -> bytes:
    try:
        value = msgspec.json.encode(request)
    except UnicodeEncodeError as error:
        raise QueryError("bad_request", f"{error.object[:60]!r} has a lone surrogate") from None
    check_length(value)
    return value


def _decode(value: bytes) -> Reply | Exception:
    try:
        return msgspec.json.decode(value, type=Reply)
    except (msgspec.DecodeError, ValueError) as unreadable:
        with suppress(msgspec.DecodeError, ValueError):
            problem = msgspec.json.decode(value, type=ErrorReply).error
            return QueryError(problem.code, problem.message)
        return IncompatibleError(f"cannot read the reply ({unreadable}); upgrade this client")
