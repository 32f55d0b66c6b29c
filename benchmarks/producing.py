"""Sends ready-made batches again and again, which leaves the cores to those under test."""

import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

import cramjam
from aiokafka import AIOKafkaClient
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from benchmarks.logs import MINUTE
from benchmarks.report import BenchmarkError

BATCH_BYTES = 2**16

_HEADER_BYTES = 61


def _lz4(body: bytes) -> bytes:
    compressor = cramjam.lz4.Compressor(level=1, content_checksum=False, block_linked=False)
    compressor.compress(body)
    return bytes(compressor.finish())


_CODECS = {
    "none": (0, bytes),
    "lz4": (3, _lz4),
    "zstd": (4, lambda body: bytes(cramjam.zstd.compress(body, level=3))),
}


class ReadyBatch(NamedTuple):
    values: range
    """The places of its records' values."""
    body: bytes

    def dated(self, seconds: float, codec: str = "none") -> bytes:
        """As Kafka takes it, with that timestamp, and its minute in each log's time."""
        minute = time.strftime("%Y-%m-%dT%H:%M", time.gmtime(seconds - 60)).encode()
        (number, compress), count, at = _CODECS[codec], len(self.values), int(seconds * 1000)
        checked = struct.pack(">hiqqqhii", number, count - 1, at, at, -1, -1, -1, count)
        checked += compress(self.body.replace(MINUTE, minute))
        return struct.pack(">qiibI", 0, len(checked) + 9, -1, 2, calc_crc32c(checked)) + checked


def ready_batches(values: Sequence[bytes], size: int = BATCH_BYTES) -> Iterator[ReadyBatch]:
    start = stop = 0
    while (start := stop) < len(values):
        builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, size)
        while stop < len(values) and builder.append(stop - start, 0, None, values[stop], []):
            stop += 1
        yield ReadyBatch(range(start, stop), bytes(builder.build()[_HEADER_BYTES:]))


@asynccontextmanager
async def sender(broker: str, topic: str) -> Any:
    """Gives a function that sends one batch to each of some partitions, on a broker of one node."""
    client = AIOKafkaClient(bootstrap_servers=broker)

    async def send(batches: list[tuple[int, bytes]]) -> None:
        request = ProduceRequest(None, 1, 30_000, [(topic, batches)])
        response = await client.send(client.get_random_node(), request)
        if codes := {partition[1] for partition in response.topics[0][1]} - {0}:
            raise BenchmarkError(f"the broker refused batches of {topic}, with the codes {codes}")

    await client.bootstrap()
    try:
        yield send
    finally:
        await client.close()
