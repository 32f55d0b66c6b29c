"""What a worker makes of the batches that a real broker sends."""

import asyncio
import functools
import itertools

import pytest
from aiokafka import AIOKafkaClient
from aiokafka.consumer.fetcher import Fetcher
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.memory_records import MemoryRecords
from confluent_kafka import Producer

from streamproc.admin.reports import read_sketch
from streamproc.worker.consuming.faust_internals.frames import Frames
from tests.faults.topics import Topics
from tests.shards.building import counters
from tests.support.wait import wait_for
from tests.worker.running import count, counted, running, send, until

pytestmark = pytest.mark.slow


def assert_counts(settings, lines):
    count(settings, [], len(lines))
    expected = counters(settings.sketches["other"], lines)
    assert read_sketch(settings, "other").counters.tolist() == expected


def alter_responses(monkeypatch, topic, alter):
    """`alter(request, partition, batches)` gives the bytes that the worker gets in their place."""
    real = AIOKafkaClient.send

    async def altered(client, node, request, **options):
        response = await real(client, node, request, **options)
        for name, partitions in response.topics if isinstance(request, FetchRequest) else ():
            for at, (*head, batches) in enumerate(partitions):
                if name == topic and batches:
                    partitions[at] = (*head, await alter(request, head[0], bytes(batches)))
        return response

    monkeypatch.setattr(AIOKafkaClient, "send", altered)


def test_every_codec_and_any_header_is_read_under_a_tracing_agent(settings, monkeypatch):
    plain = Fetcher._proc_fetch_request
    traced = functools.wraps(plain)(lambda *arguments: plain(*arguments))
    monkeypatch.setattr(Fetcher, "_proc_fetch_request", traced)
    (topic,), lines = settings.token_topics, []
    Topics(settings.broker).create(topic, 2)
    for codec in ("none", "gzip", "snappy", "lz4", "zstd"):
        producer = Producer({"bootstrap.servers": settings.broker, "compression.type": codec})
        for n in range(500):
            lines.append(f"{codec}-{n % 7}")
            producer.produce(topic, lines[-1], headers=[(b"\xff", b"")] * (n % 2))
        assert producer.flush(30) == 0
    assert_counts(settings, lines)


def test_large_responses_are_read_in_place_also_after_a_lost_connection(settings, monkeypatch):
    lines, shared, real = [f"{n:01000}" for n in range(6000)], [], Frames._handle

    def handle(frames, frame):
        if len(frame) > 500_000:
            shared.append(frames)
            if len(shared) == 1:
                return frames._connection._writer.transport.abort()
        return real(frames, frame)

    monkeypatch.setattr(Frames, "_handle", handle)
    Topics(settings.broker).create(settings.token_topics[0], 2)
    send(settings, lines)
    assert_counts(settings, lines)
    assert shared[0] is not shared[-1]


def has_empty_control_batch(broker, topic):
    async def fetch():
        client = AIOKafkaClient(bootstrap_servers=broker)
        await client.bootstrap()
        try:
            request = FetchRequest(10, 1, 2**20, 0, [(topic, [(0, 0, 2**20)])])
            return (await client.send(client.get_random_node(), request)).topics[0][1][0][-1]
        finally:
            await client.close()

    batches = iter(MemoryRecords(asyncio.run(fetch())).next_batch, None)
    return any(batch.is_control_batch and not list(batch) for batch in batches)


def test_an_empty_control_batch_is_passed(settings, unique):
    """KAFKA-7467: the log cleaner empties a producer's last marker, and keeps its batch."""
    (topic,), broker = settings.token_topics, {"bootstrap.servers": settings.broker}
    soon = {"segment.ms": 1000, "delete.retention.ms": 1000, "min.cleanable.dirty.ratio": 0.01}
    Topics(settings.broker).create(topic, 1, soon | {"cleanup.policy": "compact"})
    first, second = (Producer(broker | {"transactional.id": unique}) for _ in range(2))
    first.init_transactions(60)
    first.begin_transaction()
    first.produce(topic, "aborted", "key")
    assert first.flush(30) == 0
    second.init_transactions(60)  # which aborts what the first left open
    plain, lines, numbers = Producer(broker), [], itertools.count()

    def is_cleaned():
        lines.append(f"w{next(numbers)}")
        plain.produce(topic, lines[-1], lines[-1], partition=0)
        assert plain.flush(30) == 0
        return has_empty_control_batch(settings.broker, topic)

    wait_for(is_cleaned)
    assert_counts(settings, lines)


def test_a_damaged_batch_holds_up_its_partition_alone_until_it_is_whole(settings, monkeypatch):
    damaged = {0}

    async def alter(request, partition, batches):
        return batches[:17] + bytes(4) + batches[21:] if partition in damaged else batches

    def is_reported(worker):
        return any("checksum is wrong" in problem for problem in worker.status().problems)

    async def run():
        async with running(settings) as worker:
            await asyncio.to_thread(send, settings, ["a", "b"])
            await until(lambda: is_reported(worker))
            await asyncio.to_thread(send, settings, ["", "c"])
            await counted(worker, 2)
            assert is_reported(worker)
            damaged.clear()
            await counted(worker, 3)
            await until(lambda: not is_reported(worker))

    alter_responses(monkeypatch, settings.token_topics[0], alter)
    asyncio.run(run())
    assert_counts(settings, ["a", "b", "c"])


def test_a_read_that_takes_longer_than_the_usual_wait_is_waited_for(settings, monkeypatch):
    """As from tiered storage before Kafka 3.8, which gives up when the fetch's wait is over."""

    async def slow(request, partition, batches):
        await asyncio.sleep(min(request._max_wait_ms, 300) / 1000)
        return batches if request._max_wait_ms >= 300 else b""

    alter_responses(monkeypatch, settings.token_topics[0], slow)
    count(settings, ["a", "b"], 2)
    assert_counts(settings, ["a", "b"])
