"""A worker's timers, and which of them wakes which."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass

from streamproc.alerts import Alerter
from streamproc.errors import UnreachableError
from streamproc.kafka.topics import Topics
from streamproc.queries.watched import WatchedTokens
from streamproc.settings import Settings
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.storage.registry import Registration
from streamproc.views.loader import Loader
from streamproc.views.publisher import Publisher
from streamproc.views.refitter import Refitter
from streamproc.worker.checkpointing import sql_sync
from streamproc.worker.checkpointing.snapshots import Snapshots
from streamproc.worker.checkpointing.starts import StartOffsets
from streamproc.worker.consuming.consumer import Consumer
from streamproc.worker.consuming.subscription import Subscription
from streamproc.worker.health.check import LATE_SECONDS, HealthCheck, HealthSources
from streamproc.worker.health.membership import Membership
from streamproc.worker.health.progress import ProgressMonitor
from streamproc.worker.sizing import MemoryLimit
from streamproc.worker.timer import Clock, Timer, in_thread
from streamproc.worker.webhooks import WebhookSender

_SOON = 0.25


@dataclass(frozen=True)
class Components:
    """What the timers drive."""

    consumer: Consumer
    subscription: Subscription
    starts: StartOffsets
    registrations: Mapping[str, Registration]
    snapshots: Snapshots
    checkpoints: CheckpointStore
    membership: Membership
    monitor: ProgressMonitor
    topics: Topics
    publisher: Publisher
    refitter: Refitter
    loader: Loader
    alerter: Alerter
    watched: WatchedTokens
    on_saved: Callable[[float], None]
    """Hears how many seconds passed from the start of a snapshot until SQL had it."""


class Scheduler:
    """Gives each job a timer of its own, so that one that is slow or hangs holds up no other.

    A snapshot wakes the two stores, SQL wakes the views, the views wake the loader, and a new
    view wakes the alerts.
    """

    def __init__(
        self, settings: Settings, components: Components, clock: Clock = time.monotonic
    ) -> None:
        self.stopping = False
        """A worker that stops publishes a last view, whether or not it leads."""
        self._components, self._consumer, self._clock = components, components.consumer, clock
        self._snapshot_began: float | None = None
        self.timers: list[Timer] = []
        interval = settings.snapshot_interval
        self.snapshot = self._timer("the snapshot", self._snapshot, interval)
        # Each of the next three is woken by the job before it. Its interval matters only while
        # that job fails.
        beat = min(2 * interval, LATE_SECONDS / 2)
        self.sql = self._timer("storing checkpoints in SQL", self._sync_sql, beat)
        self.changelog = self._timer("the changelog", self._write_changelog, 2 * interval)
        self.views = self._timer("summing the views", self._publish, 2 * interval)
        self.load = self._timer("loading the views", self._load, min(interval / 4, 1))
        refit = min(interval, settings.refit_interval) / 4
        self.refit = self._timer("refitting", self._refit, refit)
        self.alerts = self._timer("checking the alerts", self._check_alerts, interval)
        self._webhooks = [
            WebhookSender(settings, name, components.alerter, self._judges_alerts, clock).timer
            for name, alert in settings.alerts.items()
            if alert.webhook
        ]
        self.timers += self._webhooks
        self.commit = self._timer("committing offsets", self._commit, 1.0)
        self.timers += [output.timer for output in self._consumer.ingest.outputs]
        self._memory = MemoryLimit(settings)
        sources = HealthSources(
            self._consumer, components.monitor, self.snapshot, self.sql, self.views, self.timers,
            self._warnings,
        )  # fmt: skip
        self.health_check = HealthCheck(settings, sources, clock)
        components.snapshots.on_progress = self.snapshot.note_progress
        self._consumer.on_change = self.snapshot.wake
        self._consumer.queries.on_progress = self.commit.wake_from_thread

    def _timer(self, subject: str, job: Callable[[], Awaitable[None]], interval: float) -> Timer:
        self.timers.append(Timer(subject, job, interval, clock=self._clock))
        return self.timers[-1]

    def _warnings(self) -> list[str]:
        of_requests, of_memory = self._consumer.queries.warnings.recent(), self._memory.problem
        return [*self._components.starts.problems(), *of_requests, *filter(None, [of_memory])]

    async def _snapshot(self) -> None:
        components, leads = self._components, self._consumer.leads
        self._snapshot_began = self._clock()
        try:
            topics = components.subscription.topics_to_describe(components.snapshots.metadata)
            await components.snapshots.take(topics, whole_cluster=leads or self.stopping)
            if not self.stopping:
                await in_thread(self._tend_topics, leads)
        except UnreachableError:
            components.monitor.excuse()
            raise
        self._consumer.topics = components.subscription.counted
        components.monitor.observe(components.snapshots.metadata)
        self._memory.observe(components.snapshots.metadata.sizes, self._consumer.ingest.states)
        for output in self._consumer.ingest.outputs:
            registration = components.registrations[output.shard_name]
            output.observe(
                components.snapshots.metadata, registration, components.membership.workers
            )
        if components.starts.waiting:
            components.monitor.excuse()
        self.sql.wake()
        self.changelog.wake()
        if components.snapshots.is_unsettled():
            self.snapshot.wake(_SOON)

    def _tend_topics(self, leads: bool) -> None:
        components = self._components
        components.subscription.refresh(components.snapshots.metadata)
        if leads:
            components.topics.maintain(
                components.snapshots.metadata, components.publisher.stored_partitions
            )

    async def _sync_sql(self) -> None:
        components, consumer = self._components, self._consumer
        # While the broker is away, the group cannot replace a leader that has gone.
        leader = None if self.snapshot.problem.text else consumer.leader
        began, self._snapshot_began = self._snapshot_began, None
        await in_thread(components.membership.beat, self.health_check.heartbeat(), leader)
        if not consumer.assignor.member.established:
            self.sql.wake(_SOON)
            return
        consumer.answer_queries()
        await self._exchange_checkpoints()
        if began is not None:
            components.on_saved(self._clock() - began)
        self.commit.wake()
        self.views.wake()
        if components.starts.due(components.snapshots.metadata):
            await in_thread(
                components.starts.settle, components.snapshots.metadata, consumer.topics
            )
        if components.starts.repartitioned(components.snapshots.metadata):
            await in_thread(components.starts.note_partitioning, components.snapshots.metadata)

    async def _exchange_checkpoints(self) -> None:
        """Takes the checkpoints of SQL that are better than ours, and writes the others there."""
        ingest, store = self._consumer.ingest, self._components.checkpoints
        states = list(ingest.states.values())
        is_awaited = not all(state.database_read for state in states)
        stored = await sql_sync.adopt(store, states, ingest.follow)
        if is_awaited:
            self.snapshot.wake()
        offsets = ingest.checkpointed()
        await sql_sync.save(store, states, stored)
        self._consumer.stored = offsets

    async def _write_changelog(self) -> None:
        consumer = self._consumer
        if not consumer.assignor.member.established:
            return
        offsets, changelog = consumer.ingest.checkpointed(), consumer.changelog
        await changelog.write(
            list(consumer.ingest.states.values()), self._components.snapshots.metadata
        )
        if (
            self.health_check.is_database_away()
        ):  # the changelog alone then decides what is committed
            held = (id for id in offsets if changelog.partition_of(id) in consumer.assigned)
            consumer.stored = {id: offsets[id] for id in held}
        self.commit.wake()

    async def _publish(self) -> None:
        metadata, may = (
            self._components.snapshots.metadata,
            self._consumer.assignor.member.established,
        )
        if may and (self._consumer.leads or self.stopping) and metadata.is_whole:
            if not await in_thread(self._components.publisher.publish, metadata):
                self.sql.wake(_SOON)
            self.load.wake()

    async def _load(self) -> None:
        loader = self._components.loader
        before = loader.heads
        await in_thread(loader.load)
        if loader.heads != before:
            self.alerts.wake()
            if self._components.watched.tokens:
                await in_thread(self._components.watched.refresh)

    def _judges_alerts(self) -> bool:
        return self._consumer.leader == self._consumer.assignor.member.id and not self.stopping

    async def _check_alerts(self) -> None:
        check, outage = self._components.alerter.check, self.health_check.outage()
        try:
            await in_thread(check, leads=self._judges_alerts(), outage=outage)
        finally:
            for timer in self._webhooks:
                timer.wake()

    async def _refit(self) -> None:
        if self._consumer.leads:
            await in_thread(self._components.refitter.refit)

    async def _commit(self) -> None:
        await self._consumer.commit()
        await asyncio.sleep(0.02)  # so that a run of requests shares one commit
