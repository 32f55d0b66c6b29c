"""Runs a worker in this process."""

import asyncio
from contextlib import asynccontextmanager

from confluent_kafka import Producer

from streamproc.worker.service import Worker


@asynccontextmanager
async def running(settings):
    worker = Worker(settings)
    await worker.start()
    try:
        await worker.ready()
        yield worker
    finally:
        await worker.stop()


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.02)


async def counted(worker, total, sketch="other"):
    await until(lambda: worker.status().sketches[sketch].total >= total)


def send(settings, lines):
    producer = Producer({"bootstrap.servers": settings.broker})
    for index, line in enumerate(lines):
        producer.produce(settings.token_topics[0], line, partition=index % 2)
    assert producer.flush(30) == 0


def count(settings, lines, total):
    async def run():
        async with running(settings) as worker:
            await asyncio.to_thread(send, settings, lines)
            await counted(worker, total)

    asyncio.run(run())
