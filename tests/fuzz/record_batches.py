"""Fuzzes the decoder of record batches: `python -m tests.fuzz.record_batches -max_total_time=60`.

atheris sees no coverage inside compiled loops, so each input is a list of edits to a valid log,
whose checksums are then put right. Bounds checks are on, with a cache of their own.
"""

import contextlib
import functools
import os
import random
import struct
import sys
import tempfile
import zlib

import atheris

os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": tempfile.mkdtemp()}

from aiokafka.record.util import calc_crc32c

from streamproc.kafka.batches import DamagedBatchError, decoder, legacy
from tests.kafka.test_batches import ours, random_log

NUMBERS = [b"\x01", b"\x00", b"\xff" * 9 + b"\x01", b"\xfe" + b"\xff" * 8 + b"\x01", b"\x80" * 11]


@functools.cache
def log(seed):
    data, aborted, _ = random_log(random.Random(seed), sizes=(1, 9, 70))
    return data, aborted


def with_checksums(data):
    at = 0
    while at + 26 <= len(data):
        stop = at + 12 + int.from_bytes(data[at + 8 : at + 12])
        if data[at + 16] < 2:
            struct.pack_into(">I", data, at + 12, zlib.crc32(data[at + 16 : stop]))
        else:
            struct.pack_into(">I", data, at + 17, calc_crc32c(bytes(data[at + 21 : stop])))
        at = stop
    return bytes(data)


def check(edits):
    source = atheris.FuzzedDataProvider(edits)
    valid, aborted = log(source.ConsumeUInt(1))
    data = bytearray(valid)
    while source.remaining_bytes():
        at, kind = source.ConsumeUInt(2) % len(data), source.ConsumeUInt(1)
        new = NUMBERS[kind] if kind < len(NUMBERS) else source.ConsumeBytes(1 + kind % 4)
        data[at : at + len(new)] = new
    with contextlib.suppress(DamagedBatchError):
        ours(with_checksums(data), 0, aborted)  # which checks the columns against the objects


if __name__ == "__main__":
    for function in decoder.decode, decoder._block, legacy.messages, legacy._message:
        atheris.instrument_func(function)
    atheris.Setup([sys.argv[0], "-max_len=40", *sys.argv[1:]], check)
    atheris.Fuzz()
