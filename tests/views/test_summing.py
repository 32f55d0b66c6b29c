"""What the leader reads to keep its sum, and what it says of the shards."""

import json
from collections import Counter

import pytest
import sqlalchemy as sa

from estimators import Sketch
from streamproc.admin.reports import read_status
from streamproc.kafka.cluster import ClusterMetadata
from streamproc.shards.checkpoint import ShardId
from streamproc.shards.partition import Partition
from streamproc.shards.shard import Shard
from streamproc.storage import schema
from streamproc.storage.parts import StoredParts
from streamproc.views.loader import Loader
from tests.shards.building import counters, shard_id
from tests.views.group import ALL, Group

FLOOD = "flood " * 4000


class Watched(Group):
    """Notes which shards have their total read, and every line that was counted."""

    def __init__(self, directory, monkeypatch):
        super().__init__(directory, width=64, windows=["5m"], window_width=16)
        self.lines, self.read = [], []
        find = StoredParts.find

        def noting(stored, name, digest):
            if name == "total" and "partition" in stored._key:
                self.read.append(shard_id(stored._key["partition"], stored._key["incarnation"]))
            return find(stored, name, digest)

        monkeypatch.setattr(StoredParts, "find", noting)

    def step(self, lines):
        """The shards whose totals the leader reads once they have counted a line each."""
        for id, line in lines.items():
            self.count(id, [(self.now - 1, line)])
        self.lines += lines.values()
        self.snapshot(lines)
        self.read.clear()
        assert self.publish()
        assert self.counters() == counters(self.sketch, self.lines)
        assert self.view("5m").sketch.counters.tolist() == counters(self.sketch, self.lines, 16)
        return set(self.read)


@pytest.fixture
def group(tmp_path, monkeypatch):
    return Watched(tmp_path, monkeypatch)


def test_light_traffic_is_summed_from_the_journals_alone(group):
    ids = [shard_id(p) for p in range(3)]
    assert group.step(dict.fromkeys(ids, "first")) == set(ids)
    for n in range(8):  # enough for new bases
        if n == 4:
            group.change_leader()
        assert group.step(dict.fromkeys(ids, f"w{n} " * 900)) == set()
    assert Sketch.from_bytes(group.store.load(ids[0]).parts["total"].data).total > 900


def test_a_leader_that_is_behind_asks_as_often_for_many_shards_as_for_few(tmp_path, monkeypatch):
    def statements(shards):
        (folder := tmp_path / str(shards)).mkdir()
        group, ids, asked = Watched(folder, monkeypatch), [*map(shard_id, range(shards))], []
        group.step(dict.fromkeys(ids, "first"))
        for turn in range(5):  # each seals a segment, but not in every journal
            for id in ids[turn % 2 :]:
                group.count(id, [(group.now - 1, line := f"word{turn} " * 180)])
                group.lines.append(line)
            group.snapshot(ids)
        sa.event.listen(group.db._engine, "before_cursor_execute", lambda *a: asked.append(a[2]))
        assert group.step({}) == set()
        return sum("FROM streamproc_parts" in statement for statement in asked)

    assert statements(2) == statements(6) > 0


def test_a_busy_shard_has_only_its_own_block_read_again(group):
    ids = [shard_id(p) for p in (0, 1, 16, 32)]
    retired = [shard_id(p, "cluster:earlier") for p in (0, 1)]
    group.step(dict.fromkeys([*ids, *retired], "first"))
    group.step({ids[0]: FLOOD})
    assert group.step({ids[0]: FLOOD, ids[2]: "light"}) == set(ids[:2])
    assert group.step({ids[3]: "light"}) == set()
    assert group.step({ids[0]: FLOOD}) == set(ids[:2])


def test_a_new_shard_is_added_and_no_other_is_read(group):
    group.step({shard_id(0): "first"})
    assert group.step({shard_id(1): "second"}) == {shard_id(1)}


def test_an_owner_that_went_on_from_an_older_checkpoint_is_not_counted_twice(group):
    id = shard_id()
    group.step({id: "a"})
    older = group.store.load(id)
    group.step({id: "b"})
    group.shards[id] = Shard.restore(older, group.sketch)
    group.count(id, [(group.now - 1, "b")])
    assert group.step({id: "c"}) == {id}


def test_a_damaged_part_of_the_sum_is_summed_again(group):
    group.step({shard_id(): "a"})
    group.execute(schema.view_parts.update().values(data=b"junk"))
    group.loader = Loader(group.settings, group.db)
    group.loader.load()
    assert group.loader.views[ALL].as_of is None
    group.step({shard_id(): "b"})


def test_groups_and_records_are_summed_for_all_time_and_for_a_window(tmp_path):
    reading = {"format": "json", "field": "text", "group_by": "who", "once_per_record": True}
    group = Group(tmp_path, width=64, windows=["5m"], window_width=16, **reading)
    for partition, age, who, text in [
        (0, 1, "a", "x x y"),
        (1, 1, "b", "x"),
        (0, 900, "a", "x"),
    ] * 2:
        group.count(
            shard_id(partition), [(group.now - age, json.dumps({"who": who, "text": text}))]
        )
        group.snapshot()
        group.publish()
    for window, records, of_a in (None, 6, [4, 2]), ("5m", 4, [2, 2]):
        view = group.view(window)
        assert view.records == records
        assert view.fitted(group="a").summarize(["x", "y"]).estimate.tolist() == of_a
    status = read_status(group.settings).sketches["tokens"]
    assert (status.groups, status.records, status.group_by) == (2, 6, "who")


def test_sketches_of_a_given_memory_lose_and_double_nothing(tmp_path):
    group, exact = Group(tmp_path, memory="2KiB", windows=["5m"]), Counter()
    for n in range(6):
        words = [f"w{i * i % 997}" for i in range(3000 if n % 3 == 0 else 40)]
        exact.update(words)
        group.count(shard_id(n % 2), [(group.now - 1, " ".join(words))])
        group.snapshot()
        group.publish()
    for view in group.view(), group.view("5m"):
        assert (view.sketch.memory, view.sketch.total) == (2048, exact.total())
        assert (view.fitted().summarize(list(exact)).count_min >= list(exact.values())).all()
    assert read_status(group.settings).sketches["tokens"].memory == 2048


def test_the_latest_refusal_shows_until_it_is_old_or_replayed(tmp_path):
    group = Group(tmp_path, width=64, format="json", field="text")

    def problems():
        group.snapshot()
        group.publish(ends=[0])
        return list(group.view().problems)

    group.count(shard_id(0), [(group.now, "{cut off")])
    group.now += 1
    group.count(shard_id(1), [(group.now, '{"other": 1}')])
    group.now += 3600
    (line,) = problems()  # however old, while it is why the total is 0
    assert line.startswith("2 records could not be read; the latest: ")
    assert line.endswith("`streamproc replay tokens` counts them")
    assert group.view().refusal.partition == 1

    replay = ShardId("tokens", group.settings.replay_topic("tokens"), 0, "cluster:replay")
    group.count(replay, [(group.now, '{"text": "a"}')] * 2)
    group.count(shard_id(0), [(group.now, "{cut off")])
    assert problems()[0].startswith("1 record could not be read")
    group.now += 601
    assert problems() == []
    status = read_status(group.settings).sketches["tokens"]
    assert (status.tally.dead_letters, status.replayed, status.refusal.offset) == (3, 2, 1)


def test_a_pattern_counts_its_topics_lag_and_says_when_none_matches(tmp_path):
    group = Group(tmp_path, width=64, topic_pattern="logs-.*")
    group.publish()
    assert "topic_pattern = 'logs-.*'" in group.view().problems[0]
    sizes = {"logs-a": 1, "other": 1}
    offsets = {Partition(topic, 0): range(7) for topic in sizes}
    group.publisher.publish(ClusterMetadata(True, dict.fromkeys(sizes, "c:t"), sizes, offsets))
    status = read_status(group.settings).sketches["tokens"]
    assert (status.topics, status.lag, status.problems) == (["logs-a"], 7, [])
