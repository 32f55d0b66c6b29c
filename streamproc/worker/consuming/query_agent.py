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

from streamproc.kafka.producer import complaint
from streamproc.kafka.reading import reader, stored
from streamproc.queries import Answerer
from streamproc.settings import Settings
from streamproc.shards.partition import Partition
from streamproc.worker.consuming.query_queues import STALE_SECONDS, QueryQueues
from streamproc.worker.consuming.replies import Replies
from streamproc.worker.problems import ProblemReporter

_POLL_SECONDS, _COMMITS_SECONDS = 0.1, 5
_ABSENT_SECONDS = 5
"""After a pause this long, the agent reads the end offsets again, to find stale requests."""
_CUT_OFF = (KafkaError._TRANSPORT, KafkaError._TIMED_OUT, KafkaError._ALL_BROKERS_DOWN)


@dataclass
class _Turn:
    """One assignment of partitions."""

    partitions: Collection[Partition]
    answered: dict[Partition, int] = field(default_factory=dict)
    backlog: dict[Partition, int] | None = None
    """Each partition's end when the agent last began to read it. None until it has begun."""
    is_over: bool = False


class QueryAgent:
    """Reads this worker's share of the query topic, and drops the requests that are stale.

    A request's timestamp alone does not make it stale, as its sender's clock may be slow. It must
    also have been left waiting: at a takeover, through a pause or an outage, or behind others.
    """

    def __init__(
        self, settings: Settings, answerer: Answerer, on_answer: Callable[[float, str], None]
    ) -> None:
        self.on_progress: Callable[[], object] = lambda: None
        """Called on the agent's thread."""
        self.problem = ProblemReporter("answering requests")
        self.queues = QueryQueues()
        self._settings = settings
        self._replies = Replies(settings, answerer, self.queues, on_answer, self.problem)
        self.warnings = self._replies.warnings
        self._was_cut_off = False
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
                self._replies.open()
                if consumer is None:
                    consumer = reader(
                        self._settings, "earliest", fetch_wait_ms, error_cb=self._on_error
                    )
                self._changed.clear()
                self._serve(consumer, self._turn)
            except Exception as error:
                self.problem.report(error)
            self._changed.wait(_POLL_SECONDS)
            self._replies.poll()
        self._replies.close()
        if consumer is not None:
            consumer.close()

    def _serve(self, consumer: Consumer, turn: _Turn) -> None:
        """Answers requests until the assignment ends, or a pause or an outage interrupts."""
        if turn.is_over:
            return
        topic = self._settings.query_topic
        try:
            starts = _committed(consumer, turn.partitions) | turn.answered
        except KafkaException as error:
            self.problem.report(complaint(error.args[0], "read the commits of", topic))
            return
        consumer.poll(0)  # the errors of the outage that has just ended
        backlog, self._was_cut_off = {p: _end(consumer, p) for p in turn.partitions}, False
        consumer.assign([TopicPartition(*partition, start) for partition, start in starts.items()])
        turn.backlog = backlog
        self.problem.clear()
        polled = idle = time.monotonic()
        while not turn.is_over:
            message: Any = consumer.poll(_POLL_SECONDS)
            polled, before = time.monotonic(), polled
            if turn.is_over or self._was_cut_off or polled - before > _ABSENT_SECONDS:
                break
            if message is None:
                idle = polled
            elif message.error():
                self.problem.report(complaint(message.error(), "read requests from", topic))
            else:
                self._take(message, turn, backlog, is_behind=polled - idle > STALE_SECONDS)
            self._replies.poll()
        consumer.unassign()

    def _take(
        self, message: Any, turn: _Turn, backlog: dict[Partition, int], *, is_behind: bool
    ) -> None:
        request = stored(message)
        partition = Partition(request.topic, request.partition)
        turn.answered[partition] = request.offset + 1
        is_old = 0 < request.timestamp / 1000 < time.time() - STALE_SECONDS
        if not (is_old and (is_behind or request.offset < backlog[partition])):
            self._replies.answer(request)
        self.on_progress()

    def _on_error(self, error: KafkaError) -> None:
        self._was_cut_off |= error.code() in _CUT_OFF


def _committed(consumer: Consumer, partitions: Collection[Partition]) -> dict[Partition, int]:
    """The group's committed offsets. Raises KafkaException.

    librdkafka could fetch them itself, but it drops the partitions if the coordinator has moved.
    """
    asked = [TopicPartition(*partition) for partition in partitions]
    found = consumer.committed(asked, timeout=_COMMITS_SECONDS) if asked else []
    if error := next((place.error for place in found if place.error), None):
        raise KafkaException(error)
    return {
        Partition(place.topic, place.partition): max(place.offset, OFFSET_BEGINNING)
        for place in found
    }


def _end(consumer: Consumer, partition: Partition) -> int:
    """The end offset. If the broker does not say, it is 0, so that no request seems stale."""
    try:
        return consumer.get_watermark_offsets(TopicPartition(*partition), timeout=1)[1]
    except KafkaException:
        return 0
