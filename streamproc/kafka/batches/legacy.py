"""Message formats 0 and 1, which Kafka wrote before 0.11 and which old segments still hold."""

import struct
import zlib
from collections.abc import Iterator

import numpy as np
import xxhash

from streamproc.kafka.batches import codecs
from streamproc.records.columns import ConsumedRecord

_HEAD, _LENGTH, _TIME = struct.Struct(">qiIBB"), struct.Struct(">i"), struct.Struct(">q")
_CODEC_BITS, _APPEND_TIME, _LZ4 = 0x07, 0x08, 3
_LZ4_HAS_SIZE = 0x08


def messages(data: memoryview) -> Iterator[ConsumedRecord]:
    """The message in `data`, or those that it wraps if it is compressed. Raises ValueError."""
    outer, codec, magic = _message(data)
    if not codec:
        yield outer
        return
    packed = outer.value or b""
    if (codec, magic) == (_LZ4, 0):
        packed = _with_sound_checksum(packed)
    buffer, size = codecs.append(codec, memoryview(packed), np.empty(2**20, "u1"), 0)
    inner = buffer.data[:size]
    # Format 1 numbers them from 0, and the wrapper has the offset of the last.
    base = outer.offset - max(map(_offset, _split(inner)), default=0) if magic else 0
    for part in _split(inner):
        record, codec, _ = _message(part)
        record.offset += base
        if codec or not 0 <= record.offset <= outer.offset:
            raise ValueError("a message inside it is out of place")
        if outer.timestamp_type:
            record.timestamp, record.timestamp_type = outer.timestamp, outer.timestamp_type
        yield record


def _with_sound_checksum(frame: bytes) -> bytes:
    """Kafka summed the wrong bytes of an LZ4 header in format 0, and Java ignores that (KIP-57)."""
    at = 14 if int.from_bytes(frame[4:5]) & _LZ4_HAS_SIZE else 6
    checksum = xxhash.xxh32_intdigest(frame[4:at]) >> 8 & 0xFF
    return frame[:at] + bytes([checksum]) + frame[at + 1 :]


def _offset(data: memoryview) -> int:
    return int.from_bytes(data[:8], signed=True)


def _split(data: memoryview) -> Iterator[memoryview]:
    while data:
        size = 12 + int.from_bytes(data[8:12])
        yield data[:size]
        data = data[size:]


def _message(data: memoryview) -> tuple[ConsumedRecord, int, int]:
    """A message, its codec and its format."""
    try:
        offset, _, crc, magic, attributes = _HEAD.unpack_from(data)
        if crc != zlib.crc32(data[16:]):
            raise ValueError("its checksum is wrong")
        (timestamp,) = _TIME.unpack_from(data, _HEAD.size) if magic else (-1,)
        key, at = _bytes(data, _HEAD.size + (_TIME.size if magic else 0))
        value, at = _bytes(data, at)
    except struct.error:
        at = -1
    if at != len(data):
        raise ValueError("its lengths do not add up")
    kind = 1 if attributes & _APPEND_TIME else 0
    record = ConsumedRecord(offset, None if timestamp == -1 else timestamp, kind, key, value, [])
    return record, attributes & _CODEC_BITS, magic


def _bytes(data: memoryview, at: int) -> tuple[bytes | None, int]:
    (length,), at = _LENGTH.unpack_from(data, at), at + _LENGTH.size
    return (None, at) if length < 0 else (data[at : at + length].tobytes(), at + length)
