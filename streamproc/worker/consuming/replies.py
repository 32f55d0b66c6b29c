"""From a request of the query topic to a reply that is produced."""

import concurrent.futures
import logging
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from confluent_kafka import KafkaError

from streamproc.kafka.config import PATIENCE_HEADER
from streamproc.kafka.producer import Record, RecordProducer, complaint
from streamproc.kafka.reading import Stored
from streamproc.messages import QueryError
from streamproc.queries import Answerer, Responder
from streamproc.queries.responder import Job, Outgoing
from streamproc.settings import Settings
from streamproc.worker.consuming.query_queues import STALE_SECONDS, QueryQueues
from streamproc.worker.problems import ProblemReporter, RateLimitedLog

log = logging.getLogger(__name__)

_WAITING_BYTES = 64 * 2**20
_LOGGED = ("forbidden_reply_topic", "overloaded")
"""Errors that the requester may never see, or that only the operator can mend."""


@dataclass
class _Waiting:
    """A queued request. Its repeats share its answer, and extend its deadline."""

    deadline: float
    size: int
    answer: Future[Outgoing]


class Replies:
    """Answers a light request at once, on the caller's thread, and queues any other."""

    def __init__(
        self,
        settings: Settings,
        answerer: Answerer,
        queues: QueryQueues,
        on_answer: Callable[[float, str], None],
        problem: ProblemReporter,
    ) -> None:
        self._settings, self._queues = settings, queues
        self._on_answer, self._problem = on_answer, problem
        self._responder = Responder(settings, answerer)
        self._producer = RecordProducer(settings, compression_type="zstd")
        self.warnings = RateLimitedLog(log)
        self._waiting: dict[Hashable, _Waiting] = {}
        self._waiting_bytes = 0
        self._lock = threading.Lock()

    def open(self) -> None:
        """Blocks while a login's token is fetched."""
        self._producer.open()

    def poll(self) -> None:
        self._producer.poll()

    def close(self) -> None:
        """Blocks for a moment, so that the last replies can leave."""
        self._queues.refuse_waiting()
        concurrent.futures.wait([waiting.answer for waiting in self._waiting.copy().values()], 1)
        self._producer.close(wait=1.5)

    def answer(self, request: Stored) -> None:
        started = time.perf_counter()
        job = self._responder.accept(request.key, request.value, request.headers)
        if job.cost.is_light:
            self._send(job, job.answer(), started)
        else:
            self._enqueue(job, request).add_done_callback(partial(self._on_done, job, started))

    def _enqueue(self, job: Job, request: Stored) -> Future[Outgoing]:
        headers = dict(request.headers)
        deadline = time.monotonic() + _patience(headers.pop(PATIENCE_HEADER, None))
        same, size = (request.key, request.value, *headers.items()), len(request.value or b"")
        with self._lock:
            if earlier := self._waiting.get(same):
                earlier.deadline = max(earlier.deadline, deadline)
                return earlier.answer
            waiting = _Waiting(deadline, size, Future())
            if self._waiting_bytes + size > _WAITING_BYTES:
                cause = f"{self._waiting_bytes:,} bytes of requests are waiting; ask again later"
                waiting.answer.set_exception(QueryError("overloaded", cause))
                return waiting.answer
            waiting.answer = self._queues.submit(job.cost, job.answer, lambda: waiting.deadline)
            self._waiting[same] = waiting
            self._waiting_bytes += size
        waiting.answer.add_done_callback(lambda _: self._forget(same))
        return waiting.answer

    def _forget(self, same: Hashable) -> None:
        with self._lock:
            self._waiting_bytes -= self._waiting.pop(same).size

    def _on_done(self, job: Job, started: float, answer: Future[Outgoing]) -> None:
        error = answer.exception()
        reply = job.refuse(error) if isinstance(error, QueryError) else answer.result()
        self._send(job, reply, started)

    def _send(self, job: Job, reply: Outgoing, started: float) -> None:
        if reply.code in _LOGGED:
            text = f"refused a request: {reply.message}. The error went to {reply.topic}"
            self.warnings.warn(reply.code, text)
        self._post(job, reply)
        self._on_answer(time.perf_counter() - started, reply.code)

    def _post(self, job: Job, reply: Outgoing) -> None:
        smaller = partial(_refusal_of, job, reply) if reply.code == "ok" else None
        record = _record(reply)._replace(smaller=smaller)
        self._producer.post(record, partial(self._on_report, job, reply))

    def _on_report(self, job: Job, reply: Outgoing, error: KafkaError | None) -> None:
        if error is None:
            self._problem.clear()
        elif error.code() == KafkaError._UNKNOWN_PARTITION and reply.partition is not None:
            self._post(job, reply._replace(partition=None))
        elif reply.topic == self._settings.reply_topic:
            self._problem.report(complaint(error, "write replies to", reply.topic))
        else:  # a requester's own topic is no problem of the worker's
            self.warnings.warn("reply", complaint(error, "write a reply to", reply.topic))


def _record(reply: Outgoing) -> Record:
    return Record(reply.topic, reply.key, reply.value, reply.partition, reply.headers)


def _refusal_of(job: Job, reply: Outgoing) -> Record:
    cause = (
        f"{reply.topic} does not take the reply's {len(reply.value):,} bytes; ask for "
        "fewer tokens at a time, or raise the topic's max.message.bytes"
    )
    return _record(job.refuse(QueryError("too_large", cause)))._replace(partition=reply.partition)


def _patience(header: bytes | None) -> float:
    """Seconds for which the requester will wait, where it says."""
    if header and header.isdigit() and len(header) < 10:
        return min(int(header) / 1000, STALE_SECONDS)
    return STALE_SECONDS
