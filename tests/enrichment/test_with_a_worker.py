"""Enrichments in a worker of this process, on Apache Kafka."""

import asyncio
import json
import random
import threading
import time
from types import SimpleNamespace

import faust
import pytest
from aiokafka.partitioner import murmur2
from confluent_kafka import OFFSET_BEGINNING, ConsumerGroupTopicPartitions, Producer, TopicPartition

from streamproc import Settings, install
from streamproc.kafka.embedded import EmbeddedBroker
from streamproc.kafka.reading import read
from streamproc.kafka.transactions import Transactions
from streamproc.shards.partition import Partition
from streamproc.worker.enriching import output, writer
from tests.client.service import quick, running
from tests.enrichment.reference import exact
from tests.examples.hosting import hosting
from tests.faults.topics import Topics, results
from tests.support.wait import wait_for

pytestmark = pytest.mark.slow

FIELD = {"format": "json", "tokenizer": "none", "width": 1024}
HOUR_AGO = int(time.time() - 3600) * 1000
FOREVER = {"retention.ms": "-1"}  # the broker would soon remove old events


@pytest.fixture
def app(kafka, unique, tmp_path):
    topics, source, output = Topics(kafka.address), f"{unique}-in", f"{unique}-out"
    topics.create(source, 2, FOREVER)

    def settings(sketches=None, more=None, broker=kafka.address, **changes):
        cards = FIELD | {"topics": [source], "field": "card"}
        own = {"topic": source, "to": output, "keyed_by": "card", "add": {"n": {"sketch": "cards"}}}
        enrichments = {"e": own | changes} | (more or {})
        sketches = {"cards": cards} | (sketches or {})
        made = Settings(broker=broker, app_id=unique, sketches=sketches, enrichments=enrichments)
        return quick(made, tmp_path).replace(session_timeout=6)

    def send(events, topic=source, broker=kafka.address, **fields):
        producer = Producer({"bootstrap.servers": broker, "message.max.bytes": 2**21})
        for event in events:
            producer.produce(topic, json.dumps(event), event.get("card"), **fields)
        assert producer.flush(60) == 0

    def written(count, topic=output):
        records = wait_for(lambda: len(found := topics.read(topic)) >= count and found)
        assert len(records) == count
        return records

    return SimpleNamespace(**locals())


def counts(records, name="n"):
    return [json.loads(record.value())["counts"][name] for record in records]


def status(worker):
    return worker.status().enrichments[0]


def test_a_burst_is_counted_as_it_comes_and_a_second_enrichment_takes_a_new_key(app):
    last = f"{app.unique}-last"
    shops = FIELD | {"topics": [app.output], "field": "shop"}
    second = {
        "topic": app.output,
        "to": last,
        "keyed_by": "shop",
        "add": {"m": {"sketch": "shops"}},
    }
    with running(app.settings({"shops": shops}, {"second": second}, key="shop")) as worker:
        events = [{"card": f"c{n % 5}", "shop": f"s{n % 3}", "id": n} for n in range(60)]
        app.send(events, headers=[("trace", b"1")], timestamp=HOUR_AGO)
        records, seen = app.written(60, last), {}
        wait_for(lambda: (status(worker).written, status(worker).lag) == (60, 0))
        assert (status(worker).counts, status(worker).problems) == ({"n": "shard"}, [])
    for record in records:
        event, (trace, source) = json.loads(record.value()), record.headers()
        before = seen[event["shop"]] = seen.get(event["shop"], -1) + 1
        assert event.pop("counts") == {"n": exact(event["id"] // 5), "m": exact(before)}
        assert (event, record.key().decode()) == (events[event["id"]], event["shop"])
        assert record.partition() == (murmur2(record.key()) & 0x7FFFFFFF) % 2
        assert (trace, record.timestamp()[1]) == (("trace", b"1"), HOUR_AGO)
        assert source[1].startswith(app.output.encode())


def test_no_event_is_written_before_its_view_has_caught_up(app):
    shops = FIELD | {"topics": [app.source], "field": "shop"}
    app.topics.create(app.output, 2, FOREVER)
    month_ago = int(time.time() * 1000) - 30 * 86_400_000
    app.send([{"card": f"c{n}", "shop": "s"} for n in range(9)], timestamp=month_ago)
    app.send([{"card": "last", "shop": "s"}])
    add = {"n": {"sketch": "cards"}, "shop": {"sketch": "shops"}}
    with running(app.settings({"shops": shops}, add=add)):
        found = counts(app.written(10), "shop")
    assert all(count["estimate"] == 10 and count["as_of"] for count in found)
    assert sum(count.get("ahead", False) for count in found) == 9


def test_a_new_enrichment_starts_where_its_sketch_stands(app):
    settings = app.settings()
    with running(settings.replace(enrichments={})) as worker:
        app.send([{"card": "c"}] * 3)
        wait_for(lambda: worker.status().sketches["cards"].total == 3)
    with running(settings):
        app.send([{"card": "c"}])
        assert counts(app.written(1)) == [exact(3)]


def test_keys_that_do_not_stay_in_one_partition_are_reported(app):
    with running(app.settings()) as worker:
        app.send([{"card": "a"}], partition=0)
        assert counts(app.written(1)) == [exact(0)]
        app.topics.grow(app.source, 3)
        wait_for(lambda: worker.status().workers[0].partitions == 3)
        app.send([{"card": "b"}], partition=2)
        assert exact(0) | {"partial": True} in counts(app.written(2))
        assert not status(worker).problems
        app.send([{"card": "b"}], partition=1)
        (problem,) = wait_for(lambda: status(worker).problems)
        assert "several partitions" in problem
        assert problem in worker.status().problems


def test_it_waits_for_its_output_and_dead_letters_what_is_too_large(app, monkeypatch):
    monkeypatch.setattr(writer, "QUEUED_BYTES", 10_000)
    settings = app.settings().replace(create_topics=False)
    for topic in settings.query_topic, settings.dead_letter_topic:
        app.topics.create(topic)
    app.topics.create(settings.changelog_topic(app.source), 2)
    padding = ["small"] * 2000
    padding[700] = random.Random(0).randbytes(60_000).hex()
    app.send({"card": "c", "padding": text} for text in padding)
    with running(settings) as worker:
        (problem,) = wait_for(lambda: status(worker).problems)
        assert f"cannot write to {app.output}" in problem
        assert worker.status().sketches["cards"].total == 0
        assert status(worker).written < 1000
        assert worker.liveness().ok
        app.topics.create(app.output, config={"max.message.bytes": "50000"})
        assert counts(app.written(1999)) == [exact(n) for n in range(2000) if n != 700]
        (letter,) = app.topics.read(settings.dead_letter_topic)
        assert dict(letter.headers())["__connect.errors.offset"] == b"700"
        wait_for(lambda: (status(worker).dead_letters, status(worker).problems) == (1, []))


def test_it_waits_and_says_so_where_the_written_offset_is_lost(app, monkeypatch):
    settings = app.settings()
    with running(settings):
        app.send([{"card": "c"}] * 2, partition=0)
        app.written(2)
    app.send([{"other": "program"}] * 3, app.output, partition=0)
    app.send([{"card": "c"}], partition=0)
    results(app.topics.admin.delete_consumer_groups([settings.enrichment_group("e")]))
    monkeypatch.setattr(writer, "MOST_READ", 2)
    with running(settings) as worker:
        (problem,) = wait_for(lambda: status(worker).problems)
        assert f"--topic {app.source}:0 --reset-offsets" in problem
        group = ConsumerGroupTopicPartitions(
            settings.enrichment_group("e"), [TopicPartition(app.source, 0, 2)]
        )
        results(app.topics.admin.alter_consumer_group_offsets([group]))
        assert counts(app.written(6)[-1:]) == [exact(2)]


def test_a_call_that_hangs_is_given_up_and_writes_nothing_when_it_wakes(app, monkeypatch):
    commit, hung, may_wake = Transactions.commit, [], threading.Event()

    def hang_once(self, rows, *rest):
        if (rows := list(rows)) and not hung:
            hung.append(threading.current_thread())
            may_wake.wait(120)
        commit(self, rows, *rest)

    monkeypatch.setattr(Transactions, "commit", hang_once)
    monkeypatch.setattr(writer, "_HUNG_SECONDS", 4)
    with running(app.settings()):
        app.send([{"card": "c"}] * 3)
        app.written(3)
        may_wake.set()
        hung[0].join(60)
        app.send([{"card": "c"}])
        assert counts(app.written(4)) == [exact(n) for n in range(4)]


def test_in_a_host_app(app):
    async def host():
        own = faust.App(
            f"{app.unique}-host",
            broker=f"kafka://{app.kafka.address}",
            web_enabled=False,
            datadir=app.tmp_path,
            loop=asyncio.get_running_loop(),
        )
        async with hosting(own, install(own, app.settings().replace(web_enabled=False))):
            app.send([{"card": "c"}] * 3)
            return await asyncio.to_thread(app.written, 3)

    assert counts(asyncio.run(host())) == [exact(0), exact(1), exact(2)]


def test_on_the_embedded_broker(app):
    with EmbeddedBroker() as broker, running(app.settings(broker=broker.address)) as worker:
        app.send([{"card": "c"}] * 3, broker=broker.address)
        wait_for(lambda: (status(worker).written, status(worker).lag) == (3, 0))
        starts = {Partition(app.output, n): OFFSET_BEGINNING for n in range(4)}
        found = [json.loads(r.value)["counts"]["n"] for r in read(worker.settings, starts)]
        assert found == [exact(0), exact(1), exact(2)]


def test_snapshots_and_the_stop_go_on_while_a_busy_writer_gets_nowhere(app, monkeypatch):
    """Python 3.11's `wait_for` lost the flush's deadline when a write ended at the same moment."""
    write = output.Output._write

    async def restless(self):
        await write(self)
        await asyncio.sleep(0)
        self.timer.wake()

    monkeypatch.setattr(output, "_FLUSH_SECONDS", 0.1)
    monkeypatch.setattr(output.Output, "_write", restless)
    monkeypatch.setattr(writer.Writer, "_next_runs", lambda *_: [])
    with running(app.settings({"plain": {"topics": [app.source]}})) as worker:
        for total in range(1, 6):
            app.send([{"card": "c"}])
            wait_for(lambda n=total: worker.status().sketches["plain"].tally.records == n)


def test_a_partition_lost_during_a_snapshot_gets_no_checkpoint_past_its_output(app, monkeypatch):
    """A write to a store that began before the loss would still take that checkpoint."""
    lost, flushes = [], []

    async def lose_the_partitions(_):
        ingest = worker._consumer.ingest
        flushes.append(any(state.offset for state in ingest.states.values() if state.readable))
        if flushes[-2:] == [True, True] and not lost:  # so this snapshot has captured the record
            lost.extend(ingest.states.values())
            ingest.keep_only(())

    monkeypatch.setattr(writer.Writer, "_next_runs", lambda *_: [])
    with running(app.settings()) as worker:
        monkeypatch.setattr(output.Output, "flush", lose_the_partitions)
        app.send([{"card": "c"}])
        wait_for(lambda: lost and not flushes[-1])
    assert max(state.offset for state in lost) == 1
    assert not any(c.manifest.position.offset for s in lost for c in s.checkpoints.values())
