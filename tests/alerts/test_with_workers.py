"""Alerts of real workers, on Apache Kafka."""

import asyncio
import json
from contextlib import AsyncExitStack

from confluent_kafka import Consumer, TopicPartition

from streamproc import Settings
from tests.worker.running import running, send, until


def messages(settings):
    """All that the alerts' topic holds."""
    consumer = Consumer({"bootstrap.servers": settings.broker, "group.id": "reader"})
    topic = settings.alert_topic
    ids = consumer.list_topics(topic, 30).topics[topic].partitions
    partitions = [TopicPartition(topic, id, 0) for id in ids]
    total = sum(consumer.get_watermark_offsets(partition, 30)[1] for partition in partitions)
    consumer.assign(partitions)
    found = [json.loads(message.value()) for message in consumer.consume(total, 30)]
    consumer.close()
    return [message for message in found if message["alert"] == "busy"]


def firing(worker):
    return [alert.token for alert in worker.status().alerts[0].firing]


def test_an_alert_fires_under_one_leader_and_resolves_under_the_next(
    kafka, unique, tmp_path, receiver
):
    sketch = {"topics": [f"{unique}-in"], "windows": ["5s"], "pane": "1s"}
    receiver.status = 503
    settings = Settings(
        broker=kafka.address,
        app_id=unique,
        database=f"sqlite:///{tmp_path / 'counts.db'}",
        snapshot_interval=0.2,
        session_timeout=6,
        partitions=2,
        web_enabled=False,
        sketches={"tokens": sketch | {"where": f"$topic == '{unique}-in'"}},
        alerts={
            "busy": {"window": "5s", "rate": "100/s", "webhook": receiver.url},
            "silent": {"window": "5s", "below": "1/s"},
        },
    )

    async def flood():
        while True:
            await asyncio.to_thread(send, settings, ["loud " * 1000, "quiet"])
            await asyncio.sleep(0.3)

    async def run():
        async with AsyncExitStack() as stack:
            first = await stack.enter_async_context(running(settings))
            second = await stack.enter_async_context(running(settings))
            flooding = asyncio.create_task(flood())
            stack.callback(flooding.cancel)
            await until(lambda: firing(first) == firing(second) == ["loud"])
            await until(lambda: "HTTP 503" in (second.status().alerts[0].problem or ""))
            await first.stop()
            receiver.status = 200
            await until(
                lambda: any(w.leader and w.id == second.id for w in second.status().workers)
            )
            assert firing(second) == ["loud"]
            flooding.cancel()
            await until(lambda: not firing(second) and second.status().alerts[1].firing)
            await until(lambda: len(receiver.bodies) >= 2)
            while (found := await asyncio.to_thread(messages, settings))[-1]["state"] == "firing":
                await asyncio.sleep(0.1)
            return found

    *fired, resolved = asyncio.run(run())
    assert fired == fired[:1] * len(fired)
    assert receiver.bodies == [fired[0], resolved]
    assert (fired[0]["token"], fired[0]["state"]) == ("loud", "firing")
    assert fired[0]["posterior"]["rate_lower"] > 100
    assert (resolved["id"], resolved["state"]) == (fired[0]["id"], "resolved")
