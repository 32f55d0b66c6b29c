"""What a worker says of itself, with a clock that the test moves."""

import asyncio
import threading
from types import SimpleNamespace

import pytest

from streamproc.errors import UnreachableError
from streamproc.kafka.cluster import ClusterMetadata
from streamproc.settings import Settings
from streamproc.shards.partition import Partition
from streamproc.worker.consuming.assignor import Member
from streamproc.worker.consuming.consumer import Consumer
from streamproc.worker.health.progress import ProgressMonitor
from streamproc.worker.problems import MAX_CHARACTERS, ProblemReporter
from streamproc.worker.scheduler import Components, Scheduler
from tests.shards.building import checkpoint_of, feed, shard_id
from tests.worker.running import until

SETTINGS = Settings(sketches={"tokens": {"width": 64}}, stall_timeout=60)
PARTITION = Partition("tokens", 0)


class Rig:
    """A leader with one open partition. Its stores and its cluster are stand-ins."""

    def __init__(self):
        self.now, self.end, self.kafka, self.beats = 1000.0, 0, None, []
        self.summing = None
        member = Member("me", 0, established=True)
        consumer = self.consumer = Consumer(SETTINGS, member, None, None, {}, self.clock)
        consumer.rebalancing_since, consumer.assignor.leader = None, "me"
        consumer.ingest.keep_only([PARTITION])
        self.state = consumer.ingest.states[PARTITION]
        self.state.changelog_read = True
        self.state.open("cluster:topic", {shard_id(): 0})
        self.snapshots = SimpleNamespace(
            take=self.take, metadata=ClusterMetadata(), is_unsettled=bool
        )
        nothing = SimpleNamespace(
            topics_to_describe=lambda _: [], refresh=id, counted=["tokens"], waiting={},
            problems=list,
            repartitioned=lambda _: {}, due=lambda _: [],
        )  # fmt: skip
        self.monitor = ProgressMonitor(SETTINGS, consumer, self.clock)
        components = dict.fromkeys(Components.__dataclass_fields__, nothing) | {
            "consumer": consumer,
            "snapshots": self.snapshots,
            "monitor": self.monitor,
            "membership": SimpleNamespace(beat=lambda status, _: self.beats.append(status)),
            "topics": SimpleNamespace(maintain=lambda *_: None),
            "publisher": SimpleNamespace(publish=self.publish, stored_partitions={}),
            "on_saved": id,
        }
        self.scheduler = Scheduler(SETTINGS, Components(**components), self.clock)
        self.health_check = self.scheduler.health_check

    def clock(self):
        return self.now

    async def take(self, topics, whole_cluster):
        if self.kafka:
            raise self.kafka
        sizes = {"tokens": 1, SETTINGS.changelog_topic("tokens"): 1}
        self.snapshots.metadata = ClusterMetadata(
            sizes=sizes, offsets={PARTITION: range(self.end)}, is_whole=True
        )

    def publish(self, metadata):
        return self.summing.wait(60)

    def snapshot(self, after=0):
        self.now += after
        asyncio.run(self.scheduler.snapshot.run_once())
        return self.health_check.liveness()

    @property
    def problems(self):
        return self.health_check.heartbeat().problems


@pytest.fixture
def rig():
    return Rig()


def test_an_idle_worker_is_healthy_however_long_it_waits(rig):
    assert rig.snapshot().ok
    assert rig.snapshot(after=1e6).ok
    assert rig.problems == []


def test_a_partition_that_stands_for_no_known_cause_fails_liveness_and_then_the_consumer(rig):
    rig.end = 5
    assert rig.snapshot().ok
    assert rig.snapshot(after=59).ok
    health = rig.snapshot(after=2)
    assert (health.ok, rig.problems) == (False, [health.reason])
    assert "tokens[0] has records waiting" in health.reason
    assert rig.monitor.stuck() is None
    rig.snapshot(after=60)
    assert rig.monitor.stuck()


def test_a_partition_that_waits_its_turn_behind_others_is_no_reason_to_restart(rig):
    rig.end = 5
    rig.snapshot()
    rig.consumer.ingest.busy_seconds += 990
    assert rig.snapshot(after=1000).ok
    assert not rig.snapshot(after=51).ok


def test_a_partition_that_waits_for_a_known_cause_is_reported_and_no_reason_to_restart(rig):
    rig.end = 5
    rig.consumer.ingest.reporters[PARTITION] = reporter = ProblemReporter("counting")
    reporter.report("the registry is away")
    rig.snapshot()
    assert rig.snapshot(after=1000).ok
    assert (rig.problems, rig.monitor.stuck()) == (["the registry is away"], None)


def test_a_kafka_outage_is_reported_and_fails_no_liveness_during_it_or_just_after(rig):
    rig.end = 5
    rig.snapshot()
    rig.kafka = UnreachableError("Kafka at there:9092 does not answer")
    health = rig.snapshot(after=1000)
    assert health.ok
    assert "there:9092" in health.reason
    assert rig.problems == ["Kafka at there:9092 does not answer"]
    rig.kafka = None
    assert rig.snapshot(after=2).ok
    assert not rig.snapshot(after=60).ok


def test_snapshots_that_fail_for_another_cause_fail_liveness(rig):
    rig.kafka = ZeroDivisionError()
    assert rig.snapshot(after=30).ok
    assert "ZeroDivisionError" in rig.snapshot(after=40).reason


def test_slow_summing_delays_no_heartbeat_and_is_not_blamed_on_the_database(rig, monkeypatch):
    async def saved(*_):
        pass

    async def run():
        await rig.scheduler.snapshot.run_once()
        summing = asyncio.create_task(rig.scheduler.views.run_once())
        await until(rig.scheduler.views._turn.locked)
        rig.now += 30
        await rig.scheduler.sql.run_once()
        rig.summing.set()
        await summing

    monkeypatch.setattr(rig.scheduler, "_exchange_checkpoints", saved)
    rig.summing = threading.Event()
    asyncio.run(run())
    (beat,) = rig.beats
    assert beat.problems == ["summing the shards is slow, so answers are older than usual"]
    assert rig.problems == []


def test_a_consumer_that_fails_again_and_again_stays_in_the_status(rig, monkeypatch):
    async def restart(after):
        rig.consumer._settled_at = rig.now

    def supervise(failure, after):
        rig.now += after
        monkeypatch.setattr(rig.consumer, "_failure", lambda: failure)
        asyncio.run(rig.consumer.supervise(stuck=None))
        return rig.snapshot().ok, len(rig.problems)

    monkeypatch.setattr(rig.consumer, "_restart", restart)
    rig.consumer._tables, rig.end = {"tokens": {}}, 5
    for _ in range(50):
        assert supervise(ValueError("a bad batch"), after=2) == (True, 1)
        assert supervise(None, after=2) == (True, 1)
    rig.end = 0
    assert supervise(None, after=10) == (True, 0)


def test_a_problem_is_one_short_line_that_keeps_its_cause_and_its_remedy():
    reporter = ProblemReporter("storing")
    reporter.report("the cause\n\x1b[2J" + "x" * 10**6 + "; the remedy")
    assert len(reporter.text) <= MAX_CHARACTERS
    assert reporter.text.startswith("the cause  [2J")
    assert reporter.text.endswith("; the remedy")


def test_a_partition_that_ends_before_its_checkpoint_is_reported_once_later_metadata_agrees(rig):
    shard = feed(rig.state.shards[shard_id()], SETTINGS.sketches["tokens"], ["a", "b", "c"])
    rig.end = 1
    rig.snapshot()
    rig.state.keep([(shard, checkpoint_of(shard))])
    assert rig.problems == []  # the metadata is older than the checkpoint
    rig.snapshot()
    rig.snapshot()
    assert "tokens[0] ends before the offset that was counted" in rig.problems[0]
    rig.end = 3
    rig.snapshot()
    assert rig.problems == []
