"""The query agent: a reply to each request, once.

It has a connection and a thread of its own. In the Faust app a request would ride in the same
responses as megabytes of tokens, and then wait in line behind them.
"""

import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition

from streamproc.kafka.outbox import Outbox, Record
from streamproc.kafka.reading import reader, stored
from streamproc.queries import Answerer, Responder
from streamproc.settings import Settings
from streamproc.shards.slot import Partition
from streamproc.worker.trouble import Trouble

STALE_SECONDS = 60
"""A request that waited this long for a worker has nobody waiting for it."""

_POLL_SECONDS, _COMMITS_SECONDS = 0.1, 5


@dataclass
class _Turn:
    """One assignment of partitions."""

    partitions: Collection[Partition]
    answered: dict[Partition, int] = field(default_factory=dict)
    backlog: dict[Partition, int] | None = None
    """Each partition's end when the turn began; None until then."""
    is_over: bool = False


class QueryAgent:
    def __init__(
        self, settings: Settings, answerer: Answerer, on_answer: Callable[[float, str], None]
    ) -> None:
        self.on_progress: Callable[[], object] = lambda: None
        """Called on the agent's thread."""
        self.problem = Trouble("answering requests")
        self._settings, self._on_answer = settings, on_answer
        self._responder = Responder(settings, answerer)
        self._outbox = Outbox(settings, compression_type="zstd")
        self._turn = _Turn((), is_over=True)
        self._changed = threading.Event()
        self._closed = False
        self._thread: threading.Thread | None = None

    @property
    def answered(self) -> dict[Partition, int]:
        """The offsets to commit, so that no later worker answers the same requests."""
        return self._turn.answered.copy()

    @property
    def is_paused(self) -> bool:
        return self._turn.is_over

    @property
    def is_answering(self) -> bool:
        return not self._turn.is_over and self._turn.backlog is not None

    def start(self, fetch_wait_ms: int) -> None:
        if self._thread is None:
            self._thread = threading.Thread(
                target=self._run, args=(fetch_wait_ms,), name="streamproc-queries", daemon=True
            )
            self._thread.start()

    def take_over(self, partitions: Collection[Partition]) -> None:
        """Answers from the group's committed offsets on."""
        self._turn = _Turn(partitions)
        self._changed.set()

    def pause(self, *, forget: bool = False) -> None:
        """`forget` drops the offsets, which another worker may have passed by now."""
        self._turn.is_over = True
        if forget:
            self._turn = _Turn((), is_over=True)

    def close(self) -> None:
        """Blocks until the last replies have left."""
        self._closed = self._turn.is_over = True
        self._changed.set()
        if self._thread:
            self._thread.join(3)

    def _run(self, fetch_wait_ms: int) -> None:
        consumer = None
        while not self._closed:
            try:
                self._outbox.open()
                if consumer is None:
                    consumer = reader(self._settings, "earliest", fetch_wait_ms)
                self._changed.clear()
                self._serve(consumer, self._turn)
            except Exception as error:
                self.problem.report(error)
            self._changed.wait(_POLL_SECONDS)
            self._outbox.poll()
        self._outbox.close(wait=2)
        if consumer is not None:
            consumer.close()

    def _serve(self, consumer: Consumer, turn: _Turn) -> None:
        if turn.is_over:
            return
        backlog = turn.backlog or {p: _end(consumer, p) for p in turn.partitions}
        try:
            starts = _committed(consumer, turn.partitions) | turn.answered
        except KafkaException as error:
            self._complain(error.args[0], "read the commits of", self._settings.query_topic)
            return
        consumer.assign([TopicPartition(*partition, start) for partition, start in starts.items()])
        turn.backlog = backlog
        self.problem.clear()
        while not turn.is_over:
            message: Any = consumer.poll(_POLL_SECONDS)
            if message is not None and message.error():
                self._complain(message.error(), "read requests from", self._settings.query_topic)
            elif message is not None and not turn.is_over:
                self._take(message, turn, backlog)
            self._outbox.poll()
        consumer.unassign()

    def _take(self, message: Any, turn: _Turn, backlog: dict[Partition, int]) -> None:
        started, request = time.perf_counter(), stored(message)
        partition = Partition(request.topic, message.partition())
        turn.answered[partition] = request.offset + 1
        is_old = request.timestamp / 1000 < time.time() - STALE_SECONDS
        if not (is_old and request.offset < backlog[partition]):
            reply = self._responder.respond(request.key, request.value, request.headers)
            self._post(Record(reply.topic, reply.key, reply.value, reply.partition, reply.headers))
            self._on_answer(time.perf_counter() - started, reply.code)
        self.on_progress()

    def _post(self, reply: Record) -> None:
        def done(error: KafkaError | None) -> None:
            misplaced = error and error.code() == KafkaError._UNKNOWN_PARTITION
            if misplaced and reply.partition is not None:
                self._post(reply._replace(partition=None))
            elif not error:
                self.problem.clear()
            elif reply.topic == self._settings.reply_topic:  # any other is the requester's affair
                self._complain(error, "write replies to", reply.topic)

        try:
            self._outbox.post(reply, done)
        except BufferError:
            done(KafkaError(KafkaError._QUEUE_FULL))

    def _complain(self, error: KafkaError, action: str, topic: str) -> None:
        self.problem.report(
            f"cannot {action} {topic} ({error.name()}); check that it exists, and this "
            "worker's rights there"
        )


def _committed(consumer: Consumer, partitions: Collection[Partition]) -> dict[Partition, int]:
    """Left to itself librdkafka asks once, and drops the partitions if the coordinator moved."""
    asked = [TopicPartition(*partition) for partition in partitions]
    found = consumer.committed(asked, timeout=_COMMITS_SECONDS) if asked else []
    if error := next((place.error for place in found if place.error), None):
        raise KafkaException(error)
    return {
        Partition(place.topic, place.partition): max(place.offset, OFFSET_BEGINNING)
        for place in found
    }


def _end(consumer: Consumer, partition: Partition) -> int:
    """0 where the broker does not say, so that nothing is taken for stale."""
    try:
        return consumer.get_watermark_offsets(TopicPartition(*partition), timeout=1)[1]
    except KafkaException:
        return 0
