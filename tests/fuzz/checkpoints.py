"""Fuzzes checkpoints and their chunks: `python -m tests.fuzz.checkpoints -max_total_time=60`.

Each input edits one piece of a valid checkpoint, whose checksums are then put right. It must be
refused as damaged or newer, or else count on. Bounds checks are on, with a cache of their own.
"""

import contextlib
import json
import os
import sys
import tempfile
import zlib

import atheris
from msgspec.structs import replace

os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": tempfile.mkdtemp()}

import streamproc.records  # noqa: F401 (first, as numba cannot compile instrumented code)

with atheris.instrument_imports(include=["streamproc.shards"]):
    from streamproc.shards import chunks
    from streamproc.shards.checkpoint import Checkpoint, Manifest
    from streamproc.shards.parts import DIGEST_SIZE, DamagedError, Part, digest_of
    from streamproc.shards.scratch import Blob
    from streamproc.shards.shard import Shard
from streamproc.errors import IncompatibleError
from streamproc.settings import SketchSettings
from tests.shards.building import NOW, checkpoint_of, feed, shard_id

READING = {"format": "json", "field": "t", "count_field": "n", "group_by": "g"}
SETTINGS = SketchSettings(width=8, window_width=4, history="1d", once_per_record=True, **READING)


def lines(count):
    return [json.dumps({"t": f"a b{n}", "n": n % 3, "g": n % 2}) for n in range(count)]


def valid():
    shard = Shard(shard_id(), SETTINGS)
    for ago, count in (7000, 3), (100, 90), (0, 2):
        last = checkpoint_of(feed(shard, SETTINGS, lines(count), NOW - ago, NOW))
    return last


def edited(data, source):
    data = bytearray(data)
    while source.remaining_bytes() and data:
        at, size = source.ConsumeUInt(2) % len(data), source.ConsumeUInt(1)
        data[at : at + size % 4] = source.ConsumeBytes(size // 64)
    return bytes(data)


def records_of(header, parts):
    manifest = {chunks.MANIFEST: Part("", Blob(header))}
    return {k: bytes(v) for k, v in chunks.split(shard_id(), "w", parts | manifest).items()}


def with_edits(whole, source):
    """The changelog's records, with one piece edited."""
    toc, parts, piece = whole.manifest.toc, dict(whole.parts), source.ConsumeUInt(1) % 5
    if piece == 0:
        body = edited(whole.header[:-DIGEST_SIZE], source)
        return records_of(body + digest_of(body).encode(), parts)
    if piece == 1:
        records = records_of(whole.header, parts)
        key = sorted(records)[source.ConsumeUInt(1) % len(records)]
        value, key = records.pop(key), chunks.ChunkKey.parse(edited(bytes(key), source))
        return records | ({key: value} if key else {})
    if piece == 2:
        name = toc.journal.names[-1]
        link, body = parts[name].data[:DIGEST_SIZE], parts[name].data[DIGEST_SIZE:]
        parts[name] = Part.of(link + zlib.compress(edited(zlib.decompress(body), source)))
        toc = replace(toc, journal=replace(toc.journal, last=parts[name].digest))
    else:
        name = "index" if piece == 3 else "total"
        parts[name] = Part.of(edited(parts[name].data, source))
        toc = replace(toc, base=toc.base | {name: parts[name].digest})
    return records_of(replace(whole.manifest, toc=toc).to_bytes(), parts)


def check(edits):
    records = with_edits(WHOLE, atheris.FuzzedDataProvider(edits))
    with contextlib.suppress(DamagedError, IncompatibleError):
        for found in chunks.join(records):
            if isinstance(found, Checkpoint):
                assert Manifest.from_bytes(found.header).position == found.manifest.position
                shard = Shard.restore(found, SETTINGS)
                shard._counts.open(NOW)
                checkpoint_of(shard)


if __name__ == "__main__":
    WHOLE = valid()
    atheris.Setup([sys.argv[0], "-max_len=24", *sys.argv[1:]], check)
    atheris.Fuzz()
