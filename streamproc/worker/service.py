"""A worker, which is the same as a process of its own and inside a host app."""

import asyncio
import contextlib
import os
import socket
import time
import uuid
from collections.abc import Awaitable
from datetime import UTC, datetime
from functools import partial
from typing import Any

from msgspec.structs import replace

from streamproc.alerts import Alerter
from streamproc.errors import LoginError, StreamprocError, UnreachableError
from streamproc.kafka.cluster import Cluster
from streamproc.kafka.config import check_broker
from streamproc.kafka.embedded import is_embedded
from streamproc.kafka.producer import RecordProducer
from streamproc.kafka.topics import Topics
from streamproc.messages import Reply, Request
from streamproc.queries import Answerer, top_tokens
from streamproc.queries.watched import WatchedTokens
from streamproc.settings import Settings
from streamproc.status import Fit, Health, Status
from streamproc.storage.alerts import AlertStore
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.storage.database import Database
from streamproc.storage.registry import Registration, Registry
from streamproc.storage.views import ViewStore
from streamproc.views.loader import Loader
from streamproc.views.publisher import Publisher
from streamproc.views.refitter import Refitter
from streamproc.views.status import build_status
from streamproc.web.metrics import Metrics
from streamproc.web.server import WebServer
from streamproc.worker import startup
from streamproc.worker.checkpointing.snapshots import Snapshots
from streamproc.worker.checkpointing.starts import StartOffsets
from streamproc.worker.consuming.assignor import Member
from streamproc.worker.consuming.consumer import Consumer
from streamproc.worker.consuming.subscription import Subscription
from streamproc.worker.health.membership import Membership
from streamproc.worker.health.progress import ProgressMonitor
from streamproc.worker.problems import ProblemReporter
from streamproc.worker.scheduler import Components, Scheduler
from streamproc.worker.timer import Timer, in_thread

_STEP_SECONDS = 5
"""The longest that one step of a stop waits for a broker or database that does not answer."""


class Worker:
    """Counts its share of the partitions and answers queries, from `start` until `stop`."""

    def __init__(self, settings: Settings, *, serve_web: bool = True) -> None:
        self.settings = settings
        self.id = f"{socket.gethostname()}-{os.getpid()}-{uuid.uuid4().hex[:4]}"
        self.metrics = Metrics(self.status, lambda: self._watched.counts)
        self._cluster, self._database = Cluster(settings), Database(settings)
        self._topics = Topics(settings, self._cluster)
        self._loader = Loader(settings, self._database)
        self.views = self._loader.views
        self._watched = WatchedTokens(settings, self.views)
        self.answerer = Answerer(settings, self.views)
        member = Member(self.id, time.time())
        self._consumer = Consumer(
            settings, member, self.answerer, self.metrics.observe_query, self.views
        )
        self._alert_producer = RecordProducer(settings, compression_type="zstd")
        self._registrations: dict[str, Registration] = {}
        self._components = self._assemble()
        self._scheduler = Scheduler(settings, self._components)
        self._health_check = self._scheduler.health_check
        self._waiting = ProblemReporter("reaching Kafka")
        self._supervisor = Timer("supervision", self._supervise, 0.25, StreamprocError)
        self._web = WebServer(self) if serve_web and settings.web_enabled else None
        self._tasks: list[asyncio.Task[None]] = []
        self._stopping: asyncio.Task[None] | None = None
        self._stopped = asyncio.Event()
        self._failure: BaseException | None = None

    @property
    def web_url(self) -> str | None:
        return self._web.url if self._web else None

    async def start(self) -> None:
        """Raises StreamprocError if a store is out of reach, or has counts of other settings."""
        try:
            await self._start()
        except BaseException as error:
            self._failure = error if isinstance(error, Exception) else None
            await self.stop()
            raise

    async def ready(self) -> None:
        """Returns once the worker counts and answers. Raises any error that stops it first."""
        while self._unready():
            if self._stopping:
                await self.wait()
                raise StreamprocError("the worker was stopped before it was ready")
            await asyncio.sleep(0.02)

    async def wait(self) -> None:
        """Returns once the worker has stopped. Raises the error that stopped it, if one did."""
        await self._stopped.wait()
        if self._failure:
            raise self._failure

    async def stop(self) -> None:
        """Stores the last checkpoints, and leaves the consumer group."""
        await asyncio.shield(self._begin_stop())

    async def answer(self, request: Request) -> Reply:
        """Raises QueryError."""
        if (cost := self.answerer.cost(request)).is_light:
            return self.answerer.answer(request)
        work = partial(self.answerer.answer, request)
        return await asyncio.wrap_future(self._consumer.queries.queues.submit(cost, work))

    async def history(self, sketch: str, limit: int) -> list[Fit]:
        return await in_thread(ViewStore(self._database).history, sketch, limit)

    def status(self) -> Status:
        me = self._health_check.heartbeat()
        others = [worker for worker in self._components.membership.workers if worker.id != me.id]
        workers = sorted([me, *others], key=lambda worker: worker.id)
        definitions = {name: sketch.definition for name, sketch in self.settings.sketches.items()}
        problems = [*filter(None, [self._waiting.text]), *me.problems]
        heads = self._loader.heads
        status = build_status(self.settings, definitions, heads, workers, problems, self.views)
        outage = self._waiting.text or self._health_check.outage()
        return replace(status, alerts=self._components.alerter.statuses(), outage=outage)

    def liveness(self) -> Health:
        """Fails only where a restart may help."""
        if self._stopped.is_set():
            return Health(False, f"stopped: {self._failure}" if self._failure else "stopped")
        if not self._tasks:
            return Health(
                True, f"waiting: {self._waiting.text}" if self._waiting.text else "starting"
            )
        return self._health_check.liveness()

    def readiness(self) -> Health:
        """Whether requests over HTTP should come here."""
        outage = self._waiting.text or self._health_check.outage()
        if outage and not self._stopping:
            # If new views keep coming, other workers can reach Kafka. The fault then lies with
            # this worker, as in a bad rollout, and requests should go to the others.
            age = min((_age(head.as_of) for head in self._loader.heads.values()), default=None)
            is_general = age is not None and age > 3 * self.settings.snapshot_interval
            if is_general or (age is not None and self._consumer.leads):
                return Health(True, f"answering from the stored view: {outage}")
        reason = self._unready()
        return Health(False, reason) if reason else Health(True, "counting and answering")

    def _unready(self) -> str | None:
        """Why the worker is not ready; None once it both counts and answers."""
        if self._stopping:
            return "stopping"
        if not self._tasks:
            return self._waiting.text or "starting"
        health, offline = self._health_check.liveness(), self._components.snapshots.metadata.offline
        reasons = [self._health_check.outage(), *self._components.starts.waiting.values()]
        reasons += [self._consumer.unready(offline), None if health.ok else health.reason]
        return next(filter(None, reasons), None)

    def _assemble(self) -> Components:
        settings, cluster, database = self.settings, self._cluster, self._database
        consumer, registrations = self._consumer, self._registrations
        starts = StartOffsets(settings, cluster, Registry(database), registrations)
        return Components(
            consumer=consumer,
            subscription=Subscription(settings, cluster, self._topics),
            starts=starts,
            registrations=registrations,
            snapshots=Snapshots(settings, cluster, consumer.ingest, starts),
            checkpoints=CheckpointStore(database),
            membership=Membership(settings, database, consumer.assignor.member, registrations),
            monitor=ProgressMonitor(settings, consumer),
            topics=self._topics,
            publisher=Publisher(settings, database, registrations),
            refitter=Refitter(
                settings, database, self._loader, top_tokens, self.metrics.observe_refit
            ),
            loader=self._loader,
            alerter=Alerter(settings, self.views, AlertStore(database), self._alert_producer),
            watched=self._watched,
            on_saved=self.metrics.observe_snapshot,
        )  # fmt: skip

    async def _start(self) -> None:
        if self._web:
            await self._web.start()
        await in_thread(self._consumer.ingest.prepare)
        if (metadata := await self._reach_kafka()) is None:
            return
        embedded = is_embedded(metadata.cluster_id)
        self._components.subscription.find(metadata.topics)
        self._consumer.topics = self._components.subscription.counted
        await in_thread(self._register)
        if embedded:  # a group takes seconds to form there, so it does that during the warm-up
            self._consumer.start(embedded=True)
        await in_thread(startup.warm_up, self.settings)
        await self._scheduler.load.run_once()
        if self._stopping:
            return
        if not embedded:
            self._consumer.start(embedded=False)
        for timer in (*self._scheduler.timers, self._supervisor):
            self._tasks.append(asyncio.create_task(timer.run()))
            self._tasks[-1].add_done_callback(self._on_timer_end)

    async def _reach_kafka(self) -> Any:
        """The cluster's metadata, or None if the worker is stopped first.

        While Kafka is out of reach, a worker that has stored views answers from them and waits.
        One without any raises at once, since a wrong address is then the likelier cause.
        """
        while not self._stopping:
            try:
                metadata = await in_thread(check_broker, self.settings)
            except LoginError:
                raise
            except UnreachableError as error:
                if not self._waiting.text:
                    if not await in_thread(startup.has_stored_views, self._database):
                        raise
                    await in_thread(startup.warm_up, self.settings)
                await self._scheduler.load.run_once()
                self._waiting.report(error)
            else:
                self._waiting.clear()
                return metadata
        return None

    def _register(self) -> None:
        metadata = self._cluster.fetch_metadata(self._topics.names, ())
        self._components.starts.register(self._consumer.topics)
        self._components.membership.beat(self._health_check.heartbeat(), None)
        self._topics.create_token_topics(metadata)
        self._topics.maintain(metadata, {})

    async def _supervise(self) -> None:
        await self._consumer.supervise(stuck=self._components.monitor.stuck())

    def _on_timer_end(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and task.exception():
            self._failure = self._failure or task.exception()
            self._begin_stop()

    def _begin_stop(self) -> asyncio.Task[None]:
        self._stopping = self._stopping or asyncio.create_task(self._stop())
        return self._stopping

    async def _stop(self) -> None:
        """Each step is taken whatever became of the one before. `wait` raises the first error."""
        steps = [self._store_last, self._consumer.stop, self._leave, self._stop_serving]
        try:
            for step in steps:
                try:
                    await step()
                except Exception as error:
                    self._failure = self._failure or error
        finally:
            self._stopped.set()

    async def _store_last(self) -> None:
        scheduler = self._scheduler
        self._consumer.pause()
        if not self._failure:
            await self._consumer.ingest.drain()
        for timer in (*scheduler.timers, self._supervisor):
            timer.end()
        try:
            if self._tasks and not self._failure:
                scheduler.stopping = True
                await _try(scheduler.snapshot.run_once())
                for pair in (
                    (scheduler.sql, scheduler.changelog),
                    (scheduler.views, scheduler.commit),
                ):
                    await asyncio.gather(*(_try(timer.run_once()) for timer in pair))
        finally:
            for task in self._tasks:
                task.cancel()

    async def _leave(self) -> None:
        if self._registrations:
            await _try(in_thread(self._components.membership.leave))

    async def _stop_serving(self) -> None:
        try:
            if self._web:
                await self._web.stop()
        finally:
            await _try(in_thread(self._close))

    def _close(self) -> None:
        self._consumer.close()
        self._alert_producer.close()
        self._cluster.close()
        self._database.close()


def _age(moment: datetime) -> float:
    return (datetime.now(UTC) - moment).total_seconds()


async def _try(step: Awaitable[object]) -> None:
    """Gives up a step of the stop. The next owner reads again whatever was not stored."""
    with contextlib.suppress(StreamprocError, TimeoutError):
        async with asyncio.timeout(_STEP_SECONDS):
            await step
