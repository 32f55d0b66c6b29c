"""A worker's timers. Each store has its own, so that one that hangs holds up no other."""

import asyncio
import time
from datetime import UTC, datetime

from streamproc.kafka.cluster import Cluster
from streamproc.queries import top_tokens
from streamproc.settings import Settings
from streamproc.shards.slot import Partition
from streamproc.status import WorkerStatus
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.storage.database import Database
from streamproc.storage.registry import Registration
from streamproc.views.loader import Loader
from streamproc.views.publisher import Publisher
from streamproc.views.refitter import Refitter
from streamproc.web.metrics import Metrics
from streamproc.worker.checkpointing import sql_sync
from streamproc.worker.checkpointing.snapshots import Snapshots
from streamproc.worker.consuming.consumer import Consumer
from streamproc.worker.health.membership import Membership
from streamproc.worker.health.watch import Watch
from streamproc.worker.timer import Timer, in_thread

_SOON = 0.25
_LONGEST_BEAT = 5.0


class Duties:
    def __init__(
        self,
        settings: Settings,
        cluster: Cluster,
        database: Database,
        consumer: Consumer,
        loader: Loader,
        metrics: Metrics,
    ) -> None:
        registrations: dict[str, Registration] = {}
        self.registrations = registrations
        self._settings, self._consumer = settings, consumer
        self._loader, self._metrics = loader, metrics
        self._member = consumer.assignor.member
        self._store = CheckpointStore(database)
        self._publisher = Publisher(settings, database, registrations)
        self._snapshots = Snapshots(settings, cluster, consumer.ingest, registrations)
        self.topics = self._snapshots.topics
        self.watch = Watch(settings, consumer)
        self.membership = Membership(settings, database, self._member, registrations)
        self._refitter = Refitter(
            settings, database, self._loader, top_tokens, metrics.observe_refit
        )
        self.stopping = False
        self._snapshot_began: float | None = None

        interval = settings.snapshot_interval
        self.snapshot = Timer("the snapshot", self._snapshot, interval)
        # Woken by each snapshot. On their own they run only while that fails.
        self.sql = Timer(
            "storing checkpoints in SQL", self._sync_sql, min(2 * interval, _LONGEST_BEAT)
        )
        self.changelog = Timer("the changelog", self._write_changelog, 2 * interval)
        self.load = Timer("loading the views", self._load, min(interval / 4, 1))
        self.refit = Timer("refitting", self._refit, min(interval, settings.refit_interval) / 4)
        self.commit = Timer("committing offsets", self._commit, 1.0)
        self.timers = [self.snapshot, self.sql, self.changelog, self.load, self.refit, self.commit]
        consumer.on_change = self.snapshot.wake
        consumer.queries.on_progress = self.commit.wake_from_thread

    @property
    def leads(self) -> bool:
        return self._consumer.assignor.leader == self._member.id

    def heartbeat(self) -> WorkerStatus:
        return WorkerStatus(
            id=self._member.id,
            seen=datetime.now(UTC),
            leader=self.leads,
            partitions=sum(id in self._consumer.assigned for id in self._consumer.ingest.slots),
            problems=self._problems(),
        )

    def stall(self) -> str | None:
        """What has kept this worker from progress for `stall_timeout`, if anything has."""
        settings, silence = self._settings, time.monotonic() - self.snapshot.succeeded_at
        if silence > settings.stall_timeout + settings.snapshot_interval:
            return f"no snapshot for {silence:.0f} s: {self.snapshot.problem.text or 'it hangs'}"
        stall, cause = self.watch.stall(settings.stall_timeout), self.snapshot.problem.text
        return f"{stall}: {cause}" if stall and cause else stall

    def _problems(self) -> list[str]:
        consumer = self._consumer
        parts = [consumer.problem, consumer.ingest.problem, consumer.queries.problem]
        parts += [consumer.dead_letters.problem, *(timer.problem for timer in self.timers)]
        found = [problem.text for problem in parts] + self.watch.problems()
        if not self.sql.problem.text and self._is_sql_late():
            found.append(f"the database {self._settings.safe_database} does not answer")
        return list(dict.fromkeys(filter(None, found)))

    def _is_sql_late(self) -> bool:
        return self.sql.busy_for() > 2 * _LONGEST_BEAT

    async def _snapshot(self) -> None:
        self._snapshot_began = time.perf_counter()
        leads = self.leads
        await self._snapshots.take(whole_cluster=leads or self.stopping)
        survey = self._snapshots.survey
        if leads and not self.stopping:
            await in_thread(self.topics.maintain, survey, self._publisher.stored_partitions)
        self.watch.observe(survey)
        self.sql.wake()
        self.changelog.wake()
        if self._snapshots.is_unsettled():
            self.snapshot.wake(_SOON)

    async def _sync_sql(self) -> None:
        # While the broker is away, the group cannot replace a leader that has gone.
        leader = None if self.snapshot.problem.text else self._consumer.leader
        ingest = self._consumer.ingest
        began, self._snapshot_began = self._snapshot_began, None
        await in_thread(self.membership.beat, self.heartbeat(), leader)
        if not self._member.established:
            self.sql.wake(_SOON)
            return
        self._consumer.answer_queries()
        slots = list(ingest.slots.values())
        unread = not all(slot.database_read for slot in slots)
        stored = await sql_sync.adopt(self._store, slots, ingest.follow)
        if unread:
            self.snapshot.wake()
        offsets = self._checkpointed()
        await sql_sync.save(self._store, slots, stored)
        self._note_stored(offsets)
        if began is not None:
            self._metrics.observe_snapshot(time.perf_counter() - began)
        if (self.leads or self.stopping) and self._snapshots.survey.is_whole:
            if not await in_thread(self._publisher.publish, self._snapshots.survey):
                self.sql.wake(_SOON)
            self.load.wake()

    async def _write_changelog(self) -> None:
        if self._member.established:
            offsets, slots = self._checkpointed(), list(self._consumer.ingest.slots.values())
            await self._consumer.changelog.write(slots, self._snapshots.survey)
            if self.sql.problem.text or self._is_sql_late():
                partition_of, assigned = (
                    self._consumer.changelog.partition_of,
                    self._consumer.assigned,
                )
                self._note_stored({p: o for p, o in offsets.items() if partition_of(p) in assigned})

    async def _load(self) -> None:
        await in_thread(self._loader.load)

    async def _refit(self) -> None:
        if self.leads:
            await in_thread(self._refitter.refit)

    async def _commit(self) -> None:
        await self._consumer.commit()
        await asyncio.sleep(0.02)  # so that a run of requests shares one commit

    def _checkpointed(self) -> dict[Partition, int]:
        offsets = {id: slot.checkpointed for id, slot in self._consumer.ingest.slots.items()}
        return {id: offset for id, offset in offsets.items() if offset is not None}

    def _note_stored(self, offsets: dict[Partition, int]) -> None:
        self._consumer.stored = offsets
        self.commit.wake()
