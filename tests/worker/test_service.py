"""A worker in this process, on Apache Kafka. tests/faults has it in processes of its own."""

import asyncio

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy
from confluent_kafka import Consumer, KafkaError, KafkaException

from streamproc import AsyncClient
from streamproc.admin.reports import read_sketch
from streamproc.admin.reset import reset_sketch
from streamproc.errors import IncompatibleError, StreamprocError
from streamproc.kafka import cluster
from streamproc.messages import Request
from streamproc.worker.health.membership import Membership
from tests.shards.building import counters
from tests.worker.running import count, counted, running, send, until


def with_tokens(settings, **changes):
    changed = settings.sketches["tokens"].replace(**changes)
    return settings.replace(sketches=settings.sketches | {"tokens": changed})


def test_a_reset_frees_one_sketch_for_other_settings(settings):
    count(settings, ["A b", "a"], 3)
    changed = with_tokens(settings, tokenizer="words", width=128)
    with pytest.raises(IncompatibleError, match="streamproc reset tokens"):
        count(changed, [], 0)
    reset_sketch(settings, "tokens")
    count(changed, ["c"], 4)
    expected = {"tokens": ["a b a c"], "other": ["A b a c"]}
    for name, lines in expected.items():
        assert read_sketch(changed, name).counters.tolist() == counters(
            changed.sketches[name], lines
        )
    with pytest.raises(StreamprocError, match="has a sketch 'token'; stored: other, tokens"):
        reset_sketch(settings, "token")


def test_a_reset_waits_for_the_workers_to_stop(settings):
    async def run():
        async with running(settings) as worker:
            with pytest.raises(StreamprocError, match=worker.id):
                await asyncio.to_thread(reset_sketch, settings, "tokens")

    asyncio.run(run())


def test_the_latest_record_is_where_a_new_sketch_starts_and_only_once(settings):
    count(settings.replace(sketches={"other": settings.sketches["other"]}), ["old", "old"], 2)
    latest = with_tokens(settings, start="latest")
    count(latest, ["new"], 3)
    send(settings, ["away", "away"])
    count(latest, [], 5)
    expected = counters(settings.sketches["tokens"], ["new away away"])
    assert read_sketch(latest, "tokens").counters.tolist() == expected


def test_a_header_name_that_is_not_utf8_stops_nothing(settings):
    class Latin1(str):
        def encode(self, *_):
            return b"caf\xe9"

    async def run():
        async with running(settings) as worker:
            producer = AIOKafkaProducer(bootstrap_servers=settings.broker)
            await producer.start()
            for topic in (settings.token_topics[0], settings.query_topic):
                for partition in (0, 1):
                    batch = producer.create_batch()
                    batch._builder = _DefaultRecordBatchBuilderPy(2, 0, 0, -1, -1, -1, 2**20)
                    for index in range(1200 if topic != settings.query_topic else 2):
                        headers = [(Latin1(), b"")] if index == 1 else []
                        batch.append(key=None, value=b"a", timestamp=None, headers=headers)
                    await (await producer.send_batch(batch, topic, partition=partition))
            await producer.stop()
            await counted(worker, 2400)
            async with AsyncClient(settings.broker, app_id=settings.app_id) as client:
                (result,) = (await client.query(["a"])).results
            assert result.count_min == 2400

    asyncio.run(run())


def test_requests_are_answered_though_the_coordinator_moves_at_a_takeover(settings, monkeypatch):
    refusals = [KafkaException(KafkaError(KafkaError.NOT_COORDINATOR))] * 3

    class Refused(Consumer):
        def committed(self, *arguments, **options):
            if refusals:
                raise refusals.pop()
            return super().committed(*arguments, **options)

    async def run():
        async with (
            running(settings) as worker,
            AsyncClient(settings.broker, app_id=settings.app_id) as client,
        ):
            assert (await client.query(["a"])).total == 0
            await until(lambda: not worker.status().problems)

    monkeypatch.setattr("streamproc.kafka.reading.Consumer", Refused)
    asyncio.run(run())
    assert not refusals


def test_a_consumer_that_dies_is_replaced_and_loses_nothing(settings):
    async def run():
        async with running(settings) as worker:
            await asyncio.to_thread(send, settings, ["a", "b"])
            await counted(worker, 2)
            await worker._consumer._app.crash(RuntimeError("a fault in Faust"))
            await until(lambda: any("a fault in Faust" in p for p in worker.status().problems))
            await asyncio.to_thread(send, settings, ["a", "c"])
            await counted(worker, 4)
            await worker.ready()
            await until(lambda: not worker.status().problems)
            reply = await worker.answer(Request(tokens=["a", "b", "c"]))
            assert [result.estimate for result in reply.results] == [2, 1, 1]

    asyncio.run(run())


def test_snapshots_share_one_admin_client(settings, monkeypatch):
    made, make = [], cluster.AdminClient
    monkeypatch.setattr(cluster, "AdminClient", lambda config: made.append(1) or make(config))

    async def run():
        async with running(settings) as worker:
            before, moments = len(made), set()
            await until(
                lambda: moments.add(worker.status().sketches["tokens"].as_of) or len(moments) > 6
            )
            assert len(made) <= before + 1

    asyncio.run(run())


def test_an_error_during_the_stop_is_raised_and_blocks_nobody(settings, monkeypatch):
    async def run():
        async with running(settings) as worker:
            monkeypatch.setattr(Membership, "leave", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            await asyncio.wait_for(worker.wait(), 30)

    asyncio.run(run())
