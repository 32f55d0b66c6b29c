"""Our clients and other people's, against a real worker."""

import asyncio
import json
import random
import re
import shutil
import struct
import subprocess
import uuid
from pathlib import Path

import pytest
from confluent_kafka import Producer
from faststream.confluent import KafkaBroker, KafkaMessage

from streamproc import AsyncClient, Client, Settings
from streamproc.kafka.embedded import RETAINED_BYTES
from tests.client.service import quick, running
from tests.client.topics import create_topics, read
from tests.support.require import require


@pytest.fixture(scope="module")
def service(kafka, tmp_path_factory):
    name = f"t{uuid.uuid4().hex[:10]}"
    sketches = {"tokens": {"topics": [name], "tokenizer": "words", "windows": ["1h"]}}
    settings = Settings(broker=kafka.address, app_id=name, sketches=sketches)
    settings = quick(settings, tmp_path_factory.mktemp("service"))
    with running(settings), Client(settings, timeout=60) as client:
        client.send(["Whale, whale!", "WHALE ho"], wait=True)
        yield settings


def test_after_waiting_the_answers_include_what_was_sent(service):
    async def main():
        async with AsyncClient(service, timeout=60) as client:
            for times in (1, 2, 3):
                await client.send(["kraken"], wait=True)
                for window in (None, "1h"):
                    reply = await client.query(["Kraken"], window=window)
                    assert reply.results[0].count_min == times

    asyncio.run(main())


def test_the_largest_request_is_answered(service):
    noise = random.Random(0)
    tokens = [noise.randbytes(60).hex() for _ in range(9_999)]
    with Client(service, timeout=60) as client:
        assert client.query([*tokens, "whale"]).results[-1].count_min == 3


def test_a_faststream_request(service):
    replies = f"{service.reply_topic}.faststream"
    create_topics(service, replies, partitions=1)

    async def main():
        broker, received = KafkaBroker(service.broker, logger=None), asyncio.Queue()

        @broker.subscriber(replies, group_id=replies, auto_offset_reset="earliest")
        async def on_reply(body: dict, message: KafkaMessage):
            received.put_nowait((message.correlation_id, body))

        async with broker:
            await broker.start()
            request = {"tokens": ["whale"]}
            await broker.publish(request, service.query_topic, reply_to=replies, correlation_id="7")
            return await asyncio.wait_for(received.get(), 60)

    correlation_id, body = asyncio.run(main())
    assert (correlation_id, body["results"][0]["count_min"]) == ("7", 3)


def test_springs_binary_headers(service):
    replies, correlation = f"{service.reply_topic}.spring", b"\x00\xff" * 8
    create_topics(service, replies, partitions=3)
    producer = Producer({"bootstrap.servers": service.broker})
    for partition in (0, 1, 2, 99):
        headers = {
            "kafka_replyTopic": replies,
            "kafka_replyPartition": struct.pack(">i", partition),
            "kafka_correlationId": correlation,
        }
        request = json.dumps({"id": partition, "tokens": ["whale"]})
        producer.produce(service.query_topic, request, headers=headers)
    assert producer.flush(60) == 0
    found = {int(reply.key()): reply for reply in read(service, replies, 4)}
    assert [found[partition].partition() for partition in (0, 1, 2)] == [0, 1, 2]
    for reply in found.values():  # also the one whose partition does not exist
        assert dict(reply.headers())["kafka_correlationId"] == correlation
        assert json.loads(reply.value())["results"][0]["count_min"] == 3


def test_kcat_as_the_docs_show_it(kafka, unique, tmp_path):
    require(shutil.which("kcat"), "kcat is not found")
    page = (Path(__file__).parents[2] / "docs" / "messages.md").read_text()
    script = re.search(r"```sh\n(.*?)```", page, re.DOTALL)[1]
    script = script.replace("localhost:9092", kafka.address).replace("streamproc", unique)
    settings = Settings(broker=kafka.address, app_id=unique, sketches={"s": {"topics": [unique]}})
    with running(quick(settings, tmp_path)):
        command = ["bash", "-ec", script.replace("-t tokens", f"-t {unique}")]
        shown = subprocess.check_output(command, text=True, timeout=60)
    assert '"token":"whale"' in shown
    assert 'q1 [correlation_id=7,content-type=application/json] {"id":"q1"' in shown


def test_a_worker_on_the_embedded_broker_counts_three_times_its_retention(on_embedded, tmp_path):
    noise, count = random.Random(0), 3 * 4 * RETAINED_BYTES // 20_000
    settings = quick(on_embedded, tmp_path).replace(session_timeout=6)
    with running(settings), Client(settings, timeout=60) as client:
        lines = (f"line {noise.randbytes(10_000).hex()}" for _ in range(count))
        assert client.send(lines, wait=True) == count
        assert client.query([]).total == 2 * count
