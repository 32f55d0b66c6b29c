"""The processes around a latency run. Each prints a line once it is under way.

python -m benchmarks.traffic echo BROKER REQUESTS REPLIES
python -m benchmarks.traffic load BROKER TOPIC FILE RECORDS_PER_SECOND
"""

import asyncio
import itertools
import sys
import time
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from benchmarks.producing import ready_batches, sender

_PARTITIONS = 8
_BATCHES_PER_SECOND = 200  # a producer that lingers 40 ms on each partition
_PROMPT = {"socket.nagle.disable": True, "log_level": 0}


def prompt_producer(broker: str) -> Producer:
    return Producer(_PROMPT | {"bootstrap.servers": broker, "linger.ms": 0})


def prompt_consumer(broker: str, *topics: str) -> Consumer:
    config = {"bootstrap.servers": broker, "group.id": "unused", "enable.auto.commit": False}
    consumer = Consumer(_PROMPT | config)
    described = (consumer.list_topics(topic, timeout=10).topics[topic] for topic in topics)
    consumer.assign(
        [TopicPartition(t.topic, i, OFFSET_BEGINNING) for t in described for i in t.partitions]
    )
    return consumer


def echo(broker: str, requests: str, replies: str) -> None:
    consumer, producer = prompt_consumer(broker, requests), prompt_producer(broker)
    print("echoing", flush=True)
    while True:
        if message := consumer.poll(1):
            producer.produce(replies, message.value())
            producer.poll(0)


async def load(broker: str, topic: str, file: str, rate: str) -> None:
    values = Path(file).read_bytes().split(b"\n")
    record_bytes = sum(map(len, values)) / len(values) + 8
    batches = [*ready_batches(values, round(record_bytes * float(rate) / _BATCHES_PER_SECOND))]
    async with sender(broker, topic) as send:
        print("loading", flush=True)
        due = time.monotonic()
        for turn, batch in enumerate(itertools.cycle(batches)):
            await send([(turn % _PARTITIONS, batch.dated(time.time()))])
            due += len(batch.values) / float(rate)
            await asyncio.sleep(due - time.monotonic())


if __name__ == "__main__":
    if sys.argv[1] == "echo":
        echo(*sys.argv[2:])
    else:
        asyncio.run(load(*sys.argv[2:]))
