"""Faust's aiokafka driver as it takes whole fetches, and only those that are wanted."""

import asyncio
import contextlib
import logging
from collections.abc import Mapping
from itertools import starmap
from typing import Any, Protocol

import aiokafka
from aiokafka.errors import KafkaError, TopicAuthorizationFailedError
from aiokafka.structs import TopicPartition
from faust.transport.drivers import aiokafka as driver
from mode.threads import WorkerThread

from streamproc.kafka.transactions import Generation
from streamproc.shards.partition import Partition
from streamproc.worker.consuming.faust_internals.fetcher import (
    RarePlanning,
    WholeFetches,
    forbid_creation,
)

FAUST_LOG = logging.getLogger("faust.streamproc")  # or subclasses would log as streamproc

QUEUED_FETCHES = 2
"""An agent with this many fetches waiting gets no more, which keeps memory flat on a backlog."""

_FETCH_BYTES = 2**21
"""For one partition. Each fetch costs some Python, whatever its size."""

STOP_SECONDS = 3


class Listener(Protocol):
    """What the app tells its owner, and asks of it."""

    def admits(self, partition: Partition) -> bool:
        """Whether its fetches are wanted now. Called on the consumer's thread."""

    async def on_revoked(self) -> None: ...

    def on_assigned(self) -> None: ...

    def on_recovering(self, partition: Partition, offset: int) -> None:
        """A changelog partition has been read up to there."""

    def on_recovered(self, assignment: set[Partition]) -> None:
        """The tables hold what the assigned changelog partitions hold."""

    def on_denied(self, topic: str) -> None: ...


class _App(Protocol):
    """What the driver needs of a FetchingApp."""

    conf: Any
    assignor: Any
    listener: Listener
    consumer_options: Mapping[str, object]
    creates_topics_on_use: bool
    is_prompt: bool
    queues: dict[str, Any]
    claimed: set[str]
    generation: Generation | None

    def wake_consumer(self) -> None: ...


class _DaemonThread(WorkerThread):
    """A consumer that hangs on a dead broker must hold up neither the loop nor the exit."""

    def __init__(self, service: Any) -> None:
        super().__init__(service)
        self.daemon = True

    def stop(self) -> None:
        pass


class _Thread(driver.AIOKafkaConsumerThread):
    logger = FAUST_LOG
    Worker = _DaemonThread
    shutdown_timeout = STOP_SECONDS + 1
    app: _App  # type: ignore[assignment]

    def _create_worker_consumer(self, transport: Any) -> Any:
        conf = self.app.conf
        consumer = aiokafka.AIOKafkaConsumer(
            bootstrap_servers=driver.server_list(transport.url, transport.default_port),
            client_id=conf.broker_client_id,
            group_id=conf.id,
            partition_assignment_strategy=[self.app.assignor],
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            max_partition_fetch_bytes=_FETCH_BYTES,
            **driver.credentials_to_aiokafka_auth(conf.broker_credentials, conf.ssl_context),
            **self.app.consumer_options,
        )
        if not self.app.creates_topics_on_use:
            forbid_creation(consumer._client)
        return consumer

    async def on_start(self) -> None:
        asyncio.get_running_loop().set_exception_handler(_unless_from_kafka)
        await super().on_start()
        WholeFetches(self._ensure_consumer(), self.app.queues, self.app.is_prompt)
        RarePlanning(self._ensure_consumer()._fetcher)

    async def on_partitions_assigned(self, assigned: Any, generation_id: int = 0) -> None:
        claimed = (TopicPartition(*tp) for tp in assigned if tp.topic in self.app.claimed)
        self._ensure_consumer().pause(*claimed)
        group, own = self._ensure_consumer()._coordinator, frozenset(starmap(Partition, assigned))
        self.app.generation = Generation(group.generation, group.member_id, own)
        await super().on_partitions_assigned(assigned, generation_id)

    async def subscribe(self, topics: Any) -> None:
        await super().subscribe({*topics, *self.app.claimed})

    async def on_thread_stop(self) -> None:
        with contextlib.suppress(Exception, asyncio.CancelledError):
            async with asyncio.timeout(STOP_SECONDS):
                await super().on_thread_stop()

    def on_crash(self, msg: str, *fmt: Any, **kwargs: Any) -> None:
        """Prints no trace: `FetchingApp.failure` has the error."""


def _unless_from_kafka(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """aiokafka shields a commit, so one that we gave up on fails later with nobody to hear it."""
    if not isinstance(context.get("exception"), KafkaError):
        loop.default_exception_handler(context)


class _Consumer(driver.Consumer):
    logger = FAUST_LOG
    app: _App  # type: ignore[assignment]

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    def __contains__(self, tp: Any) -> bool:
        """Whether to take a partition's records. aiokafka asks again whenever it is woken."""
        if tp not in self._active_partitions or tp.topic in self.app.claimed:
            return False
        if tp.topic not in self.app.queues:
            return True
        queue = self.app.queues[tp.topic]
        has_room = queue is not None and queue.qsize() < QUEUED_FETCHES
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


class Transport(driver.Transport):
    Consumer = _Consumer
