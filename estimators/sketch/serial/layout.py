"""The bytes of a sketch, in the lowest version that holds it. Numbers are little-endian.

    4, 2     `CMSK`, and the version
    8, 4, 8  the width, or `memory` in version 3; the depth; the seed
    4, 4     `audit`, and the number of sampled tokens
    4, 4, 8  `top`, the number of candidates, and `top_floor`
             one zstd frame: the arrays below, then the candidates' bytes with a space after each
    4        CRC-32 of all that comes before

1. The counters, row by row. Version 3 has the bytes of the packed buckets and counters.
2. The differences between the rising sampled hashes, and then their counts.
3. The candidates' known counts.
4. From version 2, the bounds on what each candidate was counted before.
5. The candidates' lengths.

An array starts with a byte that gives its numbers' width. The lowest byte of every number follows,
then the next, and so on. Version 4 wraps a sketch together with a second one, which counts its
repeats or its ranges.
"""

import struct
import zlib
from enum import IntEnum
from typing import NamedTuple, assert_never

import numpy as np

from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.machine import PADDING
from estimators.sketch.checks import (
    MAX_DEPTH,
    MAX_ENTRIES,
    MAX_MEMORY,
    MAX_TOTAL,
    MAX_WIDTH,
    MIN_MEMORY,
    exact_sum,
    machine_bytes,
    whole_number,
)
from estimators.sketch.packed.store import Packed
from estimators.sketch.plain import Plain
from estimators.sketch.serial import body
from estimators.sketch.summaries.sample import Sample
from estimators.sketch.summaries.top import Held, Top
from estimators.sketch.summaries.top_loops import PLACE_BYTES, places_of
from estimators.sketch.tokens import Tokens


class Version(IntEnum):
    """Every layout. A sketch is written in the first that holds it, which most releases read."""

    COUNTERS = 1
    BOUNDS = 2
    """As 1, with the bound on what each top token was counted before its admission."""
    PACKED = 3
    """As 2, for a sketch of a given memory."""
    PAIR = 4
    """Two sketches of the other versions."""


VERSION = int(max(Version))

_MAGIC = b"CMSK"
_PREFIX = struct.Struct("<4sH")  # the same in every version, like the checksum at the end
_HEADER = struct.Struct("<QIQIIIIQ")
_PAIR = struct.Struct(
    "<BQqqQ"
)  # the role, the number, the extent, and the length of the first sketch
_CHECKSUM = struct.Struct("<I")

_ENTRY_BYTES = 64
"""The most that an entry of the sample or the summary takes in memory, without its text."""


class NewerFormatError(ValueError):
    """The bytes are sound, but a later release wrote them."""


class TooLargeError(ValueError):
    """The bytes describe a sketch that needs more memory than it may have."""


class SketchContents(NamedTuple):
    """All of a sketch's state."""

    store: Plain | Packed
    seed: int
    total: int
    sample: Sample
    top: Top


class Pair(NamedTuple):
    """A sketch with a second one that serves it."""

    role: int
    """0 if the second counts repeats. From 1, it counts the nodes of that kind of range."""
    number: int
    """With repeats, the pairs of any two tokens in one record; with nodes, the `memory`."""
    first: bytes
    second: bytes
    extent: tuple[int, int] = (0, 0)
    """With nodes, what is known of the least and the greatest value."""

    @staticmethod
    def is_version(data: bytes) -> bool:
        start = _PREFIX.pack(_MAGIC, Version.PAIR)
        return isinstance(data, bytes | bytearray | memoryview) and data[: len(start)] == start

    @classmethod
    def of(cls, data: bytes) -> "Pair | None":
        """None for the bytes of a single sketch. Raises ValueError."""
        version, payload = _checked(data)
        if version != Version.PAIR:
            return None
        role, number, low, high, size = _PAIR.unpack(bytes(payload[: _PAIR.size]).ljust(_PAIR.size))
        both = bytes(payload[_PAIR.size :])
        return cls(role, number, both[:size], both[size:], (low, high))

    @property
    def data(self) -> bytes:
        header = _PAIR.pack(self.role, self.number, *self.extent, len(self.first))
        return _sealed(Version.PAIR, header + self.first + self.second)

    def decoded(self, max_bytes: int | None) -> tuple[SketchContents, SketchContents]:
        first = decode(self.first, max_bytes)
        second = decode(self.second, max_bytes and max(max_bytes - first.store.nbytes, 0))
        if first.seed != second.seed or not isinstance(second.store, Packed):
            raise ValueError("data is not a valid sketch: its two parts do not belong together")
        return first, second


class _Header(NamedTuple):
    size: int
    """The width, or the memory."""
    depth: int
    seed: int
    audit: int
    sampled: int
    top: int
    held: int
    floor: int


def encode(contents: SketchContents) -> bytes:
    store, seed, _, sample, top = contents
    (hashes, counts), (tokens, _, before) = sample.entries(), top.entries()
    if isinstance(store, Packed):
        version, size, first = Version.PACKED, store.memory, b"\x01" + store.data.tobytes()
    else:
        version = Version.COUNTERS if (before == top.floor).all() else Version.BOUNDS
        size, first = store.width, body.planes(store.counters)
    text, edges = tokens.packed()
    arrays = [np.diff(hashes, prepend=np.uint64(0)), counts, tokens.weights, np.diff(edges) - 1]
    if version != Version.COUNTERS:
        arrays.insert(3, before)
    header = _Header(
        size, store.depth, seed, sample.capacity, len(hashes), top.capacity, len(tokens), top.floor
    )
    packed = body.compress([first, *map(body.planes, arrays), text[:-PADDING].tobytes()])
    return _sealed(version, _HEADER.pack(*header) + packed)


def _sealed(version: Version, payload: bytes) -> bytes:
    data = _PREFIX.pack(_MAGIC, version) + payload
    return data + _CHECKSUM.pack(zlib.crc32(data))


def decode(data: bytes, max_bytes: int | None) -> SketchContents:
    if max_bytes is not None:
        max_bytes = whole_number("max_bytes", max_bytes, 0, MAX_TOTAL)
    version, payload = _checked(data)
    try:
        header = _Header(*_HEADER.unpack_from(payload))
        limit = machine_bytes() if max_bytes is None else max_bytes
        return _parse(Version(version), header, payload[_HEADER.size :], limit)
    except TooLargeError:
        raise
    except MemoryError:
        raise TooLargeError("data describes a sketch that does not fit in memory") from None
    except (ValueError, struct.error) as error:
        raise ValueError(f"data is not a valid sketch, though its checksum fits: {error}") from None


def _checked(data: bytes) -> tuple[int, memoryview]:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"data must be the bytes from to_bytes(), not {type(data).__name__}")
    view = memoryview(data)
    if not _MAGIC.startswith(start := bytes(view[: len(_MAGIC)])):
        raise ValueError(f"data is not a sketch: it starts with {start!r}, not {_MAGIC!r}")
    if len(view) < _PREFIX.size + _CHECKSUM.size:
        raise ValueError(f"data is truncated: {len(view)} bytes are too few for a sketch")
    rest, checksum = view[: -_CHECKSUM.size], view[-_CHECKSUM.size :]
    if _CHECKSUM.pack(zlib.crc32(rest)) != checksum:
        raise ValueError(f"data is truncated or damaged: its {len(view):,} bytes fail the checksum")
    if (version := _PREFIX.unpack_from(view)[1]) > VERSION:
        raise NewerFormatError(
            f"the sketch has format version {version}, newer than this release's {VERSION}; "
            "upgrade streamproc to read it"
        )
    return version, rest[_PREFIX.size :]


def _parse(version: Version, header: _Header, packed: memoryview, limit: int) -> SketchContents:
    """The compiled loops check no bounds, so whatever sizes or steers them is checked here."""
    size, depth, seed, audit, sampled, capacity, held, floor = header
    match version:
        case Version.COUNTERS:
            fits, store_bytes, top_arrays = _is_shape(size, depth), 8 * size * depth, 2
        case Version.BOUNDS:
            fits, store_bytes, top_arrays = _is_shape(size, depth), 8 * size * depth, 3
        case Version.PACKED:
            fits = MIN_MEMORY <= size <= MAX_MEMORY and depth == Packed.depth
            store_bytes, top_arrays = size, 3
        case Version.PAIR:
            raise ValueError("a pair holds another pair")
        case _:
            assert_never(version)
    if not (fits and sampled <= audit <= MAX_ENTRIES and held <= 2 * capacity <= 2 * MAX_ENTRIES):
        raise ValueError("its header is impossible")

    def check_size(text_bytes: int) -> None:
        if text_bytes > 2 * capacity * PLACE_BYTES + held:
            raise ValueError("its top tokens are too long")
        if (needed := store_bytes + _ENTRY_BYTES * (sampled + held) + text_bytes) > limit:
            raise TooLargeError(
                f"data describes a sketch of {needed:,} bytes, and at most {limit:,} are allowed; "
                "the limit is max_bytes, or else this machine's memory"
            )

    check_size(0)
    store = Packed(size) if version == Version.PACKED else Plain(size, depth)
    cells = store.data if isinstance(store, Packed) else store.counters.reshape(-1)
    sizes = [len(cells), sampled, sampled, *[held] * top_arrays]
    (first, *others), text = body.expand(packed, sizes, check_size)
    body.fill(cells, first)
    total = store.checked_total()
    gaps, sample_counts, known, *before, lengths = map(body.numbers, others)
    hashes, tokens = np.cumsum(gaps.view(np.uint64)), _tokens(text, lengths, known)
    if floor > total or places_of(lengths + 1) > 2 * capacity:
        raise ValueError("its top tokens do not fit its header")
    entries = Held(tokens, tokens.hashes(seed), before[0] if before else np.full(held, floor))
    _check_counts(total, sample_counts, entries, floor)
    sample, top = Sample(audit), Top(capacity)
    sample.fill(hashes, sample_counts)
    top.fill(entries, floor)
    if not top.has_no_twins() or (hashes[1:] <= hashes[:-1]).any():
        raise ValueError("it lists a token twice")
    return SketchContents(store, seed, total, sample, top)


def _is_shape(width: int, depth: int) -> bool:
    return 1 <= width <= MAX_WIDTH and 1 <= depth <= MAX_DEPTH


def _tokens(text: Bytes, lengths: Integers, known: Integers) -> Tokens:
    edges = np.append(0, np.cumsum(lengths + 1))
    return Tokens(np.concatenate([text, np.zeros(PADDING, np.uint8)]), edges[:-1], edges[1:], known)


def _check_counts(total: int, counts: Integers, held: Held, floor: int) -> None:
    tokens, _, before = held
    for part in (counts, tokens.weights):
        if part.min(initial=0) < 0 or exact_sum(part) > total:
            raise ValueError("its tokens' counts pass its total")
    if ((before < 0) | (before > np.minimum(floor, total - tokens.weights))).any():
        raise ValueError("its top tokens' bounds pass its floor or its total")
