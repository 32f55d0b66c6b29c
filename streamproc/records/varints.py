"""Zigzag varints, as Kafka's records, Avro and the registry's Protobuf frames all write them."""

from typing import Any

from numpy import int64 as i64
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes
from estimators.compiled.checked import inline


def read_varint(data: bytes | memoryview, at: int) -> tuple[int, int]:
    """As `varint`, for Python, which cannot call that. Raises IndexError if it does not fit."""
    value = 0
    for shift in range(0, 64, 7):
        byte, at = data[at], at + 1
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value >> 1 ^ -(value & 1), at
    raise IndexError("a varint is longer than 64 bits")


@inline
def varint(data: Bytes | bytes, at: int, stop: int) -> tuple[Any, int]:
    """A zigzag number and its end, which lies past `stop` if the number does not fit."""
    if at < stop and data[u64(at)] < 0x80:
        byte = i64(data[u64(at)])
        return byte >> 1 ^ -(byte & 1), at + 1
    if at + 1 < stop and data[u64(at + 1)] < 0x80:
        pair = i64(data[u64(at)]) & 0x7F | i64(data[u64(at + 1)]) << 7
        return pair >> 1 ^ -(pair & 1), at + 2
    value, shift = u64(0), u64(0)
    while at < stop and shift < u64(64):
        value |= u64(data[u64(at)] & 0x7F) << shift
        at += 1
        if data[u64(at - 1)] < 0x80:
            return i64(value >> u64(1)) ^ -i64(value & u64(1)), at
        shift += u64(7)
    return 0, stop + 1


@inline
def span(data: Bytes | bytes, at: int, stop: int) -> tuple[int, int, bool]:
    """The start and end of bytes that follow their length, and whether they are null.

    The end lies past `stop` if they do not fit.
    """
    length, at = varint(data, at, stop)
    return at, at + min(max(length, 0), stop + 1), length < 0
