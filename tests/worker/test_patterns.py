"""Topics that a running worker finds by their names."""

import asyncio

from confluent_kafka import Producer

from streamproc import AsyncClient
from tests.faults.topics import Topics
from tests.worker.running import counted, running, until


def test_a_topic_that_comes_to_match_is_read_and_our_own_never_are(settings, unique):
    settings = settings.replace(sketches={"other": {"topic_pattern": f"{unique}.*", "width": 256}})
    topics, producer = Topics(settings.broker), Producer({"bootstrap.servers": settings.broker})

    def write(topic, text):
        topics.create(topic, 2)
        producer.produce(topic, text)
        assert producer.flush(60) == 0

    async def run():
        async with running(settings) as worker, AsyncClient(settings) as client:
            await client.query(["a"])
            for total, topic in enumerate([f"{unique}-one", f"{unique}-two"], 1):
                await asyncio.to_thread(write, f"not-{topic}", "b")
                await asyncio.to_thread(write, topic, "a")
                await counted(worker, total)
            await until(lambda: not worker.status().problems)
            assert worker.status().sketches["other"].topics == [f"{unique}-one", f"{unique}-two"]
            reply = await client.query(["a"])
            assert (reply.total, reply.results[0].estimate) == (2, 2)

    asyncio.run(run())
