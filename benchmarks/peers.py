"""The other consumers, each a process: `python -m benchmarks.peers NAME BROKER TOPIC RECORDS`.

Each prints its records per CPU-second, from its first fetch until it has read RECORDS more.
"""

import asyncio
import os
import sys
import tempfile
import time
import uuid
from collections import deque
from collections.abc import Callable
from typing import Any

GROUP = f"peer-{uuid.uuid4().hex}"


class Meter:
    def __init__(self, wanted: int) -> None:
        self._wanted, self._read, self._started = wanted, 0, 0.0

    def add(self, records: int) -> None:
        if not self._started:
            self._started = time.process_time() if records else 0.0
            return
        self._read += records
        if self._read >= self._wanted:
            print(self._read / (time.process_time() - self._started), flush=True)
            os._exit(0)  # a framework's shutdown is no part of the measurement


def faust_agent(broker: str, topic: str, meter: Meter) -> None:
    import faust

    async def run() -> None:
        app = faust.App(GROUP, broker=f"kafka://{broker}", web_enabled=False)

        @app.agent(app.topic(topic, value_serializer="raw"))
        async def read(stream: Any) -> None:
            async for _ in stream:
                meter.add(1)

        app.finalize()
        await app.start()
        await asyncio.Event().wait()

    asyncio.run(run())


def aiokafka_loop(broker: str, topic: str, meter: Meter) -> None:
    from aiokafka import AIOKafkaConsumer

    async def run() -> None:
        options = {"bootstrap_servers": broker, "group_id": GROUP, "auto_offset_reset": "earliest"}
        async with AIOKafkaConsumer(topic, **options) as consumer:
            while True:
                meter.add(sum(map(len, (await consumer.getmany(timeout_ms=1000)).values())))

    asyncio.run(run())


def _datasketches() -> Callable[[bytes], object]:
    from datasketches import count_min_sketch

    update = count_min_sketch(4, 65536).update
    return lambda document: deque(map(update, document.decode().split()), maxlen=0)


def confluent_loop(broker: str, topic: str, meter: Meter) -> None:
    from confluent_kafka import Consumer

    count = _datasketches()
    config = {"bootstrap.servers": broker, "group.id": GROUP, "auto.offset.reset": "earliest"}
    # It prefetches this much, some of it beyond the records that the meter counts.
    consumer = Consumer(config | {"queued.max.messages.kbytes": 16384})
    consumer.subscribe([topic])
    while True:
        messages = consumer.consume(1000, timeout=1)
        for message in messages:
            count(message.value())
        meter.add(len(messages))


def quix_streams(broker: str, topic: str, meter: Meter) -> None:
    from quixstreams import Application

    count = _datasketches()

    def take(document: bytes) -> None:
        count(document)
        meter.add(1)

    app = Application(
        broker,
        consumer_group=GROUP,
        auto_offset_reset="earliest",
        consumer_extra_config={"queued.max.messages.kbytes": 16384},
        state_dir=tempfile.mkdtemp(dir="."),
        loglevel="ERROR",
    )
    app.dataframe(app.topic(topic, value_deserializer="bytes")).update(take)
    app.run()


if __name__ == "__main__":
    name, address, source, records = sys.argv[1:]
    globals()[name](address, source, Meter(int(records)))
