"""Writes record batches as Kafka's documentation lays them out, also those no producer sends."""

import gzip
import struct

from aiokafka import codec as codecs
from aiokafka.record.util import calc_crc32c

APPEND_TIME, TRANSACTIONAL, CONTROL = 0x08, 0x10, 0x20
ABORT, COMMIT = 0, 1

CODECS = {
    "none": (0, bytes),
    "gzip": (1, gzip.compress),
    "snappy in Java's frames": (2, lambda data: codecs.snappy_encode(data, xerial_blocksize=64)),
    "bare snappy": (2, lambda data: codecs.snappy_encode(data, xerial_compatible=False)),
    "lz4": (3, lambda data: codecs.lz4_encode(data, 1)),
    "zstd": (4, codecs.zstd_encode),
}


def varint(number):
    rest, out = number << 1 ^ number >> 63, bytearray()
    while rest > 0x7F:
        out.append(rest & 0x7F | 0x80)
        rest >>= 7
    return bytes([*out, rest])


def sized(data):
    return varint(-1) if data is None else varint(len(data)) + data


def record(step, value, key=None, headers=(), delay=0):
    tail = varint(len(headers)) + b"".join(sized(name) + sized(text) for name, text in headers)
    return sized(b"\0" + varint(delay) + varint(step) + sized(key) + sized(value) + tail)


def batch(base, records, *, offsets=None, codec="none", flags=0, producer=-1, count=None, time=10):
    """`offsets` is how many it spans, which after compaction is more than it has records."""
    number, compress = CODECS[codec] if isinstance(codec, str) else codec
    last, count = (offsets or len(records)) - 1, len(records) if count is None else count
    body = struct.pack(">hiqqqhii", number | flags, last, time, time + 7, producer, 0, 0, count)
    body += bytes(compress(b"".join(records)))
    return struct.pack(">qiibI", base, len(body) + 9, 0, 2, calc_crc32c(body)) + body


def marker(base, producer, kind):
    """A `kind` of None gives the empty batch that the log cleaner leaves."""
    records = [] if kind is None else [record(0, bytes(6), struct.pack(">hh", 0, kind))]
    return batch(base, records, offsets=1, flags=TRANSACTIONAL | CONTROL, producer=producer)
