"""A checkpoint's writes follow the traffic, and how it is stored changes no count."""

import json
import random

import pytest

from estimators import Sketch
from streamproc.records import RecordReader
from streamproc.settings import SketchSettings
from streamproc.shards import accumulator, backlog, base, rows
from streamproc.shards.checkpoint import Checkpoint
from streamproc.shards.counts import Counts
from streamproc.shards.parts import DamagedError, Part
from streamproc.shards.shard import Shard
from tests.shards.building import NOW, Record, checkpoint_of, counts_in, feed, pane_name, shard_id

DOCUMENTS = {"format": "json", "field": "text", "count_field": "n", "group_by": "who"}


def written(new, old):
    parts = (part for name, part in new.parts.items() if old.parts.get(name) != part)
    return len(new.header) + sum(len(part.data) for part in parts)


def warm(settings):
    words = [f"word{n}" for n in range(30_000)]
    return feed(Shard(shard_id(), settings), settings, [" ".join(words)])


def test_light_traffic_costs_little_however_many_panes_there_are():
    settings = SketchSettings(width=8192, history="30d", window_width=16)
    shard = warm(settings)
    for hours in range(1, 200):
        feed(shard, settings, ["old"], NOW - 3600 * hours, NOW)
    first = last = checkpoint_of(shard)
    costs = []
    for n in range(300):
        new = checkpoint_of(feed(shard, settings, [f"word{n}", "the"]))
        costs.append(written(new, last))
        last = new
    assert sum(costs) / len(costs) < 1500
    assert last.parts["total"] is first.parts["total"]
    assert counts_in(last)["total"].sketch.total == 30_000 + 199 + 600


def test_the_journal_stays_bounded_and_costs_no_more_than_its_bases():
    settings = SketchSettings(width=8192)
    shard, bases = warm(settings), set()
    for n in range(120):
        new = checkpoint_of(feed(shard, settings, [f"word{n + i}" for i in range(500)]))
        assert new.manifest.toc.journal.size <= 2 * len(new.parts["total"].data)
        bases.add(new.parts["total"].digest)
    assert 2 < len(bases) < 20
    assert len(new.parts) < 40


def test_heavy_traffic_is_not_journaled(monkeypatch):
    settings = SketchSettings(width=64)
    monkeypatch.setattr(rows, "encode", lambda *args: pytest.fail("rows were encoded"))
    shard = Shard(shard_id(), settings)
    for _ in range(3):
        last = checkpoint_of(feed(shard, settings, ["a b c d"] * 5000))
    assert Sketch.from_bytes(last.parts["total"].data).total == 60_000


def test_records_out_of_order_open_each_pane_once_for_a_snapshot(monkeypatch):
    settings, opened = SketchSettings(width=64, window_width=16, windows=["1h"]), []
    shard, to_bytes = warm(settings), Counts.to_bytes
    monkeypatch.setattr(Counts, "to_bytes", lambda counts: opened.append(1) or to_bytes(counts))
    for n in range(200):
        feed(shard, settings, ["a"], NOW - 60 * (1 + n % 40), NOW)
    last = checkpoint_of(shard)
    assert len(opened) == 42  # with the total, and the pane of the first records
    assert counts_in(last)[pane_name(settings, NOW - 60)].sketch.total == 5


@pytest.mark.slow
@pytest.mark.parametrize(
    "size", [{"width": 64, "window_width": 16}, {"memory": "1KiB"}], ids=["width", "memory"]
)
def test_the_counts_do_not_depend_on_fetches_snapshots_or_crashes(size, monkeypatch):
    monkeypatch.setattr(accumulator, "_LARGEST_ENTRY_LIMIT", 700)
    monkeypatch.setattr(base, "_WORTH_OPENING", 300)
    monkeypatch.setattr(base, "_MOST_AT_ONCE", 900)
    monkeypatch.setattr(backlog, "SMALLEST", 100)
    settings = SketchSettings(**size, **DOCUMENTS, once_per_record=True, history="3h")
    rng, reader = random.Random(1), RecordReader(settings)

    def record(offset):
        text = " ".join(f"w{int(rng.paretovariate(0.4))}" for _ in range(rng.randrange(6)))
        value = {"text": text, "n": rng.choice([0, 1, 1, 900]), "who": rng.choice(["a", "b", None])}
        age = rng.choice([1, 70, 2.5 * 3600, 9 * 3600, -3600])
        return Record(offset, json.dumps(value).encode(), int((NOW - age) * 1000))

    def read(shard, size):
        fetch = records[shard.position.offset :][:size]
        shard.count(fetch, reader.read(fetch), shard.position.offset + len(fetch), NOW)
        return shard

    records = [record(offset) for offset in range(900)]
    at_once = checkpoint_of(read(Shard(shard_id(), settings), len(records)))
    shard = Shard(shard_id(), settings)
    last = checkpoint_of(shard)
    while shard.position.offset < len(records):
        read(shard, rng.choice([1, 3, 9, 60]))
        if (fate := rng.random()) < 0.5:
            capture = shard.capture(NOW, None)
            read(shard, rng.choice([0, 2, 60]))  # while a thread encodes
            last = capture.encode()
            if fate < 0.4:
                shard.settle()
        elif fate < 0.6:
            shard = Shard.restore(last, settings)
    last = checkpoint_of(shard)
    found, expected = ({n: c.to_bytes() for n, c in counts_in(c).items()} for c in (last, at_once))
    assert found == expected
    assert len(found) == 6  # the total, three minutes and two hours
    assert pane_name(settings, NOW - 2.5 * 3600, 3_600_000) in found
    assert (last.manifest.tally, last.manifest.notes) == (
        at_once.manifest.tally,
        at_once.manifest.notes,
    )


def test_a_checkpoint_that_lacks_any_part_of_its_journal_is_not_taken():
    settings = SketchSettings(width=8192, windows=["5m"], window_width=16)
    shard = warm(settings)
    for _ in range(5):
        whole = checkpoint_of(feed(shard, settings, ["some words"] * 100))
    assert {"total", "index", "journal-0", "journal-3"} < whole.parts.keys()
    for missing in whole.parts:

        def find(name, digest, missing=missing):
            return Part.checked(name, digest, None if name == missing else whole.parts[name].data)

        with pytest.raises(DamagedError, match=missing):
            Checkpoint.assemble(whole.manifest, find)
