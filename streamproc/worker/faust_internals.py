"""Every use of a Faust or aiokafka internal. A test fails when an upgrade moves one.

Faust spends about 100 µs on an event, so an agent here gets a whole fetch as one event. A fetch
says which offsets it stands for, which tells a dropped batch from the honest holes that
compaction and transactions leave.
"""

import asyncio
import contextlib
import functools
import logging
import time
import types
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Mapping, MutableMapping
from itertools import islice
from typing import Any, NamedTuple, Protocol, TypeVar

import aiokafka
import faust
from aiokafka.consumer.fetcher import FetchResult
from aiokafka.errors import IllegalStateError, KafkaError, TopicAuthorizationFailedError
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.structs import ConsumerRecord, TopicPartition
from faust.app.base import BootStrategy
from faust.tables.manager import TableManager
from faust.tables.recovery import Recovery
from faust.transport.drivers import aiokafka as driver
from mode.threads import WorkerThread

from streamproc.shards.slot import Partition

T = TypeVar("T")

_FAUST_LOG = logging.getLogger("faust.streamproc")  # or subclasses would log as streamproc

_QUEUED_FETCHES = 2
"""An agent with this many fetches waiting gets no more, which keeps memory flat on a backlog."""

_MOST_RECORDS = 8192
"""A response with more is decoded in pieces: compressed, a megabyte can hold 500,000."""

_RUN_RECORDS = 512  # few enough that decoding them does not keep the GIL from a query
_UNDECODED_OFFSETS = 1000
_STOP_SECONDS = 3


class Fetch(NamedTuple):
    """All the records of a partition from offset `start` up to `end`."""

    partition: Partition
    start: int
    end: int
    highwater: int
    """The end of the partition, or the start of its first open transaction."""
    asked_at: float
    """When the request left, on the monotonic clock."""
    records: list[Any]
    undecoded: bool = False
    """Whether the records are left out, since a header's name among them is not UTF-8."""


class Listener(Protocol):
    def admits(self, partition: Partition) -> bool:
        """Whether its fetches are wanted now. Called on the consumer's thread."""

    async def on_revoked(self) -> None: ...

    def on_assigned(self) -> None: ...

    def on_recovered(self, assignment: set[Partition]) -> None:
        """The tables hold what the assigned changelog partitions hold."""

    def on_denied(self, topic: str) -> None: ...


class _Run(NamedTuple):
    """Records that pass through aiokafka's loop as one, which would take 1 µs for each."""

    offset: int
    records: list[Any]


class _InRuns:
    """Stands in for the batches of a response, and for each batch of data among them."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def next_batch(self) -> Any:
        batch = self._real.next_batch()
        return batch if batch.is_control_batch else _InRuns(batch)

    def __iter__(self) -> Iterator[_Run]:
        # `islice` calls `iter` each time, which a batch allows only before its first record.
        records = iter(iter(self._real).__next__, None)
        while run := list(islice(records, _RUN_RECORDS)):
            yield _Run(run[-1].offset, run)


class _Unpacked:
    """Stands in for aiokafka's iterator over the records of one response."""

    def __init__(self, records: Any, highwater: int, asked_at: float, whole: bool) -> None:
        self.next_fetch_offset: int = records.next_fetch_offset
        self._records, self._highwater, self._asked_at = records, highwater, asked_at
        self._iterator = self._as_fetches() if whole else self._to_the_end()

    def __iter__(self) -> Iterator[Any]:
        return self._iterator

    def _as_fetches(self) -> Iterator[Any]:
        source, full = self._records, True
        source._records, source._consumer_record = _InRuns(source._records), lambda tp, run: run
        while full:
            start = self.next_fetch_offset
            try:
                records = _gather(source._records_iterator, start)
                end, undecoded = source.next_fetch_offset, False
            except UnicodeDecodeError:
                records, undecoded = [], True
                end = min(source.next_fetch_offset + _UNDECODED_OFFSETS, self._highwater)
            self.next_fetch_offset, full = end, len(records) >= _MOST_RECORDS
            partition = Partition(*source._tp)
            fetch = Fetch(
                partition, start, end, self._highwater, self._asked_at, records, undecoded
            )
            yield self._record(0, fetch)  # Faust would drop an offset below one that it has seen

    def _to_the_end(self) -> Iterator[Any]:
        """Faust's recovery waits for the last offset, even if compaction has removed it."""
        for record in self._records:
            self.next_fetch_offset = record.offset + 1
            yield record
        if self.next_fetch_offset < self._records.next_fetch_offset:
            self.next_fetch_offset = self._records.next_fetch_offset
            yield self._record(self.next_fetch_offset - 1, None)

    def _record(self, offset: int, value: Fetch | None) -> Any:
        return ConsumerRecord(*self._records._tp, offset, 0, 0, b"", value, None, 0, 0, ())


def _gather(runs: Iterator[_Run], start: int) -> list[Any]:
    records: list[Any] = []
    for _, run in runs:
        # The broker sends the whole of the batch that holds the offset asked for.
        records += run if run[0].offset >= start else [r for r in run if r.offset >= start]
        if len(records) >= _MOST_RECORDS:
            break
    return records


class _DaemonThread(WorkerThread):
    """A consumer that hangs on a dead broker must hold up neither the loop nor the exit."""

    def __init__(self, service: Any) -> None:
        super().__init__(service)
        self.daemon = True

    def stop(self) -> None:
        pass


class _Thread(driver.AIOKafkaConsumerThread):
    logger = _FAUST_LOG
    Worker = _DaemonThread
    shutdown_timeout = _STOP_SECONDS + 1
    app: "FetchingApp"

    def _create_worker_consumer(self, transport: Any) -> Any:
        conf = self.app.conf
        consumer = aiokafka.AIOKafkaConsumer(
            bootstrap_servers=driver.server_list(transport.url, transport.default_port),
            client_id=conf.broker_client_id,
            group_id=conf.id,
            partition_assignment_strategy=[self.app.assignor],
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            **driver.credentials_to_aiokafka_auth(conf.broker_credentials, conf.ssl_context),
            **self.app.consumer_options,
        )
        if not self.app.creates_topics_on_use:
            _forbid_creation(consumer._client)
        return consumer

    async def on_start(self) -> None:
        asyncio.get_running_loop().set_exception_handler(_unless_from_kafka)
        await super().on_start()
        fetcher = self._ensure_consumer()._fetcher
        fetch = fetcher._proc_fetch_request

        async def fetch_whole(assignment: Any, node: int, request: Any) -> Any:
            asked_at = time.monotonic()
            has_news = await fetch(assignment, node, request)
            for tp, result in fetcher._records.items():
                records = result._partition_records if isinstance(result, FetchResult) else None
                if records is not None and not isinstance(records, _Unpacked):
                    state = result._assignment.state_value(tp)
                    highwater = max(state.lso or 0, 0) or state.highwater
                    whole = tp.topic in self.app.queues
                    result._partition_records = _Unpacked(records, highwater, asked_at, whole)
            return has_news

        fetcher._proc_fetch_request = fetch_whole

    async def on_partitions_assigned(self, assigned: Any, generation_id: int = 0) -> None:
        claimed = (TopicPartition(*tp) for tp in assigned if tp.topic in self.app.claimed)
        self._ensure_consumer().pause(*claimed)
        await super().on_partitions_assigned(assigned, generation_id)

    async def subscribe(self, topics: Any) -> None:
        await super().subscribe({*topics, *self.app.claimed})

    async def on_thread_stop(self) -> None:
        with contextlib.suppress(Exception, asyncio.CancelledError):
            await asyncio.wait_for(super().on_thread_stop(), _STOP_SECONDS)

    def on_crash(self, msg: str, *fmt: Any, **kwargs: Any) -> None:
        """Prints no trace: `FetchingApp.failure` has the error."""


def _unless_from_kafka(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """aiokafka shields a commit, so one that we gave up on fails later with nobody to hear it."""
    if not isinstance(context.get("exception"), KafkaError):
        loop.default_exception_handler(context)


def _forbid_creation(client: Any) -> None:
    """Keeps the client's refresh of metadata from making a deleted topic again.

    aiokafka has no option for it, and its module is the host's too: so the one method is bound
    anew, to globals in which the request says no.
    """
    method = type(client)._metadata_update
    request = functools.partial(MetadataRequest, allow_auto_topic_creation=False)
    scope = {**method.__globals__, "MetadataRequest": request}
    client._metadata_update = types.MethodType(types.FunctionType(method.__code__, scope), client)


class _Consumer(driver.Consumer):
    logger = _FAUST_LOG
    app: "FetchingApp"

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    def __contains__(self, tp: Any) -> bool:
        """Whether to take a partition's records. aiokafka asks again whenever it is woken."""
        if tp not in self._active_partitions or tp.topic in self.app.claimed:
            return False
        if tp.topic not in self.app.queues:
            return True
        queue = self.app.queues[tp.topic]
        has_room = queue is not None and queue.qsize() < _QUEUED_FETCHES
        return has_room and self.app.listener.admits(Partition(*tp))

    async def _wait_next_records(self, timeout: float) -> Any:
        if not self.flow_active:
            await self.wait(self.can_resume_flow.wait())
        try:
            return await self._getmany(self, timeout), None  # type: ignore[arg-type]
        except TopicAuthorizationFailedError as error:
            self.app.listener.on_denied(str(error.args[0]))
            await self.sleep(0.1)
            return {}, None

    def resume_partitions(self, tps: Any) -> None:
        super().resume_partitions(tps)
        self.app.wake_consumer()

    async def seek_to_committed(self) -> Any:
        """The checkpoints say where to read, so Faust's recovery must not seek."""
        return {}

    def highwater(self, tp: Any) -> int:
        """Only Faust's monitor asks, and aiokafka raises for a partition just revoked."""
        return 0

    def verify_event_path(self, now: float, tp: Any) -> None:
        """The worker's own health check takes the place of these warnings."""

    def close(self) -> None:
        """Faust would close the client on the wrong loop. `on_thread_stop` closes it."""


class _Transport(driver.Transport):
    Consumer = _Consumer


class _Recovery(Recovery):
    logger = _FAUST_LOG

    async def _build_offsets(self, consumer: Any, tps: Any, destination: Any, title: str) -> None:
        """Reads from the start: the changelog may have been made anew since the last recovery."""
        for tp in tps:
            destination[tp] = None
        await super()._build_offsets(consumer, tps, destination, title)


class _Tables(TableManager):
    logger = _FAUST_LOG

    def __init__(self, app: Any, **options: Any) -> None:
        super().__init__(app, **options)
        self._recovery = _Recovery(app, self, beacon=self.beacon, loop=self.loop)

    async def on_start(self) -> None:
        """As Faust's, less a second's wait for tables that are declared late."""
        await self._update_channels()
        await self.recovery.start()


class _AsItIs(faust.Schema):  # type: ignore[type-arg]
    def loads_key(self, app: Any, message: Any, **options: Any) -> Any:
        return message.key

    def loads_value(self, app: Any, message: Any, **options: Any) -> Any:
        return message.value


class _ConsumerOnly(BootStrategy):
    enable_kafka_producer = False
    enable_web = False


class FetchingApp(faust.App):
    """A Faust app whose agents take whole fetches, and whose offsets are the caller's business."""

    logger = _FAUST_LOG
    BootStrategy = _ConsumerOnly

    def __init__(
        self,
        id: str,
        listener: Listener,
        assignor: Any,
        consumer_options: Mapping[str, object],
        creates_topics_on_use: bool,
        **settings: Any,
    ) -> None:
        self.listener = listener
        self.consumer_options = consumer_options
        self.creates_topics_on_use = creates_topics_on_use
        self.queues: dict[str, Any] = {}
        self.claimed: set[str] = set()
        """Topics whose partitions the group shares out, but which somebody else reads."""
        loop = asyncio.get_running_loop()
        super().__init__(id, loop=loop, env={}, TableManager=_Tables, **settings)
        self.finalize()
        self.assignor = assignor
        self.transport = _Transport(self.conf.broker_consumer, self)

    def add_agent(self, topic: str, take: Callable[[Fetch], Awaitable[None]]) -> None:
        self.queues[topic] = None

        async def agent(stream: Any) -> None:
            queue = self.queues[topic] = stream.channel.queue
            async for fetch in stream:
                if queue.qsize() == _QUEUED_FETCHES - 1:
                    self.wake_consumer()
                await take(fetch)

        self.agent(self._raw_topic(topic), name=f"streamproc:{topic}")(agent)

    def add_table(self, changelog: str) -> MutableMapping[Any, Any]:
        """The contents of a table of bytes that Faust recovers from `changelog`."""
        topic = self._raw_topic(changelog)
        table = self.Table(changelog, changelog_topic=topic, recovery_buffer_size=8)
        return table.data

    def wake_consumer(self) -> None:
        """Has the consumer ask again what the listener admits."""

        def wake(consumer: Any) -> None:
            for waiter in list(consumer._fetcher._fetch_waiters):
                consumer._fetcher._notify(waiter)

        self._tell_consumer(wake)

    def seek_partition(self, partition: Partition, offset: int) -> None:
        self._tell_consumer(lambda consumer: consumer.seek(TopicPartition(*partition), offset))

    async def commit_offsets(self, offsets: Mapping[Partition, int]) -> None:
        """Unlike Faust's commit, a failure raises here and does not crash the app."""
        named = {TopicPartition(*partition): offset for partition, offset in offsets.items()}
        await self._ask_consumer(lambda consumer: consumer.commit(named))

    def failure(self) -> BaseException | None:
        """Why the app cannot go on. Faust does not notice when aiokafka's tasks end."""
        consumer = self._thread_of_consumer._consumer
        if self.crash_reason or consumer is None or consumer._coordinator is None:
            return self.crash_reason
        try:
            consumer._coordinator.check_errors()
            if consumer._fetcher.error_future.done():
                consumer._fetcher.error_future.result()
        except (Exception, asyncio.CancelledError) as error:
            return error
        return None

    def on_rebalance_end(self) -> None:
        super().on_rebalance_end()
        self.listener.on_recovered({Partition(*tp) for tp in self._assignment or ()})

    async def _on_partitions_revoked(self, revoked: Any) -> None:
        await self.listener.on_revoked()
        await super()._on_partitions_revoked(revoked)

    async def _on_partitions_assigned(self, assigned: Any, generation_id: int = 0) -> None:
        self.listener.on_assigned()
        await super()._on_partitions_assigned(assigned, generation_id)

    def _create_directories(self) -> None:
        """The tables are in memory, so nothing is left in the working directory."""

    def _raw_topic(self, name: str) -> Any:
        return self.topic(name, schema=_AsItIs(), acks=False, allow_empty=True)

    @property
    def _thread_of_consumer(self) -> Any:
        return self.consumer._thread  # type: ignore[attr-defined]

    def _tell_consumer(self, action: Callable[[Any], object]) -> None:
        thread = self._thread_of_consumer

        def act() -> None:
            # A rebalance may have taken the partition since; it starts everything afresh.
            with contextlib.suppress(IllegalStateError, AssertionError):
                action(thread._consumer)

        if thread._consumer is not None:
            with contextlib.suppress(RuntimeError):  # the thread has ended
                thread.thread_loop.call_soon_threadsafe(act)

    async def _ask_consumer(self, question: Callable[[Any], Coroutine[Any, Any, T]]) -> T:
        thread = self._thread_of_consumer

        async def ask() -> T:
            return await question(thread._consumer)

        if thread.thread_loop.is_closed():
            raise IllegalStateError("the consumer has stopped")
        answer = asyncio.run_coroutine_threadsafe(ask(), thread.thread_loop)
        # Not awaited directly: the thread cancels its tasks when it ends, which must not
        # cancel the caller.
        waiting = asyncio.wrap_future(answer)
        await asyncio.wait([waiting], timeout=_STOP_SECONDS)
        if waiting.cancel() or waiting.cancelled():
            raise TimeoutError("the broker did not answer")
        return waiting.result()
