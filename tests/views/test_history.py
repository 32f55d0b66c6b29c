"""Spans of the past, against a plain list of everything that was counted."""

import random
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

from estimators import Sketch
from streamproc.shards import accumulator, journal
from streamproc.shards.shard import Shard
from streamproc.views.loader import Loader
from tests.shards.building import NOW, shard_id
from tests.views.group import ALL, Group

MINUTE, HOUR, DAY = 60, 3600, 86400
WINDOWS = {"5m": 5 * MINUTE, "6h": 6 * HOUR, "24h": DAY}
SHAPE = {"width": 64, "depth": 2, "window_width": 32}


def at(seconds):
    return datetime.fromtimestamp(seconds, UTC)


def within(events, span):
    start, end = (moment.timestamp() for moment in span)
    return [token for time, token in events if start <= time < end]


def holds(view, tokens):
    expected = Sketch(view.sketch.width, view.sketch.depth)
    expected.update(tokens)
    return np.array_equal(view.sketch.counters, expected.counters)


@pytest.fixture
def small_journals(monkeypatch):
    """So that a few records seal segments, fill a journal, or are too many for one."""
    monkeypatch.setattr(accumulator, "_LARGEST_ENTRY_LIMIT", 150)
    monkeypatch.setattr(journal, "_TAIL_BYTES", 80)
    monkeypatch.setattr(journal, "_SEGMENTS_KEPT", 2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.usefixtures("small_journals")
def test_every_span_is_exact_through_crashes_as_the_panes_roll_up(tmp_path, seed):
    rng = random.Random(seed)
    group = Group(tmp_path, history="14d", windows=list(WINDOWS), **SHAPE)
    logs = {shard_id(partition): [] for partition in (0, 1, 20)}
    group.shards = {id: Shard(id, group.sketch) for id in logs}
    group.snapshot()

    def read_on(id):
        group.count(id, logs[id][group.shards[id].position.offset :])

    for _ in range(25):
        group.now += rng.choice([2, 2, 2, 70, 70, 3000, 2 * DAY])
        for id, log in logs.items():
            ages = [rng.choice([0.5, 0.5, 200, 9000, 3 * DAY, 9 * DAY]) for _ in range(3)]
            for _ in range(rng.choice([0, 2, 2, 5, 40])):
                log.append((round(group.now - rng.choice(ages), 3), f"w{rng.randrange(30)}"))
            read_on(id)
            if rng.random() < 0.1:
                group.crash(id)
                read_on(id)
        group.snapshot()
        if rng.random() < 0.1:
            group.change_leader()
        if rng.random() < 0.3:
            continue  # the leader falls behind
        assert group.publish()
        events = [event for log in logs.values() for event in log]
        assert holds(group.view(), [token for _, token in events])
        for window, seconds in WINDOWS.items():
            start, end = group.view(window).span
            assert seconds <= (end - start).total_seconds() <= seconds + max(MINUTE, seconds / 12)
            assert holds(group.view(window), within(events, (start, end)))
        start, end = sorted(at(group.now - 14 * DAY * rng.random() ** 4) for _ in range(2))
        view = group.view().history.span(start, end)
        assert view.span[0] <= start
        assert view.span[1] >= end
        assert holds(view, within(events, view.span))


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    """A record every 50 minutes for 30 days, and one every 20 seconds in the last ten minutes."""
    group = Group(tmp_path_factory.mktemp("month"), history="30d", windows=["5m"], **SHAPE)
    ages = [*range(30 * DAY, 0, -3000), *range(600, 0, -20)]
    events = [(group.now - age, f"w{n % 7}") for n, age in enumerate(ages)]
    group.count(shard_id(), events)
    group.snapshot()
    group.publish()
    return group, events, group.view().history


def test_a_month_costs_hundreds_of_panes(month):
    group, _, history = month
    steps = Counter(
        name.split("-")[1] for name in group.store.load(shard_id()).parts if "pane" in name
    )
    assert steps == {"60000": 13, "3600000": 7 * 24 + 9, "86400000": 31}
    assert history.oldest == at(NOW - 30 * DAY - 8 * HOUR)


@pytest.mark.parametrize(
    ("ago", "length"), [(100 * MINUTE, MINUTE), (2 * HOUR, MINUTE), (7 * DAY, HOUR), (9 * DAY, DAY)]
)
def test_a_span_is_as_fine_as_its_age_allows(month, ago, length):
    group, _, history = month
    start, end = history.span(at(group.now - ago), at(group.now - ago + 1)).span
    assert (end - start).total_seconds() == length
    assert start.timestamp() % length == 0


@pytest.mark.parametrize(("ago", "step"), [(30 * MINUTE, 300), (9 * DAY, HOUR), (3 * HOUR, 420)])
def test_the_points_of_a_series_share_out_their_span(month, ago, step):
    group, events, history = month
    asked = at(group.now - ago), history.as_of
    points = list(history.series(*asked, step))
    spans = [view.span for view in points]
    assert (spans[0][0], spans[-1][1]) == history.span(*asked).span
    assert all(one[1] == other[0] for one, other in pairwise(spans))
    assert (spans[-2][1] - spans[-2][0]).total_seconds() == step
    assert all(holds(view, within(events, view.span)) for view in points)


@pytest.mark.parametrize(("start", "end"), [(300, 0), (5 * HOUR, 3 * HOUR), (30 * HOUR, 20 * HOUR)])
def test_a_baseline_leaves_out_the_asked_span(month, start, end):
    group, events, history = month
    asked = history.span(at(group.now - start), at(group.now - end)).span
    rest = history.span(at(group.now - DAY), history.as_of, without=asked)
    others = [event for event in events if not within([event], asked)]
    assert len(others) < len(events)
    assert holds(rest, within(others, rest.span))


def test_a_span_outside_the_history_is_empty_and_says_so(month):
    _, _, history = month
    day = timedelta(days=1)
    for start, edge in (
        (history.oldest - 2 * day, history.oldest),
        (history.as_of + day, history.as_of),
    ):
        view = history.span(start, start + day)
        assert (view.span, view.sketch.total) == ((edge, edge), 0)
        assert list(history.series(start, start + day, 60)) == []


def test_history_that_is_set_later_begins_with_the_windows_panes(tmp_path):
    group = Group(tmp_path, windows=["1h"], **SHAPE)
    events = [(group.now - age, f"w{age}") for age in range(1, 3 * HOUR, 500)]
    group.count(shard_id(), events[::2])
    group.snapshot()
    group.count(shard_id(), events[1::2])  # these are in the journal
    group.snapshot()
    changed_at = group.now
    group.configure(windows=["1h"], history="30d", **SHAPE)
    for wait in (0, 10 * DAY):
        group.now += wait
        group.publish()  # the first time, before the shard's owner has stored it anew
        view = group.view().history.span(at(0), at(group.now))
        assert view.span[0] == at((changed_at - HOUR) // MINUTE * MINUTE)
        assert holds(view, within(events, view.span))
        group.snapshot()


def test_a_finer_start_is_not_claimed_for_minutes_that_had_expired(tmp_path):
    group = Group(tmp_path, history="30d", **SHAPE)
    events = [(group.now - age, "w") for age in range(1, 8 * HOUR, 100)]
    group.count(shard_id(), events)
    group.snapshot()
    group.configure(history="30d", windows=["6h"], **SHAPE)
    group.snapshot()
    group.publish()
    assert group.view("6h").span[0].minute == 0
    assert holds(group.view("6h"), within(events, group.view("6h").span))


def test_another_pane_keeps_the_windows_and_the_total(tmp_path):
    group = Group(tmp_path, windows=["1h"], **SHAPE)
    for _ in range(2):
        group.count(shard_id(), [(group.now - 1, "old")])
        group.snapshot()
    group.publish()
    group.configure(windows=["1h"], pane="5m", **SHAPE)
    group.now += 2
    group.count(shard_id(), [(group.now - 1, "new")])
    group.snapshot()
    group.publish()
    assert holds(group.view("1h"), ["old", "old", "new"])
    assert holds(group.view(), ["old", "old", "new"])


@pytest.mark.usefixtures("small_journals")
@pytest.mark.slow
def test_a_worker_that_joins_late_has_the_same_views(tmp_path):
    rng, group = random.Random(1), Group(tmp_path, windows=["5m"], **SHAPE)
    for _ in range(30):
        group.now += 20
        tokens = (f"w{rng.randrange(9000)}" for _ in range(rng.choice([2, 5, 60])))
        group.count(shard_id(rng.randrange(2)), [(group.now - 1, token) for token in tokens])
        group.snapshot()
        group.publish()
    late = Loader(group.settings, group.db)
    late.load()
    for key, view in group.loader.views.items():
        assert late.views[key].sketch.to_bytes() == view.sketch.to_bytes()
    assert late.views[ALL].sketch.total > 300
