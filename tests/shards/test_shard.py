import gc
import random

import pytest

from streamproc.settings import SketchSettings
from streamproc.shards import base
from streamproc.shards.layout import Layout
from streamproc.shards.shard import Shard
from tests.shards.building import (
    NOW,
    checkpoint_of,
    counters,
    counters_in,
    counts_in,
    feed,
    pane_name,
    shard_id,
)

SETTINGS = SketchSettings(width=128, windows=["5m", "30m"], window_width=32)


def pane_at(time):
    return pane_name(SETTINGS, time)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_counts_do_not_depend_on_snapshots_and_restarts(seed):
    rng = random.Random(seed)
    shard, by_pane, pending = Shard(shard_id(), SETTINGS), {}, None
    for _ in range(120):
        at = NOW - rng.uniform(0, 1700)
        lines = [f"w{rng.randrange(50)} x{rng.randrange(9)}" for _ in range(rng.randrange(1, 4))]
        by_pane.setdefault(pane_at(at), []).extend(lines)
        feed(shard, SETTINGS, lines, at, NOW)
        if pending:  # records arrive while a capture is being encoded
            pending.encode()
            shard.settle()
        pending = shard.capture(NOW, None) if rng.random() < 0.3 else None
        if rng.random() < 0.1:
            shard, pending = Shard.restore(checkpoint_of(shard), SETTINGS), None
    result = checkpoint_of(shard)
    everything = [line for lines in by_pane.values() for line in lines]
    assert result.manifest.position.offset == len(everything)
    assert counters_in(result) == counters(SETTINGS, everything)
    assert counts_in(result).keys() == {"total", *by_pane}
    for name, lines in by_pane.items():
        assert counters_in(result, name) == counters(SETTINGS, lines, 32)


def test_a_capture_is_not_changed_by_later_records():
    shard = feed(Shard(shard_id(), SETTINGS), SETTINGS, ["a"])
    capture = shard.capture(NOW, None)
    feed(shard, SETTINGS, ["b"])
    taken = capture.encode()
    assert (taken.manifest.position.offset, counters_in(taken)) == (1, counters(SETTINGS, ["a"]))


def test_records_outside_the_panes_count_in_the_total_alone_and_evict_nothing():
    shard = feed(Shard(shard_id(), SETTINGS), SETTINGS, ["now"])
    feed(shard, SETTINGS, ["old", "old"], NOW - 1861, NOW)
    feed(shard, SETTINGS, ["future"], NOW + 86400, NOW)
    result = checkpoint_of(shard)
    assert (result.manifest.tally.late, result.manifest.tally.future) == (2, 1)
    assert counters_in(result) == counters(SETTINGS, ["now old old future"])
    assert counts_in(result).keys() == {"total", pane_at(NOW)}


def test_an_idle_shard_has_nothing_to_write_until_its_pane_expires():
    shard = feed(Shard(shard_id(), SETTINGS), SETTINGS, ["a"])
    first = checkpoint_of(shard)
    assert shard.capture(NOW + 1800, first) is None
    assert shard.capture(NOW + 1861, first).encode().parts == {"total": first.parts["total"]}


def test_a_gap_is_counted_once():
    shard = feed(Shard(shard_id(), SETTINGS), SETTINGS, ["a", "b"])
    shard.pass_gap(10, NOW)
    shard.pass_gap(7, NOW)
    assert (shard.tally.lost, shard.position.offset) == (8, 10)


def test_shards_beyond_the_budget_stay_closed_and_count_the_same(monkeypatch):
    settings, lines = SketchSettings(width=512), [f"w{n} x{n % 7}" for n in range(3000)]
    room = 2 * base.charge(Layout.of(settings), pane=False)
    gc.collect()
    monkeypatch.setattr(base, "OPEN_BYTES", sum(base._charges.values()) + room)
    shards = [feed(Shard(shard_id(n), settings), settings, lines) for n in range(3)]
    assert [shard.backlog > 0 for shard in shards] == [False, False, True]
    for shard in shards:
        assert counters_in(checkpoint_of(shard)) == counters(settings, lines)
    del shards[0]
    assert feed(Shard(shard_id(), settings), settings, lines).backlog == 0
