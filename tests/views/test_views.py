"""From checkpoints in SQL to the views that answer queries."""

import pytest

from streamproc.admin.reports import read_sketch, read_status
from streamproc.queries import top_tokens
from streamproc.shards.partition import Partition
from streamproc.storage import schema
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.storage.keys import ViewKey
from streamproc.storage.views import ViewStore
from streamproc.views import refitter
from streamproc.views.loader import Loader
from tests.shards.building import counters
from tests.views.group import Group

ALL, RECENT = ViewKey("tokens"), ViewKey("tokens", "5m")


@pytest.fixture
def leader(tmp_path):
    return Group(tmp_path, width=256, windows=["5m", "1h"], window_width=64)


def test_the_view_is_the_sum_of_the_shards_as_they_change(leader):
    lines = {p: [f"a b{p}"] for p in range(40)}
    for changed in (range(40), [3], [3, 39], []):
        for p in changed:
            lines[p] = [*lines[p], f"c{p}"]
            leader.save(p, lines[p])
        assert leader.publish()
        everything = [line for own in lines.values() for line in own]
        assert leader.counters() == counters(leader.sketch, everything)
        assert leader.counters(RECENT) == counters(leader.sketch, everything, 64)
    assert read_sketch(leader.settings, "tokens", "300s").total == 123


def test_a_window_has_its_own_panes_and_says_what_it_covers(leader):
    for partition, (token, ago) in enumerate([("new", 0), ("older", 1200), ("ancient", 7200)]):
        leader.save(partition, [token], ago)
    leader.publish()
    assert leader.counters(RECENT) == counters(leader.sketch, ["new"], 64)
    assert leader.counters(ViewKey("tokens", "1h")) == counters(leader.sketch, ["new older"], 64)
    start, end = leader.loader.views[RECENT].span
    assert 300 <= (end - start).total_seconds() < 360
    assert start.second == start.microsecond == 0


def test_a_window_goes_to_zero_when_traffic_stops(leader):
    leader.save(0, ["a"])
    leader.publish()
    assert leader.loader.views[RECENT].sketch.total == 1
    leader.now += 361
    leader.publish()
    assert [leader.loader.views[key].sketch.total for key in (ALL, RECENT)] == [1, 0]


def test_a_token_that_leads_no_shard_leads_the_stream(leader):
    for p in range(4):
        leader.save(p, [f"own{p}"] * 5 + ["common"] * 3)
    leader.publish()
    top = top_tokens(leader.loader.views[ALL], 10)
    assert [(r.token, r.estimate) for r in top[:1]] == [("common", 12)]
    assert sorted(r.token for r in top[1:]) == ["own0", "own1", "own2", "own3"]


def test_no_partial_view_follows_a_wipe(leader):
    leader.save(0, ["a"])
    leader.save(1, ["b"])
    assert leader.publish(ends=[1, 5])
    assert read_status(leader.settings).sketches["tokens"].lag == 4
    for table in (schema.views, schema.shards, schema.parts):
        leader.execute(table.delete())
    leader.save(0, ["a"])
    assert not leader.publish(ends=[1, 5])
    assert leader.loader.views[ALL].sketch.total == 2
    leader.save(1, ["b", "c"])
    assert leader.publish(ends=[1, 5])
    assert leader.counters() == counters(leader.sketch, ["a b c"])


def test_a_damaged_part_is_left_for_its_owner_to_write_again(leader):
    leader.save(0, ["a"])
    leader.execute(schema.parts.update().values(data=b"junk"))
    assert not leader.publish()
    assert CheckpointStore(leader.db).of_partitions([Partition("tokens", 0)]).popitem()[1] is None
    leader.save(0, ["a"])
    assert leader.publish()
    assert leader.counters() == counters(leader.sketch, ["a"])


def test_a_damaged_view_is_written_again(leader):
    leader.save(0, ["a"])
    leader.publish()
    leader.execute(schema.views.update().values(data=b"junk"))
    leader.loader = Loader(leader.settings, leader.db)
    leader.loader.load()
    assert leader.loader.views[ALL].as_of is None
    leader.publish()
    assert leader.counters() == counters(leader.sketch, ["a"])


def test_a_failed_refit_keeps_the_parameters_and_shows(leader, monkeypatch):
    lines = [f"w{n % k}" for k in (3, 50, 700) for n in range(700)]
    leader.save(0, lines)
    leader.publish()
    leader.refit()
    params = leader.loader.views[ALL].params
    (fit,) = ViewStore(leader.db).history("tokens", 10)
    assert (fit.params.keys(), fit.audit.distinct) == ({"nggp", "nigp", "dp"}, 700)
    assert fit.params == params

    monkeypatch.setattr(refitter, "fit_priors", lambda *args, audit: 1 / 0)
    leader.save(0, lines * 3)
    leader.publish()
    leader.refit()
    assert leader.loader.views[ALL].params == params
    assert "ZeroDivisionError" in read_status(leader.settings).sketches["tokens"].problems[0]

    monkeypatch.undo()
    leader.refit()
    assert leader.loader.views[ALL].params != params
    assert read_status(leader.settings).sketches["tokens"].problems == []
