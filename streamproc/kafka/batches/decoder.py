"""Reads what a broker sends for one partition, as a `read_committed` consumer must."""

from collections.abc import Iterable, Iterator

import numpy as np

from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.machine import PADDING
from estimators.sketch.tokens import read_only
from streamproc.kafka.batches import codecs, legacy, loops
from streamproc.kafka.batches.loops import CODEC, COUNT, END, MAGIC, START, STOP
from streamproc.records.columns import COLUMNS, ConsumedRecord, Records

MOST_RECORDS = 32_000
"""A response with more comes in pieces: compressed, a megabyte can hold 500,000.

At a power of two, the columns would all fall on the same lines of the processor's cache.
"""

_BLOCK_BYTES = 2**21
"""Batches are decompressed until they fill this much, and then read."""

_CAUSES = {
    loops.BAD_HEADER: "its header is of no format that is known",
    loops.BAD_CHECKSUM: "its checksum is wrong",
    loops.BAD_MARKER: "it should end a transaction, and holds no marker",
}

Pieces = Iterator[tuple[Records, int]]


class DamagedBatchError(Exception):
    """The batch after the last piece cannot be read. The message says why."""


def decode(response: bytes | memoryview, offset: int, aborted: Iterable[tuple[int, int]]) -> Pieces:
    """The committed records from `offset` on, in pieces, each with the offset that follows it.

    `aborted` is the response's list of transactions, as producer and first offset. Raises
    DamagedBatchError once all that precedes the damage has been given.
    """
    data = read_only(np.frombuffer(response, np.uint8))
    transactions = np.array(sorted(aborted, key=lambda pair: pair[1]), np.int64).reshape(-1, 2)
    index = np.empty((len(data) // loops.LEAST_BYTES + 1, len(loops.FIELDS)), np.int64)
    rows, cause = loops.index_batches(data, transactions, transactions[:, 0].copy(), index)
    index = index[:rows]
    while len(index):
        old = index[:, MAGIC] < 2
        alike = int((old != old[0]).argmax()) or len(index)
        for records, end in (_old_format if old[0] else _batches)(data, index[:alike], offset):
            if end > offset:
                yield records, (offset := end)
        index = index[alike:]
    if cause:
        raise DamagedBatchError(_CAUSES[cause])


def _batches(data: Bytes, index: Integers, offset: int) -> Pieces:
    while len(index):
        block, rows = _block(data, index)
        batches, index = index[:rows], index[rows:]
        while len(batches):
            room = min(int(batches[:, COUNT].sum()), MOST_RECORDS)
            table = np.empty((len(COLUMNS), room), np.int64)
            written, done, offset, damaged = loops.read_records(block, batches, offset, table)
            yield Records(block, table[:, :written]), offset
            if damaged:
                raise DamagedBatchError("the lengths of its records do not add up")
            batches = batches[done:]


def _block(data: Bytes, index: Integers) -> tuple[Bytes, int]:
    """The plain bytes of the first batches, and how many those are. Their rows are set to match."""
    if not index[:, CODEC].any():
        size = int(index[-1, STOP]) + PADDING
        if size > len(data):
            data = read_only(np.concatenate([data, np.zeros(PADDING, np.uint8)]))
        return data[:size], len(index)
    buffer, edges, source = np.empty(2 * _BLOCK_BYTES, np.uint8), [0], data.data
    # In runs, since there may be 15,000 rows and the block be full after the first.
    for start, stop, codec in index[:4096, [START, STOP, CODEC]].tolist():
        try:
            buffer, used = codecs.append(codec, source[start:stop], buffer, edges[-1])
        except ValueError as error:
            if len(edges) > 1:
                break  # those before it are read first
            raise DamagedBatchError(str(error)) from None
        edges.append(used)
        if used >= _BLOCK_BYTES:
            break
    rows = len(edges) - 1
    index[:rows, START], index[:rows, STOP] = edges[:-1], edges[1:]
    return read_only(buffer[: edges[-1] + PADDING]), rows


def _old_format(data: Bytes, index: Integers, offset: int) -> Pieces:
    records: list[ConsumedRecord] = []
    size = 0
    try:
        for start, stop, end in index[:, [START, STOP, END]].tolist():
            for record in legacy.messages(data.data[start:stop]):
                if record.offset >= offset:
                    records.append(record)
                    offset, size = record.offset + 1, size + len(record.value or b"")
                if len(records) == MOST_RECORDS or size >= _BLOCK_BYTES:
                    yield Records.of(records), offset
                    records, size = [], 0
            offset = max(offset, end)
    except ValueError as error:
        yield Records.of(records), offset
        raise DamagedBatchError(str(error)) from None
    yield Records.of(records), offset


def warm_up() -> None:
    """Load or compile the loops."""
    list(decode(b"", 0, []))
    data, nothing = read_only(np.zeros(PADDING, np.uint8)), np.empty((len(COLUMNS), 0), np.int64)
    loops.read_records(data, np.empty((0, len(loops.FIELDS)), np.int64), 0, nothing)
    Records(data, nothing).with_header("")
