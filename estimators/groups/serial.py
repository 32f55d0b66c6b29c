"""The bytes of `Groups`.

They are `CMGR`, a 16-bit version, a header, the overflow sketch's own bytes, a Zstandard frame, and
a CRC-32 of all that. The frame has the groups' columns, the pairs' columns, the names and the
tokens. Each column is a byte that gives its width, and then little-endian numbers of that width.
Version 2 ends with the sample of evicted pairs: its size, each group's limit, and the pairs'
columns. Groups with no such pair are written as version 1.
"""

import struct
import zlib
from typing import NamedTuple

import cramjam
import numpy as np

from estimators.compiled.arrays import Bytes, Hashes, Integers
from estimators.compiled.machine import PADDING
from estimators.groups.distinct import Evicted
from estimators.groups.group_index import MAX_GROUPS, TOTAL, GroupIndex
from estimators.groups.overflow import OverflowShape
from estimators.groups.pairs import PairEntries, Pairs, pair_keys
from estimators.groups.sharing import Room
from estimators.sketch.core import Sketch
from estimators.sketch.reports.diversity import EVERY_HASH
from estimators.sketch.serial import NewerFormatError
from estimators.sketch.tokens import Tokens

VERSION = 2

_MAGIC = b"CMGR"
_START = len(_MAGIC) + 2
# The shape, the room, the total and records, the unheld groups' bounds, and three sizes.
_HEADER = struct.Struct("<4Q2I2Q2Q3Q")


class State(NamedTuple):
    """All that a `Groups` holds."""

    shape: OverflowShape
    room: Room
    group_index: GroupIndex
    pairs: Pairs
    overflow: Sketch | None = None
    total: int = 0
    records: int = 0
    evicted: Evicted = Evicted()


def encode(state: State) -> bytes:
    group_index, entries = state.group_index, state.pairs.entries()
    overflow = b"" if state.overflow is None else state.overflow.to_bytes()
    (names, name_edges), (text, edges) = (
        Tokens.of(group_index.names).packed(),
        entries.tokens.packed(),
    )
    header = _HEADER.pack(
        *state.shape, *state.room, state.total, state.records,
        group_index.missed, group_index.floor, len(group_index), len(entries.keys), len(overflow),
    )  # fmt: skip
    columns = (
        group_index.hashes, *group_index.figures.T, np.diff(name_edges),
        entries.owners, entries.tokens.weights, entries.before, np.diff(edges),
    )  # fmt: skip
    texts = names[:-PADDING].tobytes(), text[:-PADDING].tobytes()
    pieces, version = [*map(_column, columns), *texts], 1
    if size := len(state.evicted.keys):
        sample = np.array([size]), state.evicted.limits_of(len(group_index)), *state.evicted[:3]
        pieces, version = [*pieces, *map(_column, sample)], 2
    frame = cramjam.zstd.compress(b"".join(pieces), level=1)
    data = b"".join([_MAGIC, version.to_bytes(2, "little"), header, overflow, bytes(frame)])
    return data + zlib.crc32(data).to_bytes(4, "little")


def decode(data: bytes) -> State:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"data must be the bytes from to_bytes(), not {type(data).__name__}")
    view = memoryview(data)
    if not _MAGIC.startswith(start := bytes(view[:4])):
        raise ValueError(f"data is not a set of groups: it starts with {start!r}, not {_MAGIC!r}")
    if len(view) < _START + 4 or zlib.crc32(view[:-4]) != int.from_bytes(view[-4:], "little"):
        raise ValueError(f"data is truncated or damaged: its {len(view):,} bytes fail the checksum")
    if (version := int.from_bytes(view[4:_START], "little")) > VERSION:
        raise NewerFormatError(
            f"the groups have format version {version}, newer than this release's {VERSION}; "
            "upgrade streamproc to read them"
        )
    try:
        return _parse(view[_START:-4], version)
    except NewerFormatError:
        raise
    except (ValueError, IndexError, struct.error, cramjam.DecompressionError) as error:
        raise ValueError(f"data holds no valid groups, though its checksum fits: {error}") from None


def _parse(payload: memoryview, version: int) -> State:
    fields = _HEADER.unpack_from(payload)
    shape, room = OverflowShape(*fields[:4]), Room(*fields[4:6])
    total, records, missed, floor, groups, size, overflowed = fields[6:]
    frame = _HEADER.size + overflowed
    overflow = Sketch.from_bytes(bytes(payload[_HEADER.size : frame])) if overflowed else None
    body = _Body(np.frombuffer(bytes(cramjam.zstd.decompress(payload[frame:])), np.uint8))
    hashes, *figures, name_spans = (body.column(groups) for _ in range(6))
    owners, counts, before, spans = (body.column(size) for _ in range(4))
    names, tokens = body.tokens(name_spans), body.tokens(spans)
    evicted = _read_evicted(body, groups) if version > 1 else Evicted()
    # The compiled loops check no bounds, so whatever indexes their arrays is checked here.
    owned = all(((own >= 0) & (own < groups)).all() for own in (owners, evicted.owners))
    if len(body.rest) or groups > MAX_GROUPS or not owned or not room.each:
        raise ValueError("its sizes disagree")
    group_index = GroupIndex(
        names.tolist(), hashes.view(np.uint64), np.stack(figures, 1), missed, floor
    )
    keys = pair_keys(tokens.hashes(shape.seed), group_index.hashes[owners])
    pairs = Pairs()
    tokens.weights = counts
    pairs.fill(PairEntries(tokens, keys, owners, before))
    held = np.zeros(groups, np.int64)
    np.add.at(held, owners, counts)
    if version == 1 and (unsampled := held < group_index.figures[:, TOTAL]).any():
        evicted = Evicted(limits=~unsampled * np.uint64(EVERY_HASH))
    return State(shape, room, group_index, pairs, overflow, total, records, evicted)


def _read_evicted(body: "_Body", groups: int) -> Evicted:
    size, limits = int(body.column(1)[0]), body.column(groups).view(np.uint64)
    return Evicted(body.column(size).view(np.uint64), body.column(size), body.column(size), limits)


def _column(numbers: Integers | Hashes) -> bytes:
    width = np.min_scalar_type(numbers.max(initial=0)).itemsize
    return bytes([width]) + numbers.astype(f"<u{width}").tobytes()


class _Body:
    """Reads the frame from its start."""

    def __init__(self, data: Bytes) -> None:
        self.rest = data

    def column(self, size: int) -> Integers:
        if (width := int(self._next(1)[0])) not in (1, 2, 4, 8):
            raise ValueError(f"a column's numbers have {width} bytes")
        return self._next(width * size).view(f"<u{width}").astype(np.int64)

    def tokens(self, spans: Integers) -> Tokens:
        if ((spans < 1) | (spans > len(self.rest))).any():
            raise ValueError("a text's length is impossible")
        edges = np.append(0, np.cumsum(spans))
        return Tokens(np.pad(self._next(int(edges[-1])), (0, PADDING)), edges[:-1], edges[1:])

    def _next(self, size: int) -> Bytes:
        if size > len(self.rest):
            raise ValueError("it ends too soon")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken
