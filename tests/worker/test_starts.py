"""Where a sketch begins to read, against a real database and a stand-in for the cluster."""

from types import SimpleNamespace

import pytest

from streamproc.kafka.cluster import ClusterMetadata
from streamproc.settings import Settings
from streamproc.shards.partition import Partition
from streamproc.storage.database import Database
from streamproc.storage.registry import Registry
from streamproc.worker.checkpointing.starts import StartOffsets
from tests.shards.building import shard_id

BOTH = Partition("tokens", 0), Partition("tokens", 1)
NOW = 1_700_000_000.0


class FakeCluster:
    """One record a second, from 100 s before NOW. An end of None is a partition with no leader."""

    def __init__(self, id, ends):
        self.id, self.ends = id, dict(zip(BOTH, ends, strict=True))

    def fetch_metadata(self, topics=("tokens",), whole=()):
        offsets = {p: range(end) for p, end in self.ends.items() if end is not None}
        return ClusterMetadata(
            True, {"tokens": f"{self.id}:t"}, {"tokens": 2}, offsets, cluster_id=self.id
        )

    def offsets_at(self, partitions, ms):
        return {p: int(ms / 1000 - NOW) + 100 for p in partitions if self.ends[p] is not None}


@pytest.fixture
def start(tmp_path):
    def start(cluster, start="earliest", shards=(), **more):
        sketches = {"tokens": {"start": start}}
        settings = Settings(database=f"sqlite:///{tmp_path}/a.db", sketches=sketches, **more)
        starts = StartOffsets(settings, cluster, Registry(Database(settings)), {}, lambda: NOW)
        starts.register(["tokens"])
        state = SimpleNamespace(shards=shards)
        starts.allows("tokens", state, cluster.fetch_metadata())
        starts.settle(cluster.fetch_metadata(), ["tokens"])
        if not starts.allows("tokens", state, cluster.fetch_metadata()):
            return "waits", starts.problems()
        return [starts.offset("tokens", p, f"{cluster.id}:t") for p in BOTH], starts.problems()

    return start


def test_latest_stays_latest_for_a_partition_that_has_no_leader_at_the_first_start(start):
    with pytest.raises(KeyError):
        start(FakeCluster("a", [70, None]), "latest")
    assert start(FakeCluster("a", [500, 500]), "latest") == ([70, 100], [])


def test_a_move_waits_until_some_worker_is_told_where_to_resume(start):
    assert start(FakeCluster("a", [5, 5])) == ([None, None], [])
    found, (problem,) = start(FakeCluster("b", [90, 0]))
    assert found == "waits"
    assert "from a to b" in problem
    assert "resume" in problem
    for resume in ("latest", None, "earliest"):  # the first word on it stands
        found, (problem,) = start(FakeCluster("b", [90 + (resume != "latest"), 0]), resume=resume)
        assert found == [90, 0]
        assert "from a to b" in problem


@pytest.mark.parametrize(
    ("settings", "ends", "expected"),
    [
        ({"resume": "2023-11-14T22:13:00Z"}, [90, 95], [80, 80]),
        ({"resume": "earliest"}, [90, 95], [None, None]),
        ({"start": "latest"}, [90, 95], [90, 95]),
        ({}, [0, 0], [None, None]),
        ({}, [0, None], "waits"),
    ],
)
def test_where_a_move_resumes(start, settings, ends, expected):
    start(FakeCluster("a", [5, 5]), settings.get("start", "earliest"))
    found, problems = start(FakeCluster("b", ends), **settings)
    assert (found, len(problems)) == (expected, 1)


def test_a_move_waits_for_a_topic_that_the_mirror_has_yet_to_make(start):
    start(FakeCluster("a", [5, 5]))
    bare = FakeCluster("b", [0, 0])
    bare.fetch_metadata = lambda *_, whole=(): ClusterMetadata(True, cluster_id="b")
    assert start(bare)[0] == start(bare, resume="latest")[0] == "waits"
    assert start(FakeCluster("b", [90, 90]), resume="latest")[0] == [90, 90]


def test_resume_changes_nothing_where_there_was_no_move(start):
    assert start(FakeCluster("a", [5, 5]), resume="latest") == ([None, None], [])


def test_the_embedded_broker_is_no_move_and_hides_none(start):
    start(FakeCluster("a", [5, 5]))
    assert start(FakeCluster("mockCluster1", [5, 5])) == ([None, None], [])
    assert start(FakeCluster("b", [5, 5]))[0] == "waits"


def test_a_move_that_only_a_mirrored_changelog_shows_waits_too(start):
    old = [shard_id()._replace(incarnation="a:t")]
    assert start(FakeCluster("b", [90, 90]), shards=old)[0] == "waits"
    assert start(FakeCluster("b", [90, 90]), shards=old, resume="latest")[0] == [90, 90]
