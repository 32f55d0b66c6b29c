"""The Faust app, its tables' recovery, and the calls into its consumer's thread."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping, MutableMapping
from typing import Any, TypeVar

import faust
from aiokafka.errors import IllegalStateError, KafkaError
from aiokafka.structs import TopicPartition
from faust.app.base import BootStrategy
from faust.tables.manager import TableManager
from faust.tables.recovery import RebalanceAgain, Recovery, ServiceStopped

from streamproc.kafka.transactions import Generation
from streamproc.shards.chunks import Chunk
from streamproc.shards.partition import Partition
from streamproc.shards.scratch import Blob
from streamproc.worker.consuming.faust_internals.driver import (
    FAUST_LOG,
    QUEUED_FETCHES,
    STOP_SECONDS,
    Listener,
    Transport,
)
from streamproc.worker.consuming.faust_internals.fetches import Fetch

T = TypeVar("T")


class _Table(faust.Table):  # type: ignore[type-arg]
    """Recovers from events that are whole fetches."""

    logger = FAUST_LOG
    app: "FetchingApp"

    async def on_changelog_event(self, event: Any) -> None:
        fetch, data = event.value, self.data
        for key, value in {record.key: record.value for record in fetch.records}.items():
            if value is None:
                data.pop(key, None)
            else:
                data[key] = Chunk(Blob(value))
        self.app.listener.on_recovering(fetch.partition, fetch.end)

    def apply_changelog_batch(self, batch: Iterable[Any]) -> None:
        """Does nothing, since `on_changelog_event` has applied each event."""


class _Recovery(Recovery):
    logger = FAUST_LOG

    async def _wait(self, coro: Any, timeout: Any = None) -> None:
        """Starts over after a step that timed out. Faust takes that for a stop, and gives up."""
        try:
            await super()._wait(coro, timeout)
        except ServiceStopped:
            if self.should_stop:
                raise
            self.signal_recovery_start.set()
            raise RebalanceAgain from None

    async def _build_offsets(self, consumer: Any, tps: Any, destination: Any, title: str) -> None:
        """Reads from the start: the changelog may have been made anew since the last recovery."""
        for tp in tps:
            destination[tp] = None
        await super()._build_offsets(consumer, tps, destination, title)


class _Tables(TableManager):
    logger = FAUST_LOG

    def __init__(self, app: Any, **options: Any) -> None:
        super().__init__(app, **options)
        self._recovery = _Recovery(app, self, beacon=self.beacon, loop=self.loop)

    async def on_start(self) -> None:
        """Starts as Faust does, but without waiting a second for tables that are declared late."""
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

    logger = FAUST_LOG
    BootStrategy = _ConsumerOnly

    def __init__(
        self,
        id: str,
        listener: Listener,
        assignor: Any,
        consumer_options: Mapping[str, object],
        creates_topics_on_use: bool,
        is_prompt: bool,
        **settings: Any,
    ) -> None:
        self.listener = listener
        self.consumer_options = consumer_options
        self.creates_topics_on_use = creates_topics_on_use
        self.is_prompt = is_prompt
        """Whether someone waits for each record, so that fetches must keep their pace."""
        self.queues: dict[str, Any] = {}
        self.claimed: set[str] = set()
        """Topics whose partitions the group shares out, but which somebody else reads."""
        self.generation: Generation | None = None
        """The group's generation that the app last joined. The consumer's thread sets it."""
        loop = asyncio.get_running_loop()
        super().__init__(id, loop=loop, env={}, Table=_Table, TableManager=_Tables, **settings)
        self.finalize()
        self.assignor = assignor
        self.transport = Transport(self.conf.broker_consumer, self)

    def add_agent(
        self, topic: str, take: Callable[[Fetch], Awaitable[None]], on_idle: Callable[[], None]
    ) -> None:
        self.queues[topic] = None

        async def agent(stream: Any) -> None:
            queue = self.queues[topic] = stream.channel.queue
            async for fetch in stream:
                if queue.qsize() == QUEUED_FETCHES - 1:
                    self.wake_consumer()
                await take(fetch)
                if queue.empty():
                    on_idle()

        self.agent(self._raw_topic(topic), name=f"streamproc:{topic}")(agent)

    def add_table(self, changelog: str) -> MutableMapping[Any, Any]:
        """The contents of a table of bytes that Faust recovers from `changelog`."""
        topic = self._raw_topic(changelog)
        # With a buffer of 1, Faust would go on reading the changelog after recovery.
        table = self.Table(changelog, changelog_topic=topic, recovery_buffer_size=2)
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
            # aiokafka's tasks wrap what they did not foresee in a bare KafkaError.
            return (error.__cause__ if type(error) is KafkaError else None) or error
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
        await asyncio.wait([waiting], timeout=STOP_SECONDS)
        if waiting.cancel() or waiting.cancelled():
            raise TimeoutError("the broker did not answer")
        return waiting.result()
