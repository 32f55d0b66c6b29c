"""The inner Faust app: its agents and tables, and a fresh one whenever it fails."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Mapping

from aiokafka.errors import GroupAuthorizationFailedError, KafkaError

from streamproc.errors import IncompatibleError, UnreachableError
from streamproc.kafka.config import faust_credentials
from streamproc.kafka.reading import read
from streamproc.queries import Answerer
from streamproc.settings import Settings
from streamproc.shards.slot import Partition
from streamproc.worker.checkpointing.changelog import Changelog, Table
from streamproc.worker.consuming.assignor import Assignor, Member
from streamproc.worker.consuming.dead_letters import DeadLetters
from streamproc.worker.consuming.faust_internals import Fetch, FetchingApp
from streamproc.worker.consuming.ingest import Ingest
from streamproc.worker.consuming.query_agent import QueryAgent
from streamproc.worker.timer import in_thread
from streamproc.worker.trouble import Trouble

log = logging.getLogger(__name__)

_STOP_SECONDS = 6
_DENIAL_SECONDS = 5


class Consumer:
    """This worker's place in its group. The slots outlive any one app."""

    def __init__(
        self,
        settings: Settings,
        member: Member,
        answerer: Answerer,
        on_answer: Callable[[float, str], None],
    ) -> None:
        self.on_change: Callable[[], None] = lambda: None
        """Called when the slots need a look at the cluster."""
        self.dead_letters = DeadLetters(settings, member.id)
        self.ingest = Ingest(settings, self.dead_letters, self._seek, lambda: self.on_change())
        self.queries = QueryAgent(settings, answerer, on_answer)
        self.changelog = Changelog(settings)
        self.assignor = Assignor(settings, member)
        self.assigned: set[Partition] = set()
        self.rebalancing_since: float | None = time.monotonic()
        self.started_at = self.recovered_at = 0.0
        """When the app was last started, and when recovery last got further than before."""
        self.stored: Mapping[Partition, int] = {}
        """The offsets of the checkpoints stored since the last rebalance, for lag monitors."""
        self.problem = Trouble("consuming")
        self._settings = settings
        self._paused = False
        self._embedded = False
        self._app: FetchingApp | None = None
        self._starting: asyncio.Task[None] | None = None
        self._tables: dict[str, Table] = {}
        self._committed: dict[Partition, int] = {}
        self._recovered: dict[Partition, int] = {}
        self._refusal: IncompatibleError | None = None
        self._denied_at = 0.0

    @property
    def leader(self) -> str | None:
        return self.assignor.leader if self.rebalancing_since is None else None

    def start(self, *, embedded: bool) -> None:
        self._embedded, self.started_at = embedded, time.monotonic()
        # There, a second member hangs if the group's leader answers before it has asked.
        self.assignor.delay = 0.5 if embedded else 0.0
        app = self._app = self._build()
        for topic in self._settings.token_topics:
            app.add_agent(topic, self._take)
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
        """Why it does not count and answer yet, if it does not. It waits for none `offline`."""
        if self.rebalancing_since is not None:
            return "rebalancing"
        if not self.assignor.member.established:
            return "checking that the group uses this database"
        for id, slot in self.ingest.slots.items():
            if id in self.assigned and slot.incarnation is None and id not in offline:
                return f"restoring {id}"
        return None if self.queries.is_answering else "opening the query topic"

    def close(self) -> None:
        """Blocks until the last replies have left."""
        self.queries.close()
        self.dead_letters.close()
        self.changelog.close()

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
        """Replaces an app that has failed or is `stuck`. Raises what no new app would mend."""
        if self._refusal:
            raise self._refusal
        failure = self._failure()
        if isinstance(failure, GroupAuthorizationFailedError) and self.assignor.leader is None:
            raise UnreachableError(
                f"Kafka does not let this login join the group {self._settings.app_id!r}; "
                "grant it Read on that group, or change app_id"
            )
        if cause := stuck or (failure and repr(failure)):
            self.problem.report(f"the consumer starts again from its checkpoints: {cause}")
            await self.stop()
            await asyncio.sleep(1)
            if not self._paused:
                self.start(embedded=self._embedded)
        elif (
            self.rebalancing_since is None and time.monotonic() - self._denied_at > _DENIAL_SECONDS
        ):
            self.problem.clear()

    async def commit(self) -> None:
        """No count rests on a commit, so one that fails is only left for the next."""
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
        """Starts to, once it has its partitions and is known to use the group's database."""
        settled = self.rebalancing_since is None and self.assignor.member.established
        if settled and self.queries.is_paused and not self._paused:
            self.queries.take_over(
                [p for p in self.assigned if p.topic == self._settings.query_topic]
            )

    async def on_revoked(self) -> None:
        self.on_assigned()
        await self.commit()

    def on_assigned(self) -> None:
        self.rebalancing_since = self.rebalancing_since or time.monotonic()
        self.queries.pause()
        self.changelog.pause()

    def on_recovering(self, partition: Partition, offset: int) -> None:
        if offset > self._recovered.get(partition, 0):  # or starting over would pass for progress
            self._recovered[partition], self.recovered_at = offset, time.monotonic()

    def on_recovered(self, assignment: set[Partition]) -> None:
        if self._app is None:
            return
        owned, topics = self.assignor.member.owned, self._settings.token_topics
        self.ingest.keep_only({Partition(t, index) for t in topics for index in owned.get(t, ())})
        try:
            self.changelog.restore(self._tables, self.ingest.slots, assignment)
        except IncompatibleError as error:
            self._refusal = error
            self.ingest.keep_only(())
            return
        self.assigned, self.rebalancing_since = assignment, None
        self.stored, self._committed, self._recovered = {}, {}, {}
        self.queries.pause(forget=True)
        log.debug("assigned %s", ", ".join(map(str, sorted(assignment))))
        for slot in self.ingest.slots.values():
            self.ingest.follow(slot)
        self.answer_queries()
        self.on_change()

    def on_denied(self, topic: str) -> None:
        self._denied_at = time.monotonic()
        self.problem.report(f"this worker may not read {topic}; grant it Read on that topic")

    async def _take(self, fetch: Fetch) -> None:
        if fetch.undecoded:  # librdkafka can read what aiokafka cannot
            records = read(self._settings, {fetch.partition: fetch.start}, fetch.end)
            try:
                fetch = fetch._replace(records=await in_thread(lambda: list(records)))
            except UnreachableError as error:
                self.problem.report(error)
                self._seek(fetch.partition, fetch.start)
                return
        await self.ingest.take(fetch)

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
        options = {
            "isolation_level": "read_committed",
            # A fetch costs a millisecond however small it is, so the broker gathers records.
            "fetch_min_bytes": 256 * 1024,
            "fetch_max_wait_ms": int(1000 * min(settings.snapshot_interval / 8, 0.25)),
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
