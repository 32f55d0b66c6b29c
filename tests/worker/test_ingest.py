"""Ingest against a consumer that drops, repeats and delays fetches."""

import asyncio
import itertools
import random
import time
from types import SimpleNamespace

import pytest

from streamproc.records.columns import Records
from streamproc.settings import Settings
from streamproc.shards.partition import Partition
from streamproc.shards.shard import Shard
from streamproc.worker.consuming import ingest
from streamproc.worker.consuming.faust_internals import Fetch
from streamproc.worker.consuming.ingest import Ingest
from tests.shards.building import Record, checkpoint_of, counters, counters_in, shard_id

SETTINGS = Settings(sketches={"tokens": {"width": 64}, "later": {"width": 64}})
SKETCH = SETTINGS.sketches["tokens"]
PARTITION = Partition("tokens", 0)
END = 300


class Reader:
    def __init__(self, records, later=0):
        self.records, self.position, self.letters = records, 0, []
        letters = SimpleNamespace(send=self.send)
        self.ingest = Ingest(SETTINGS, letters, self.seek, lambda: None)
        self.ingest.keep_only([PARTITION])
        self.state = self.ingest.states[PARTITION]
        self.state.changelog_read = True
        self.state.open(
            "cluster:topic", {shard_id(): 0, shard_id()._replace(sketch="later"): later}
        )

    def seek(self, partition, offset):
        self.position = offset

    async def send(self, shard, records, letters):
        self.letters.append((self.state.offset, letters))

    def fetch(self, size):
        start, self.position = self.position, min(END, self.position + size)
        records = [record for record in self.records if start <= record.offset < self.position]
        return Fetch(PARTITION, start, self.position, END, time.monotonic(), Records.of(records))

    def take(self, fetch):
        asyncio.run(self.ingest.take(fetch))


@pytest.mark.parametrize("seed", range(10))
def test_each_record_counts_once_whatever_the_consumer_does(seed):
    rng = random.Random(seed)
    records = [Record(n, b"w%d" % n) for n in range(END) if rng.random() < 0.6]  # with holes
    reader, queue = Reader(records, later=100), []
    for _ in range(2000):
        fault = rng.random()
        if fault < 0.05:
            reader.position = rng.randrange(END)
        if (fetch := reader.fetch(rng.randrange(1, 20))) and fault < 0.9:
            queue += [fetch] * rng.choice([1, 1, 2])
        while len(queue) > rng.randrange(3):
            reader.take(queue.pop(0))
        if reader.state.gap:  # the snapshot finds the records there
            reader.state.gap = False
            reader.ingest.follow(reader.state)
        if reader.state.offset == END:
            break
    for shard, start in zip(reader.state.reading(), (0, 100), strict=True):
        lines = [record.value.decode() for record in records if record.offset >= start]
        assert counters_in(checkpoint_of(shard)) == counters(SKETCH, lines)


def test_records_that_the_broker_no_longer_has_are_not_passed_silently():
    reader = Reader([Record(50, b"a")])
    for _ in range(2):
        assert reader.state.readable
        reader.position = 50
        reader.take(reader.fetch(10))
    assert (reader.state.readable, reader.state.offset) == (False, 0)


def test_a_stray_fetch_does_not_take_one_shard_further_ahead_of_another():
    """An enrichment's shard would pass events for which its sketch has no counts yet."""
    reader = Reader([Record(n, b"a") for n in range(END)], later=100)
    reader.position = 90
    reader.take(reader.fetch(20))
    assert [shard.position.offset for shard in reader.state.reading()] == [0, 100]
    assert reader.position == 0


def test_a_dead_letter_leaves_before_its_offset_is_passed():
    reader = Reader([Record(0, b"a"), Record(1, b"\xff"), Record(2, None)], later=3)
    reader.take(reader.fetch(3))
    ((offset, (letter,)),) = reader.letters
    assert (offset, letter.index, reader.state.offset) == (0, 1, 3)
    tally = reader.state.shards[shard_id()].tally
    assert (tally.records, tally.dead_letters, tally.skipped) == (3, 1, 1)


def test_a_failure_halfway_goes_back_to_the_checkpoint(monkeypatch):
    reader = Reader([Record(0, b"a"), Record(1, b"b")])
    reader.take(reader.fetch(1))
    reader.state.keep([(shard, checkpoint_of(shard)) for shard in reader.state.reading()])
    count = Shard.count
    monkeypatch.setattr(Shard, "count", lambda *args: count(*args) or 1 / 0)
    reader.take(reader.fetch(1))
    assert "ZeroDivisionError" in reader.ingest.reporters[PARTITION].text
    assert counters_in(checkpoint_of(reader.state.shards[shard_id()])) == counters(SKETCH, ["a"])


def test_a_partitions_failure_stays_until_that_partition_has_passed_it(monkeypatch):
    reader, other = Reader([Record(0, b"a"), Record(1, b"b")]), Partition("tokens", 1)
    reader.ingest.keep_only([PARTITION, other])
    state = reader.ingest.states[other]
    state.changelog_read = True
    state.open("cluster:topic", {shard_id()._replace(partition=1): 0})
    reader.take(reader.fetch(1))
    with monkeypatch.context() as patch:
        patch.setattr(Shard, "count", lambda *args: 1 / 0)
        reader.take(reader.fetch(1))
    reader.take(Fetch(other, 0, 1, 1, time.monotonic(), Records.of([Record(0, b"c")])))
    assert (state.offset, list(reader.ingest.reporters)) == (1, [PARTITION])

    # It goes back to its checkpoint, and the records before the failure prove nothing.
    reader.state.open("cluster:topic", {shard_id(): 0})
    reader.position = 0
    reader.take(reader.fetch(1))
    assert list(reader.ingest.reporters) == [PARTITION]
    reader.take(reader.fetch(1))
    assert not reader.ingest.reporters


def test_a_slow_fetch_is_taken_in_slices_that_give_the_loop_turns(monkeypatch):
    records = [Record(n, b"word " * 200) for n in range(END)]
    reader, clock, count, seen = Reader(records), [0.0], Shard.count, set()

    def slowly(shard, own, *rest):
        clock[0] += 0.01 * len(own)
        count(shard, own, *rest)

    async def monitor():
        taking = asyncio.create_task(reader.ingest.take(fetch))
        while not taking.done():
            seen.add(clock[0])
            await asyncio.sleep(0)

    fetch = reader.fetch(END)
    monkeypatch.setattr(Shard, "count", slowly)
    monkeypatch.setattr(ingest, "time", SimpleNamespace(monotonic=lambda: clock[0], time=time.time))
    asyncio.run(monitor())
    assert [shard.tokens for shard in reader.state.reading()] == [200 * END] * 2
    assert max(b - a for a, b in itertools.pairwise(sorted(seen))) < 0.5


def test_slices_do_not_shrink_to_single_records_on_a_busy_machine(monkeypatch):
    reader = Reader([Record(n, b"word " * 200) for n in range(END)])
    clock, count, sizes = [0.0], Shard.count, []

    def slowly(shard, own, *rest):
        clock[0] += 0.2
        sizes.append(len(own))
        count(shard, own, *rest)

    fetch = reader.fetch(END)
    monkeypatch.setattr(Shard, "count", slowly)
    monkeypatch.setattr(ingest, "time", SimpleNamespace(monotonic=lambda: clock[0], time=time.time))
    reader.take(fetch)
    assert sum(sizes) == 2 * END
    assert min(sizes[:-2]) >= 15
