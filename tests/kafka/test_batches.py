"""The compiled decoder, against aiokafka's and against what was written."""

import os
import random
import struct
import subprocess
import sys
import zlib

import cramjam
import numpy as np
import pytest
import xxhash
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder
from aiokafka.record.memory_records import _MemoryRecordsPy
from aiokafka.structs import TopicPartition

from streamproc.kafka.batches import DamagedBatchError, codecs, decode, decoder
from streamproc.records.columns import Records
from tests.kafka import wire
from tests.kafka.wire import ABORT, COMMIT, TRANSACTIONAL, batch, marker, record


def fields(r):
    return r.offset, r.timestamp, r.timestamp_type or 0, r.key, r.value, list(r.headers)


def ours(data, offset=0, aborted=()):
    found = []
    for records, end in decode(data, offset, aborted):
        listed = list(records)
        assert records.values.tolist() == [r.value or b"" for r in listed]
        assert records.keys.tolist() == [r.key or b"" for r in listed]
        assert records.offsets.tolist() == [r.offset for r in listed]
        assert records.with_header("a").tolist() == [
            i for i, r in enumerate(listed) if "a" in dict(r.headers)
        ]
        assert all(offset <= r.offset < end for r in listed)
        found, offset = found + [fields(r) for r in listed], end
    return found, offset


def theirs(data, offset=0, aborted=()):
    # Its compiled twin takes every batch to be of the first one's format.
    tp, batches = TopicPartition("t", 0), _MemoryRecordsPy(data)
    records = PartitionRecords(tp, batches, aborted, offset, None, None, True, READ_COMMITTED)
    return [fields(r) for r in records], max(offset, records.next_fetch_offset)


def random_records(rng, steps, sizes):
    def text():
        return rng.choice([None, b"", rng.randbytes(rng.choice(sizes))])

    def headers():
        names = rng.choices([b"", b"a", b"ab", "é".encode()], k=rng.choice([0, 0, 1, 3]))
        return [(name, text()) for name in names]

    return [record(step, text(), text(), headers(), rng.randrange(-5, 2**40)) for step in steps]


def old_message(rng, base, size):
    magic, codec = rng.choice([(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (1, 3)])
    builder = LegacyRecordBatchBuilder(magic, codec, 2**20)
    for step in range(size):
        offset = step if magic and codec else base + step
        builder.append(offset, 1000 + step, rng.choice([None, b"k"]), rng.randbytes(step))
    data = bytes(builder.build())
    return struct.pack(">q", base + size - 1) + data[8:] if codec else data


def random_log(rng, sizes=(1, 9, 63, 64, 300, 9000)):
    """Interleaved transactions, holes and every format. Returns its bytes, aborts and end."""
    log, aborted, begun, base = b"", [], {}, rng.choice([0, 2**40])
    codecs = rng.choice([["none"], list(wire.CODECS)])
    for _ in range(rng.randrange(1, 25)):
        size, producer, kind = rng.randrange(1, 9), rng.randrange(3), rng.random()
        if kind < 0.1:
            log += old_message(rng, base, size)
        elif kind < 0.4 and producer in begun:
            outcome, first, size = rng.choice([ABORT, COMMIT]), begun.pop(producer), 1
            aborted += [(producer, first)] * (outcome == ABORT)
            log += marker(base, producer, outcome)
        else:
            flags = rng.choice([0, wire.APPEND_TIME]) | rng.choice([0, TRANSACTIONAL])
            if flags & TRANSACTIONAL:
                begun.setdefault(producer, base)
            kept = random_records(rng, [step for step in range(size) if rng.random() < 0.8], sizes)
            codec = rng.choice(codecs) if kept else "none"
            log += batch(base, kept, offsets=size, codec=codec, flags=flags, producer=producer)
        base += size + rng.choice([0, 0, 5])
    return log, aborted, base


@pytest.mark.parametrize("seed", range(4))
def test_it_reads_what_aiokafka_reads(seed, monkeypatch):
    rng, compared = random.Random(seed), 0
    if seed % 2:  # so that pieces end inside batches
        monkeypatch.setattr(decoder, "MOST_RECORDS", 3)
        monkeypatch.setattr(decoder, "_BLOCK_BYTES", 500)
    for _ in range(40):
        log, aborted, end = random_log(rng)
        rng.shuffle(aborted)
        log = log[: rng.choice([len(log), rng.randrange(len(log))])]
        offset = rng.choice([0, max(0, end - rng.randrange(60))])
        expected = [r for r in theirs(log, 0, aborted)[0] if r[0] >= offset]
        assert ours(log, offset, aborted) == (expected, theirs(log, offset, aborted)[1])
        compared += len(expected)
    assert compared > 200


def test_an_empty_control_batch_ends_no_transaction_and_is_passed():
    def sent(base, value):
        return batch(base, [record(0, value)], flags=TRANSACTIONAL, producer=7)

    log = marker(0, 7, None) + sent(1, b"aborted") + marker(2, 7, None) + sent(3, b"aborted")
    log += marker(4, 7, ABORT) + sent(5, b"kept") + marker(6, 7, COMMIT) + marker(7, 7, None)
    found, end = ours(log, 0, [(7, 1)])
    assert ([r[4] for r in found], end) == ([b"kept"], 8)


def test_a_header_name_that_is_not_utf8_costs_nothing():
    ((*_, value, headers),), _ = ours(batch(0, [record(0, b"v", headers=[(b"\xffa", b"\xff")])]))
    assert (value, headers) == (b"v", [("\ufffda", b"\xff")])


GOOD = record(0, b"good")
DAMAGED = {
    "checksum": batch(1, [GOOD]).replace(b"good", b"goad"),
    "no format": batch(1, [GOOD])[:16] + b"\3" + batch(1, [GOOD])[17:],
    "no format that": struct.pack(">qi", 1, -5) + bytes(80),
    "do not add up": batch(1, [GOOD[:-2]]),
    "lengths of its records": batch(1, [], offsets=1, count=2**31 - 1),
    "lengths of": batch(1, [wire.sized(bytes(3) + wire.varint(2**62) + bytes(9))]),
    "lengths": batch(1, [wire.sized(bytes(5) + wire.varint(2**62))]),
    "number 7": batch(1, [GOOD], codec=(7, bytes)),
    "does not decompress": batch(1, [GOOD], codec=(4, bytes)),
    "holds no marker": batch(1, [GOOD], flags=TRANSACTIONAL | wire.CONTROL, producer=7),
    "checksum is wrong": struct.pack(">qi", 1, 14) + bytes(14),
}


@pytest.mark.parametrize("codec", ["none", "lz4"])
@pytest.mark.parametrize("cause", DAMAGED)
def test_damage_is_named_after_all_that_precedes_it_and_never_passed(cause, codec):
    pieces = decode(batch(0, [GOOD], codec=codec) + DAMAGED[cause] + batch(2, [GOOD]), 0, [(7, 1)])
    records, end = next(pieces)
    assert (records.values.tolist(), end) == ([b"good"], 1)
    with pytest.raises(DamagedBatchError, match=cause):
        next(pieces)


@pytest.mark.parametrize("codec", list(wire.CODECS)[1:])
def test_a_batch_grows_to_the_limit_and_no_further(codec, monkeypatch):
    monkeypatch.setattr(decoder, "_BLOCK_BYTES", 100)
    large = record(0, bytes(50_000))
    log = batch(0, [GOOD], codec=codec) + batch(1, [large], codec=codec)
    monkeypatch.setattr(codecs, "MOST_BYTES", len(large))
    assert [r[4] for r in ours(log)[0]] == [b"good", bytes(50_000)]
    monkeypatch.setattr(codecs, "MOST_BYTES", len(large) - 1)
    with pytest.raises(DamagedBatchError, match="bytes or less"):
        ours(log)


@pytest.mark.slow
def test_the_checksum_is_the_same_on_a_processor_without_the_instruction(tmp_path):
    program = (
        "from streamproc.kafka.batches import checksum; import numba, numpy, sys;"
        "data = numpy.frombuffer(bytes(range(32)) + b'123456789', 'u1');"
        "crc = numba.njit(lambda *args: checksum.crc32c(*args));"
        "print(hex(crc(data, 0, 32)), hex(crc(data, 32, 41)))"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert printed.split() == ["0x46dd794e", "0xe3069283"]  # RFC 3720, B.4; the usual check value


def test_records_are_cut_and_picked_alike_from_bytes_and_from_objects():
    written = [record(2 * n, b"%d" % n, headers=[(b"a", None)] * (n % 2)) for n in range(5)]
    ((decoded, _),) = decode(batch(10, written, offsets=9), 0, [])
    for records in decoded, Records.of(list(decoded)):
        assert records.since(13).values.tolist() == [b"2", b"3", b"4"]
        assert records.since(13).with_header("a").tolist() == [1]
        assert [r.offset for r in records.take(np.array([0, 3]))] == [10, 16]
        assert (records[-1].value, len(records.since(19)), len(records[:0].with_header("a"))) == (
            b"4",
            0,
            0,
        )


def test_lz4_of_format_0_is_read_despite_its_header_checksum():
    def message(offset, codec, value):
        body = struct.pack(">bbii", 0, codec, -1, len(value)) + value
        return struct.pack(">qiI", offset, len(body) + 4, zlib.crc32(body)) + body

    frame = bytearray(cramjam.lz4.compress(message(7, 0, b"tea") + message(8, 0, b"pot")))
    at = 14 if frame[4] & 0x08 else 6
    frame[at] = (
        xxhash.xxh32_intdigest(bytes(frame[:at])) >> 8 & 0xFF
    )  # with the magic, as Kafka did
    with pytest.raises(cramjam.DecompressionError):
        cramjam.lz4.decompress(bytes(frame))
    ((records, end),) = decode(message(8, 3, bytes(frame)), 0, [])
    assert (records.values.tolist(), end) == ([b"tea", b"pot"], 9)
