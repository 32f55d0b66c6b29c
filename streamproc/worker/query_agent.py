"""The query agent's work: a reply to each request, once."""

import asyncio
import time
from collections.abc import Callable, Mapping
from typing import Any

from confluent_kafka import KafkaError

from streamproc.kafka.outbox import Outbox, Record
from streamproc.queries import Answerer, Responder
from streamproc.settings import Settings
from streamproc.shards.slot import Partition
from streamproc.worker.faust_internals import Fetch
from streamproc.worker.timer import Problem, in_thread

STALE_SECONDS = 60
"""A request that waited this long for a worker has nobody waiting for it."""

_SLICE_SECONDS = 0.003
"""The longest that a flood of requests keeps the loop from ingest."""


class QueryAgent:
    def __init__(
        self,
        settings: Settings,
        answerer: Answerer,
        on_answer: Callable[[float, str], None],
    ) -> None:
        self.on_progress: Callable[[], None] = lambda: None
        self.answered: dict[Partition, int] = {}
        """The offsets to commit, so that no later worker answers the same requests."""
        self.problem = Problem("replying")
        self.outbox = Outbox(settings, compression_type="zstd")
        self._reply_topic = settings.reply_topic
        self._responder = Responder(settings, answerer)
        self._on_answer = on_answer
        self._backlog: Mapping[Partition, int] | None = None

    @property
    def is_open(self) -> bool:
        return self._backlog is not None

    def open(self, backlog: Mapping[Partition, int]) -> None:
        """`backlog` has each partition's end at the moment that it was assigned."""
        self._backlog, self.answered = backlog, {}

    def pause(self) -> None:
        self._backlog = None

    async def take(self, fetch: Fetch) -> None:
        backlog, turn = self._backlog, time.monotonic()
        for record in fetch.records:
            if backlog is None or backlog is not self._backlog:
                return  # the next owner goes on from the committed offset
            old = (record.timestamp or 0) / 1000 < time.time() - STALE_SECONDS
            if not (old and record.offset < backlog.get(fetch.partition, 0)):
                await self._answer(record)
            self.answered[fetch.partition] = record.offset + 1
            self.on_progress()
            if time.monotonic() - turn > _SLICE_SECONDS:
                await asyncio.sleep(_SLICE_SECONDS / 3)
                turn = time.monotonic()
        self.outbox.poll()

    async def _answer(self, record: Any) -> None:
        started = time.perf_counter()
        prepared = self._responder.prepare(record.key, record.value, record.headers)
        respond = self._responder.respond
        reply = await in_thread(respond, prepared) if prepared.heavy else respond(prepared)
        self._post(Record(reply.topic, reply.key, reply.value, reply.partition, reply.headers))
        self._on_answer(time.perf_counter() - started, reply.code)

    def _post(self, reply: Record) -> None:
        def done(error: KafkaError | None) -> None:
            if (
                error
                and error.code() == KafkaError._UNKNOWN_PARTITION
                and reply.partition is not None
            ):
                self._post(reply._replace(partition=None))
            elif reply.topic != self._reply_topic:
                return  # any requester may name a topic that is not there
            elif error:
                self.problem.report(
                    f"cannot write replies to {reply.topic} ({error.name()}); check that it "
                    "exists and that this worker may write to it"
                )
            else:
                self.problem.clear()

        try:
            self.outbox.post(reply, done)
        except BufferError:
            done(KafkaError(KafkaError._QUEUE_FULL))
