"""A worker: the same on its own and inside a host app."""

import asyncio
import contextlib
import os
import socket
import time
import uuid
from collections.abc import Awaitable

from streamproc.errors import StreamprocError
from streamproc.kafka.cluster import Cluster
from streamproc.kafka.config import check_broker
from streamproc.kafka.embedded import is_embedded
from streamproc.messages import Reply, Request
from streamproc.queries import Answerer
from streamproc.settings import Settings
from streamproc.status import Fit, Health, Status
from streamproc.storage.database import Database
from streamproc.storage.views import ViewStore
from streamproc.views.loader import Loader
from streamproc.views.status import build_status
from streamproc.web.metrics import Metrics
from streamproc.web.server import WebServer
from streamproc.worker import startup
from streamproc.worker.consuming.assignor import Member
from streamproc.worker.consuming.consumer import Consumer
from streamproc.worker.duties import Duties
from streamproc.worker.timer import Timer, in_thread

_STEP_SECONDS = 5
"""The longest that one step of a stop waits for a broker or database that does not answer."""


class Worker:
    """Counts its share of the partitions and answers queries, from `start` until `stop`."""

    def __init__(self, settings: Settings, *, serve_web: bool = True) -> None:
        self.settings = settings
        self.id = f"{socket.gethostname()}-{os.getpid()}-{uuid.uuid4().hex[:4]}"
        self.metrics = Metrics(self.status)
        self._cluster, self._database = Cluster(settings), Database(settings)
        self._loader = Loader(settings, self._database)
        self.views = self._loader.views
        self.answerer = Answerer(settings, self.views)
        self._member = Member(self.id, time.time())
        self._consumer = Consumer(settings, self._member, self.answerer, self.metrics.observe_query)
        self._duties = Duties(
            settings, self._cluster, self._database, self._consumer, self._loader, self.metrics
        )
        self._supervisor = Timer("supervision", self._supervise, 0.25, StreamprocError)
        self._web = WebServer(self) if serve_web and settings.web_enabled else None
        self._heavy_turn = asyncio.Lock()
        self._tasks: list[asyncio.Task[None]] = []
        self._stopping: asyncio.Task[None] | None = None
        self._stopped = asyncio.Event()
        self._failure: BaseException | None = None

    @property
    def web_url(self) -> str | None:
        return self._web.url if self._web else None

    async def start(self) -> None:
        """Raises StreamprocError if it cannot reach its stores, or does not fit what they hold."""
        try:
            await self._start()
        except BaseException as error:
            self._failure = error if isinstance(error, Exception) else None
            await self.stop()
            raise

    async def ready(self) -> None:
        """Returns once it counts and answers. Raises whatever stops it before that."""
        while not self.readiness().ok:
            if self._stopping:
                await self.wait()
                raise StreamprocError("the worker was stopped before it was ready")
            await asyncio.sleep(0.02)

    async def wait(self) -> None:
        """Returns once it has stopped. Raises the error that stopped it, if one did."""
        await self._stopped.wait()
        if self._failure:
            raise self._failure

    async def stop(self) -> None:
        """Stores what it has counted, and leaves the group."""
        await asyncio.shield(self._begin_stop())

    async def answer(self, request: Request) -> Reply:
        """Raises QueryError."""
        if not self.answerer.is_heavy(request):
            return self.answerer.answer(request)
        async with self._heavy_turn:  # one at a time, which leaves ingest its share
            return await in_thread(self.answerer.answer, request)

    async def history(self, sketch: str, limit: int) -> list[Fit]:
        return await in_thread(ViewStore(self._database).history, sketch, limit)

    def status(self) -> Status:
        me = self._duties.heartbeat()
        others = [worker for worker in self._duties.membership.workers if worker.id != me.id]
        workers = sorted([me, *others], key=lambda worker: worker.id)
        definitions = {name: sketch.definition for name, sketch in self.settings.sketches.items()}
        return build_status(self.settings, definitions, self._loader.heads, workers, me.problems)

    def liveness(self) -> Health:
        """Fails where a restart may help, and so not for the database."""
        if self._stopped.is_set():
            return Health(False, f"stopped: {self._failure}" if self._failure else "stopped")
        if not self._tasks:
            return Health(True, "starting")
        stall = self._duties.stall()
        return Health(False, stall) if stall else Health(True, "keeping up")

    def readiness(self) -> Health:
        if self._stopping:
            return Health(False, "stopping")
        if not self._tasks:
            return Health(False, "starting")
        reason = self._consumer.unready(self._duties.watch.survey.offline) or self._duties.stall()
        return Health(False, reason) if reason else Health(True, "counting and answering")

    async def _start(self) -> None:
        settings, duties = self.settings, self._duties
        if self._web:
            await self._web.start()
        embedded = is_embedded((await in_thread(check_broker, settings)).cluster_id)
        survey = await in_thread(startup.survey_offsets, settings, self._cluster, duties.topics)
        duties.registrations |= await in_thread(startup.register, settings, self._database, survey)
        await in_thread(duties.membership.beat, duties.heartbeat(), None)
        await in_thread(duties.topics.create_token_topics, survey)
        await in_thread(duties.topics.maintain, survey, {})
        if embedded:  # its group takes seconds to form, and has nobody else to hold up
            self._consumer.start(embedded=True)
        await in_thread(startup.warm_up)
        await duties.load.run_once()
        if self._stopping:
            return
        if not embedded:
            self._consumer.start(embedded=False)
        for timer in (*duties.timers, self._supervisor):
            self._tasks.append(asyncio.create_task(timer.run()))
            self._tasks[-1].add_done_callback(self._on_timer_end)

    async def _supervise(self) -> None:
        await self._consumer.supervise(stuck=self._duties.watch.stuck())

    def _on_timer_end(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and task.exception():
            self._failure = self._failure or task.exception()
            self._begin_stop()

    def _begin_stop(self) -> asyncio.Task[None]:
        self._stopping = self._stopping or asyncio.create_task(self._stop())
        return self._stopping

    async def _stop(self) -> None:
        duties = self._duties
        self._consumer.pause()
        for timer in (*duties.timers, self._supervisor):
            timer.end()
        if self._tasks and not self._failure:
            duties.stopping = True
            await _try(duties.snapshot.run_once())
            await asyncio.gather(_try(duties.sql.run_once()), _try(duties.changelog.run_once()))
            await _try(duties.commit.run_once())
        for task in self._tasks:
            task.cancel()
        await self._consumer.stop()
        if duties.registrations:
            await _try(in_thread(duties.membership.leave))
        if self._web:
            await self._web.stop()
        await _try(in_thread(self._close))
        self._stopped.set()

    def _close(self) -> None:
        self._consumer.close()
        self._cluster.close()
        self._database.close()


async def _try(step: Awaitable[object]) -> None:
    """What a stop cannot store, the next owner reads again."""
    with contextlib.suppress(StreamprocError, TimeoutError):
        await asyncio.wait_for(step, _STEP_SECONDS)
