"""The consumers in Python: `python -m benchmarks.peers NAME BROKER TOPIC RECORDS [REGISTRY]`.

Each prints its records per CPU-second, from its first fetch until it has read RECORDS more.
"""

import asyncio
import os
import sys
import time
import uuid
from collections import Counter, deque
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


def _poll(broker: str, topic: str, meter: Meter, take: Callable[[bytes], object]) -> None:
    from confluent_kafka import Consumer

    config = {"bootstrap.servers": broker, "group.id": GROUP, "auto.offset.reset": "earliest"}
    # It prefetches this much, some of it beyond the records that the meter counts.
    consumer = Consumer(config | {"queued.max.messages.kbytes": 16384})
    consumer.subscribe([topic])
    while True:
        messages = consumer.consume(1000, timeout=1)
        for message in messages:
            take(message.value())
        meter.add(len(messages))


def datasketches_loop(broker: str, topic: str, meter: Meter) -> None:
    from datasketches import count_min_sketch

    update = count_min_sketch(4, 65536).update
    _poll(broker, topic, meter, lambda text: deque(map(update, text.decode().split()), maxlen=0))


def avro_loop(broker: str, topic: str, meter: Meter, registry: str) -> None:
    from confluent_kafka.schema_registry import SchemaRegistryClient
    from confluent_kafka.schema_registry.avro import AvroDeserializer
    from confluent_kafka.serialization import MessageField, SerializationContext

    read = AvroDeserializer(SchemaRegistryClient({"url": registry}))
    context, counts = SerializationContext(topic, MessageField.VALUE), Counter()

    def take(frame: bytes) -> None:
        counts[read(frame, context)["path"]] += 1

    _poll(broker, topic, meter, take)


if __name__ == "__main__":
    name, address, source, records, *more = sys.argv[1:]
    globals()[name](address, source, Meter(int(records)), *more)
