"""What the first formats stored must open for ever. Never make these samples again: add new ones.

Two hold two partitions of the sketch below, which had counted LINES at NOW. The third has a window
of a day in minutes, with a record of each of AGES.
"""

import base64
import json
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest

from streamproc.admin.reports import read_sketch, read_status
from streamproc.settings import Settings
from streamproc.shards.panes import Panes
from streamproc.shards.partition import Partition, PartitionState
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.storage.database import Database
from streamproc.storage.registry import Registration, Registry
from streamproc.storage.views import ViewStore
from streamproc.worker.checkpointing.changelog import Changelog
from tests.shards.building import (
    NOW,
    checkpoint_of,
    counters,
    counters_in,
    feed,
    pane_name,
    shard_id,
)
from tests.views.group import Group

HERE = Path(__file__).parent
LINES = [["to be or not to be", "Straße é"], ["be quick"]]
SETTINGS = Settings(sketches={"tokens": {"width": 32, "windows": ["5m"], "window_width": 16}})
AGES = (23 * 3600 + 1800, 5 * 3600 + 120, 5 * 3600 + 60, 3000, 90)
SKETCH = SETTINGS.sketches["tokens"]


@pytest.fixture
def states():
    return {
        Partition("tokens", p): PartitionState(Partition("tokens", p), SETTINGS.sketches)
        for p in (0, 1)
    }


def check_that_counting_goes_on(states):
    for (_, partition), state in states.items():
        lines, shard = [*LINES[partition], "and more"], state.shards[shard_id(partition)]
        result = checkpoint_of(feed(shard, SKETCH, lines[-1:]))
        assert result.manifest.position.offset == result.manifest.tally.records == len(lines)
        assert counters_in(result) == counters(SKETCH, lines)
        pane = pane_name(SKETCH, NOW)
        assert counters_in(result, pane) == counters(SKETCH, lines, 16)


def restore(folder, sample):
    with closing(sqlite3.connect(folder / "a.db")) as connection:
        connection.executescript((HERE / sample).read_text(encoding="utf-8"))
    return f"sqlite:///{folder / 'a.db'}"


def test_the_database(tmp_path, states):
    settings = SETTINGS.replace(database=restore(tmp_path, "database-0001.sql"))
    assert read_sketch(settings, "tokens", "5m").total == 10  # reading migrates nothing
    database = Database(settings)
    assert (
        Registry(database)
        .register("tokens", Registration(SKETCH.definition, {}, Panes.of(SKETCH)), NOW)
        .panes_since
        == 0
    )

    view = read_sketch(settings, "tokens")
    assert view.counters.tolist() == counters(SKETCH, LINES[0] + LINES[1])
    assert view.candidates()[:2] == [b"be", b"to"]
    status = read_status(settings).sketches["tokens"]
    assert (status.total, status.shards, status.fit.audit.distinct) == (10, 2, 7)
    assert ViewStore(database).history("tokens", 5) == [status.fit]

    for partition, state in states.items():
        state.offer(CheckpointStore(database).load(shard_id(partition.partition)))
    check_that_counting_goes_on(states)


def test_the_changelog(states):
    records = json.loads((HERE / "changelog-1.json").read_text(encoding="utf-8"))
    table = {key.encode(): base64.b64decode(value) for key, value in records.items()}
    Changelog(SETTINGS).restore({"tokens": table}, states, ())
    check_that_counting_goes_on(states)


@pytest.mark.parametrize("owner_first", [False, True])
def test_a_long_window_of_minutes_carries_on_in_hours(tmp_path, owner_first):
    restore(tmp_path, "database-0001-day.sql")
    group = Group(tmp_path, NOW, width=32, depth=2, windows=["5m", "24h"], window_width=8)
    lines = [f"aged{age} any" for age in AGES]

    def check(window, expected):
        assert group.view(window).sketch.counters.tolist() == counters(group.sketch, expected, 8)

    group.loader.load()  # the views as the release stored them
    check("24h", lines)
    assert group.view("5m").span[1] == datetime.fromtimestamp(NOW, UTC)
    group.crash(shard_id())
    if owner_first:
        group.snapshot()
    assert group.publish()
    check("24h", lines)
    check("5m", lines[-1:])

    group.now += 3600
    group.count(shard_id(), [(group.now - 1, "later")])
    group.snapshot()
    assert group.publish()
    check("24h", [*lines[1:], "later"])
    assert group.counters() == counters(group.sketch, [*lines, "later"])
    stored = [name for name in group.store.load(shard_id()).parts if name.startswith("pane-60000")]
    assert len(stored) <= 2
