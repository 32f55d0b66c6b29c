"""The bytes of a sketch. docs/sketch.md describes the layout."""

import struct
import zlib
from enum import IntEnum
from typing import NamedTuple, assert_never

import cramjam
import numpy as np

from estimators.compiled.arrays import Hashes, Integers
from estimators.compiled.machine import PADDING
from estimators.sketch.tokens import Tokens


class Version(IntEnum):
    """Every layout that was ever written."""

    COUNTERS = 1


VERSION = int(max(Version))

_MAGIC = b"CMSK"
_PREFIX = struct.Struct("<4sH")  # the same in every version, like the checksum at the end
_HEADER = struct.Struct("<QIQIIIIQ")
_CHECKSUM = struct.Struct("<I")


class NewerFormatError(ValueError):
    """The bytes are sound, but a later release wrote them."""


class Contents(NamedTuple):
    counters: Integers
    seed: int
    audit: int
    sample_hashes: Hashes
    sample_counts: Integers
    top: int
    top_floor: int
    top_tokens: Tokens


def encode(contents: Contents) -> bytes:
    depth, width = contents.counters.shape
    tokens = contents.top_tokens
    text, edges = tokens.packed()
    header = _HEADER.pack(
        width, depth, contents.seed,
        contents.audit, len(contents.sample_hashes), contents.top, len(tokens), contents.top_floor,
    )  # fmt: skip
    arrays = (
        contents.counters,
        np.diff(contents.sample_hashes, prepend=np.uint64(0)),
        contents.sample_counts,
        tokens.weights,
        np.diff(edges) - 1,
    )
    body = b"".join([*map(_planes, arrays), text[:-PADDING].tobytes()])
    data = _PREFIX.pack(_MAGIC, VERSION) + header + bytes(cramjam.zstd.compress(body, level=1))
    return data + _CHECKSUM.pack(zlib.crc32(data))


def decode(data: bytes) -> Contents:
    version, payload = _checked(data)
    try:
        return _parse(Version(version), payload)
    except (ValueError, IndexError, struct.error, cramjam.DecompressionError) as error:
        raise ValueError(f"data is not a valid sketch, though its checksum fits: {error}") from None


def _checked(data: bytes) -> tuple[int, memoryview]:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"data must be the bytes from to_bytes(), not {type(data).__name__}")
    view = memoryview(data)
    if not _MAGIC.startswith(start := bytes(view[: len(_MAGIC)])):
        raise ValueError(f"data is not a sketch: it starts with {start!r}, not {_MAGIC!r}")
    if len(view) < _PREFIX.size + _CHECKSUM.size:
        raise ValueError(f"data is truncated: {len(view)} bytes are too few for a sketch")
    body, checksum = view[: -_CHECKSUM.size], view[-_CHECKSUM.size :]
    if _CHECKSUM.pack(zlib.crc32(body)) != checksum:
        raise ValueError(f"data is truncated or damaged: its {len(view):,} bytes fail the checksum")
    if (version := _PREFIX.unpack_from(view)[1]) > VERSION:
        raise NewerFormatError(
            f"the sketch has format version {version}, newer than this release's {VERSION}; "
            "upgrade streamproc to read it"
        )
    return version, body[_PREFIX.size :]


def _parse(version: Version, payload: memoryview) -> Contents:
    match version:
        case Version.COUNTERS:
            return _parse_counters(payload)
    assert_never(version)


def _parse_counters(payload: memoryview) -> Contents:
    width, depth, seed, audit, sampled, top, held, floor = _HEADER.unpack_from(payload)
    body = np.frombuffer(bytes(cramjam.zstd.decompress(payload[_HEADER.size :])), np.uint8)
    arrays = []
    for size in (depth * width, sampled, sampled, held, held):
        planes = int(body[0])
        if not 1 <= planes <= 8:
            raise ValueError(f"an array has {planes} byte planes")
        rows, body = body[1 : 1 + planes * size].reshape(planes, size), body[1 + planes * size :]
        array = rows[0].astype(np.int64)
        for plane in range(1, planes):
            array.view(np.uint8)[plane::8] = rows[plane]
        arrays.append(array)
    counters, gaps, sample_counts, top_counts, lengths = arrays
    edges = np.concatenate([[0], np.cumsum(lengths + 1)])
    # The compiled loops check no bounds, so whatever sizes them is checked here.
    text_fits = edges[-1] == len(body) and (lengths.view(np.uint64) < len(body)).all()
    if not (width and sampled <= audit and held <= 2 * top and text_fits):
        raise ValueError("its sizes disagree")
    tokens = Tokens(np.pad(body, (0, PADDING)), edges[:-1], edges[1:], top_counts)
    hashes = np.cumsum(gaps.view(np.uint64))
    counters = counters.reshape(depth, width)
    return Contents(counters, seed, audit, hashes, sample_counts, top, floor, tokens)


def _planes(array: Integers | Hashes) -> bytes:
    """The lowest byte of every number, then the next: the higher ones are nearly all zero."""
    planes = max((int(array.max(initial=0)).bit_length() + 7) // 8, 1)
    rows = ((array >> 8 * plane if plane else array).astype(np.uint8) for plane in range(planes))
    return b"".join([bytes([planes]), *(row.tobytes() for row in rows)])
