"""The two compiled passes: over a response's batches, and over their records.

The layout is that of "Message Format" in Apache Kafka's documentation.
"""

from typing import Any

import numpy as np
from numpy import int64 as i64
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.checked import inline, jit
from streamproc.kafka.batches.checksum import crc32c
from streamproc.records import columns
from streamproc.records.varints import span, varint

START, STOP, BASE, END, COUNT, TIME, CODEC, APPENDED, MAGIC = FIELDS = range(9)
"""A row of the index: where a batch's records lie, their offsets, and how to read them."""

WHOLE, BAD_HEADER, BAD_CHECKSUM, BAD_MARKER = range(4)

LEAST_BYTES = 26
"""The size of the smallest message of the oldest format."""

_PREFIX, _HEADER = 12, 61
_CODEC_BITS, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_ABORT = 0


@inline
def _number(data: Bytes, at: int, length: int) -> Any:
    """Signed and big-endian."""
    value = i64(np.int8(data[u64(at)]))
    for i in range(1, length):
        value = value << 8 | i64(data[u64(at + i)])
    return value


@inline
def _place(items: Integers, count: int, item: int) -> int:
    at = 0
    while at < count and items[at] != item:
        at += 1
    return at


@inline
def _marker(data: Bytes, at: int, stop: int) -> Any:
    """The type in the key of the control record at `at`, or -1 if it has none."""
    at = varint(data, at, stop)[1] + 1
    at = varint(data, varint(data, at, stop)[1], stop)[1]
    key, at, _ = span(data, at, stop)
    return _number(data, key + 2, 2) if key + 4 <= at <= stop else -1


@jit
def index_batches(
    data: Bytes, aborted: Integers, aborting: Integers, index: Integers
) -> tuple[int, int]:
    """Writes a row for each whole batch. Markers and aborted batches have a COUNT of 0.

    `aborted` has a row of producer and first offset for each transaction, by offset, and
    `aborting` is room for as many producers. Returns the number of rows, and why there are no more.
    """
    at = rows = begun = open_ = 0
    while at + _PREFIX <= len(data):
        base, stop = _number(data, at, 8), at + _PREFIX + _number(data, at + 8, 4)
        if stop > len(data):
            break  # a broker cuts the last batch off at the size that was asked for
        if stop < at + LEAST_BYTES or not 0 <= base < 2**62:
            return rows, BAD_HEADER
        magic = index[rows, MAGIC] = data[at + 16]
        index[rows, BASE] = base
        if magic < 2:
            index[rows, START], index[rows, STOP], index[rows, END] = at, stop, base + 1
            at, rows = stop, rows + 1
            continue
        if magic > 2 or stop < at + _HEADER:
            return rows, BAD_HEADER
        if crc32c(data, at + 21, stop) != _number(data, at + 17, 4) & 0xFFFFFFFF:
            return rows, BAD_CHECKSUM
        attributes, count = data[at + 22], _number(data, at + 57, 4)
        # Compaction keeps a batch's last offset, even when it removes that record.
        end, producer = base + _number(data, at + 23, 4) + 1, _number(data, at + 43, 8)
        if count < 0:
            return rows, BAD_HEADER
        while begun < len(aborted) and aborted[begun, 1] < end:
            if _place(aborting, open_, aborted[begun, 0]) == open_:
                aborting[open_] = aborted[begun, 0]
                open_ += 1
            begun += 1
        place = _place(aborting, open_, producer) if attributes & _TRANSACTIONAL else open_
        # The log cleaner leaves a marker's batch behind empty (KAFKA-7467), and that ends nothing.
        if attributes & _CONTROL and count and place < open_:
            marker = -1 if attributes & _CODEC_BITS else _marker(data, at + _HEADER, stop)
            if marker < 0:
                return rows, BAD_MARKER
            if marker == _ABORT:
                open_ -= 1
                aborting[place] = aborting[open_]
        if attributes & _CONTROL or place < open_:
            count = 0
        index[rows, START], index[rows, STOP] = at + _HEADER if count else stop, stop
        index[rows, END], index[rows, COUNT] = end, count
        index[rows, CODEC] = attributes & _CODEC_BITS if count else 0
        index[rows, APPENDED] = attributes & _APPEND_TIME
        index[rows, TIME] = _number(data, at + (35 if attributes & _APPEND_TIME else 27), 8)
        at, rows = stop, rows + 1
    return rows, WHOLE


@inline
def _past_headers(data: Bytes, at: int, stop: int) -> tuple[int, int]:
    """Their number and their end, which is not `stop` if they are damaged."""
    count, at = varint(data, at, stop)
    if count < 0:
        return 0, stop + 1
    for _ in range(count):
        _, at, null = span(data, at, stop)
        at = span(data, at, stop)[1]
        if null or at > stop:
            return 0, stop + 1
    return count, at


@jit
def read_records(
    data: Bytes, index: Integers, offset: int, table: Integers
) -> tuple[int, int, int, bool]:
    """Fills `table` with the records from `offset` on, and takes them out of `index`.

    Returns how many it wrote, the number of batches finished, the next offset to read, and
    whether the next batch is damaged.
    """
    written, room = 0, table.shape[1]
    for row in range(len(index)):
        at, end, left = index[row, START], index[row, STOP], index[row, COUNT]
        base, time, appended = index[row, BASE], index[row, TIME], index[row, APPENDED] != 0
        while left:
            if written == room:
                index[row, START], index[row, COUNT] = at, left
                return written, row, offset, False
            at, stop, _ = span(data, at, end)
            if stop > end:
                return written, row, offset, True
            delay, at = varint(data, at + 1, stop)
            step, at = varint(data, at, stop)
            key, key_end, no_key = span(data, at, stop)
            value, value_end, no_value = span(data, key_end, stop)
            headers, at = _past_headers(data, value_end, stop)
            if at != stop or not 0 <= step < 2**31:
                return written, row, offset, True
            left -= 1
            if base + step < offset:
                continue  # a broker sends the whole of the batch that holds the offset asked for
            offset, i = base + step + 1, u64(written)
            table[columns.OFFSET, i] = base + step
            table[columns.TIMESTAMP, i] = time if appended else time + delay
            table[columns.KEY_START, i], table[columns.KEY_STOP, i] = key, key_end + 1
            table[columns.VALUE_START, i], table[columns.VALUE_STOP, i] = value, value_end + 1
            table[columns.FLAGS, i] = (
                no_key * columns.NULL_KEY
                | no_value * columns.NULL_VALUE
                | (headers > 0) * columns.HAS_HEADERS
                | appended * columns.APPEND_TIME
            )
            written += 1
        if at != end:
            return written, row, offset, True
        offset = max(offset, index[row, END])
    return written, len(index), offset, False
