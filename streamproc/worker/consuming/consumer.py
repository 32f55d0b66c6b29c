"""The inner Faust app: its agents and tables, and a fresh one whenever it fails."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Collection, Mapping

from aiokafka.errors import (
    GroupAuthorizationFailedError,
    InconsistentGroupProtocolError,
    InvalidSessionTimeoutError,
    KafkaError,
)

from streamproc.errors import IncompatibleError, SettingsError, StreamprocError, UnreachableError
from streamproc.kafka.config import faust_credentials
from streamproc.kafka.transactions import Generation
from streamproc.queries import Answerer
from streamproc.settings import Settings
from streamproc.shards.partition import Partition, PartitionState
from streamproc.storage.keys import ViewKey
from streamproc.views.view import View
from streamproc.worker.checkpointing.changelog import Changelog, ChangelogTable
from streamproc.worker.consuming.assignor import Assignor, Member
from streamproc.worker.consuming.dead_letters import DeadLetters
from streamproc.worker.consuming.faust_internals import FetchingApp
from streamproc.worker.consuming.ingest import Ingest
from streamproc.worker.consuming.query_agent import QueryAgent
from streamproc.worker.enriching.output import Output
from streamproc.worker.problems import ProblemReporter
from streamproc.worker.timer import Clock

log = logging.getLogger(__name__)

_STOP_SECONDS = 6
_CALM_SECONDS = 5
"""A failure or a denial is over once the app has run this long without another."""


class Consumer:
    """This worker's member of the consumer group. Its shards stay when the app is replaced."""

    def __init__(
        self,
        settings: Settings,
        member: Member,
        answerer: Answerer,
        on_answer: Callable[[float, str], None],
        views: Mapping[ViewKey, View],
        clock: Clock = time.monotonic,
    ) -> None:
        self.topics = settings.token_topics
        """The token topics to read. When they change, `supervise` starts a new app."""
        self.on_change: Callable[[], None] = lambda: None
        """Called when a partition is assigned or meets a gap, and so needs a snapshot soon."""
        self.dead_letters = DeadLetters(settings, member.id)
        self.ingest = Ingest(settings, self.dead_letters, self._seek, lambda: self.on_change())
        self.ingest.outputs = [
            Output(settings, name, views, self.ingest.registry, self, self.dead_letters.send)
            for name in settings.enrichments
        ]
        self.queries = QueryAgent(settings, answerer, on_answer)
        self.changelog = Changelog(settings)
        self.assignor = Assignor(settings, member)
        self.assigned: set[Partition] = set()
        self.rebalancing_since: float | None = clock()
        self.started_at = self.recovered_at = 0.0
        """When the app was last started, and when recovery last got further than before."""
        self.stored: Mapping[Partition, int] = {}
        """The offsets of the checkpoints stored since the last rebalance, for lag monitors."""
        self.problem = ProblemReporter("consuming")
        self._settings, self._clock = settings, clock
        self._paused = False
        self._embedded = False
        self._app: FetchingApp | None = None
        self._starting: asyncio.Task[None] | None = None
        self._tables: dict[str, ChangelogTable] = {}
        self._committed: dict[Partition, int] = {}
        self._recovered: dict[Partition, int] = {}
        self._refusal: IncompatibleError | None = None
        self._failed_at = self._settled_at = -math.inf

    @property
    def leader(self) -> str | None:
        return self.assignor.leader if self.rebalancing_since is None else None

    @property
    def leads(self) -> bool:
        return self.assignor.leader == self.assignor.member.id

    @property
    def generation(self) -> Generation | None:
        return self._app.generation if self._app else None

    def follow(self, state: PartitionState) -> None:
        self.ingest.follow(state)

    def on_committed(self, partition: Partition, offset: int) -> None:
        """An enrichment's transaction may have put an older offset in place of our last commit."""
        if self._committed.get(partition) != offset:
            self._committed.pop(partition, None)

    def reporters(self) -> list[ProblemReporter]:
        own = [self.problem, self.queries.problem, self.dead_letters.problem]
        return [*own, *self.ingest.reporters.values()]

    def is_hindered(self, partition: Partition | None = None) -> bool:
        """Whether a known problem holds up `partition` or, without one, the whole consumer."""
        if partition is None:
            patience = self._settings.session_timeout + 2 * _CALM_SECONDS  # to join and fail again
            return bool(self.problem.text) and self._clock() - self._failed_at < patience
        state = self.ingest.states.get(partition)
        is_held = state is not None and any(state.held.values())
        is_waiting = self.dead_letters.is_waiting or self.ingest.is_swamped
        return is_held or is_waiting or partition in self.ingest.reporters

    def start(self, *, embedded: bool) -> None:
        self._embedded, self.started_at = embedded, self._clock()
        # On the embedded broker, a second member hangs if its assignment comes before it asks.
        self.assignor.delay = 0.5 if embedded else 0.0
        for output in self.ingest.outputs:
            output.start(self.assignor.member.id, embedded=embedded)
        app = self._app = self._build()
        self._tables = {}
        for topic in self.topics:
            app.add_agent(topic, self.ingest.take, self.ingest.write_events)
            self._tables[topic] = app.add_table(self._settings.changelog_topic(topic))
        app.claimed.add(self._settings.query_topic)
        # The embedded broker holds a fetch for the whole wait, even if a record arrives.
        self.queries.start(fetch_wait_ms=10 if embedded else 250)
        self._starting = asyncio.create_task(app.start())

    def pause(self) -> None:
        """Takes no more records or requests."""
        self._paused = True
        self.queries.pause()

    def unready(self, offline: Collection[Partition]) -> str | None:
        """Why the worker is not ready, or None. Partitions that are `offline` are not awaited."""
        if self.rebalancing_since is not None:
            return "rebalancing"
        if not self.assignor.member.established:
            return "checking that the group uses this database"
        for id, state in self.ingest.states.items():
            if id in self.assigned and state.incarnation is None and id not in offline:
                return f"restoring {id}"
        return None if self.queries.is_answering else "opening the query topic"

    def close(self) -> None:
        """Blocks until the last replies have left."""
        self.queries.close()
        self.dead_letters.close()
        self.changelog.close()
        for output in self.ingest.outputs:
            output.close()

    async def stop(self) -> None:
        app, starting, self._app = self._app, self._starting, None
        self.on_assigned()
        if app and starting:
            # Not cancelled if it is late: it goes on closing its connections.
            stopping = asyncio.create_task(app.stop())
            await asyncio.wait([stopping], timeout=_STOP_SECONDS)
            starting.cancel()
            for task in (stopping, starting):
                task.add_done_callback(lambda task: task.cancelled() or task.exception())

    async def supervise(self, *, stuck: str | None) -> None:
        """Replaces an app that has failed, is `stuck`, or lacks a topic.

        Raises StreamprocError for a failure that a new app would only repeat.
        """
        failure = self._failure()
        if refusal := self._refusal or self._refusal_in(failure):
            raise refusal
        if failure:
            self._failed_at = self._clock()
        calm = self._clock() - max(self._failed_at, self._settled_at)
        if cause := stuck or (failure and repr(failure)):
            self.problem.report(f"the consumer starts again from its checkpoints: {cause}")
            await self._restart(after=1)
        elif self._tables.keys() != set(self.topics):
            await self._restart(after=0)
        elif self.rebalancing_since is None and calm > _CALM_SECONDS:
            # The problem stays a while, or one that fails every new app would flicker.
            self.problem.clear()

    async def _restart(self, after: float) -> None:
        await self.stop()
        await asyncio.sleep(after)
        if not self._paused:
            self.start(embedded=self._embedded)

    def _refusal_in(self, failure: BaseException | None) -> StreamprocError | None:
        """An error for a setting that the broker refuses. None once the worker has ever joined."""
        group, timeout = self._settings.app_id, self._settings.session_timeout
        match failure if self.assignor.leader is None else None:
            case GroupAuthorizationFailedError():
                return UnreachableError(
                    f"Kafka does not let this login join the group {group!r}; "
                    "grant it Read on that group, or change app_id"
                )
            case InvalidSessionTimeoutError():
                return SettingsError(
                    f"Kafka refuses session_timeout = {timeout:g}; it must lie between the "
                    "broker's group.min.session.timeout.ms and group.max.session.timeout.ms, "
                    "which by default allow 6 to 1,800 seconds"
                )
            case InconsistentGroupProtocolError():
                return SettingsError(
                    f"the group {group!r} is in use by another program; choose another app_id"
                )
        return None

    async def commit(self) -> None:
        """Commits the stored offsets. No count depends on that, so a failure is only logged."""
        offsets = {**self.stored, **self.queries.answered}
        new = {
            p: o for p, o in offsets.items() if p in self.assigned and self._committed.get(p) != o
        }
        if new and self._app:
            try:
                await self._app.commit_offsets(new)
            except (KafkaError, TimeoutError, ValueError) as error:
                log.debug("a commit failed: %r", error)
            else:
                self._committed |= new

    def admits(self, partition: Partition) -> bool:
        return not self._paused and self.rebalancing_since is None and self.ingest.admits(partition)

    def answer_queries(self) -> None:
        """Starts the query agent, once the worker has its partitions and the group's database."""
        settled = self.rebalancing_since is None and self.assignor.member.established
        if settled and self.queries.is_paused and not self._paused:
            self.queries.take_over(
                [p for p in self.assigned if p.topic == self._settings.query_topic]
            )

    async def on_revoked(self) -> None:
        self.on_assigned()
        await self.commit()

    def on_assigned(self) -> None:
        self.rebalancing_since = self.rebalancing_since or self._clock()
        self.queries.pause()
        self.changelog.pause()

    def on_recovering(self, partition: Partition, offset: int) -> None:
        if offset > self._recovered.get(partition, 0):  # or starting over would pass for progress
            self._recovered[partition], self.recovered_at = offset, self._clock()

    def on_recovered(self, assignment: set[Partition]) -> None:
        if self._app is None:
            return
        owned, topics = self.assignor.member.owned, self._tables
        self.ingest.keep_only({Partition(t, index) for t in topics for index in owned.get(t, ())})
        try:
            self.changelog.restore(self._tables, self.ingest.states, assignment)
        except IncompatibleError as error:
            self._refusal = error
            self.ingest.keep_only(())
            return
        self.assigned, self.rebalancing_since, self._settled_at = assignment, None, self._clock()
        self.stored, self._committed, self._recovered = {}, {}, {}
        self.queries.pause(forget=True)
        log.debug("assigned %s", ", ".join(map(str, sorted(assignment))))
        for state in self.ingest.states.values():
            self.ingest.follow(state)
        self.answer_queries()
        self.on_change()

    def on_denied(self, topic: str) -> None:
        self._failed_at = self._clock()
        self.problem.report(f"this worker may not read {topic}; grant it Read on that topic")

    def _seek(self, partition: Partition, offset: int) -> None:
        if self._app:
            self._app.seek_partition(partition, offset)
            self._app.wake_consumer()

    def _failure(self) -> BaseException | None:
        starting = self._starting
        if starting and starting.done() and not starting.cancelled() and starting.exception():
            return starting.exception()
        return self._app.failure() if self._app else None

    def _build(self) -> FetchingApp:
        settings = self._settings
        session = settings.session_timeout
        longest_wait = 0.08 if settings.enrichments else 0.25  # someone waits for those events
        options = {
            "isolation_level": "read_committed",
            # A fetch costs a millisecond however small it is, so the broker gathers records.
            "fetch_min_bytes": 256 * 1024,
            "fetch_max_bytes": 16 * 2**20,  # bounds the memory of a worker with many partitions
            "fetch_max_wait_ms": int(1000 * min(settings.snapshot_interval / 8, longest_wait)),
            "max_poll_interval_ms": 2**31 - 1,  # the health check watches progress instead
            "session_timeout_ms": int(session * 1000),
            "heartbeat_interval_ms": int(min(session / 6, 1) * 1000),
            "rebalance_timeout_ms": int((session + 10) * 1000),
            "request_timeout_ms": int((session + 15) * 1000),
            "metadata_max_age_ms": 2000,
        }
        return FetchingApp(
            settings.app_id,
            self,
            self.assignor,
            options,
            creates_topics_on_use=self._embedded,
            is_prompt=bool(settings.enrichments),
            broker=[f"kafka://{server}" for server in settings.broker.split(",")],
            broker_credentials=faust_credentials(settings),
            broker_client_id=settings.app_id,
            broker_session_timeout=session,
            broker_request_timeout=session + 15,
            topic_allow_declare=False,
            topic_disable_leader=True,
            table_standby_replicas=0,
            stream_wait_empty=False,
            stream_recovery_delay=0,
            recovery_consistency_check=False,
            web_enabled=False,
        )
