"""Kafka's four codecs, each writing into a buffer that bounds what a batch can grow to."""

from collections.abc import Callable
from typing import Any

import cramjam
import numpy as np

from estimators.compiled.arrays import Bytes
from estimators.compiled.machine import PADDING

MOST_BYTES = 256 * 2**20
"""The largest batch, once it is decompressed. Producers make them about 1 MB by default."""

_XERIAL, _XERIAL_BYTES = b"\x82SNAPPY\0", 16


def _copy(source: memoryview, out: memoryview) -> int:
    out[: len(source)] = source
    return len(source)


def _snappy(source: memoryview, out: memoryview) -> int:
    """Java frames its blocks as the xerial library does; librdkafka writes one bare block."""
    if source[: len(_XERIAL)] != _XERIAL:
        return cramjam.snappy.decompress_raw_into(source, out)
    at, written = _XERIAL_BYTES, 0
    while at < len(source):
        start, at = at + 4, at + 4 + int.from_bytes(source[at : at + 4])
        written += cramjam.snappy.decompress_raw_into(source[start:at], out[written:])
    return written


_CODECS: dict[int, Callable[[Any, Any], int]] = {
    0: _copy,
    1: cramjam.gzip.decompress_into,
    2: _snappy,
    3: cramjam.lz4.decompress_into,
    4: cramjam.zstd.decompress_into,
}


def append(codec: int, source: memoryview, buffer: Bytes, used: int) -> tuple[Bytes, int]:
    """Decompresses to `buffer[used:]`, or to a larger copy. Returns that, and how much is used.

    PADDING bytes stay free. Raises ValueError.
    """
    if codec not in _CODECS:
        raise ValueError(f"its codec, number {codec}, is unknown")
    try:
        return buffer, used + _CODECS[codec](source, buffer.data[used:-PADDING])
    except (cramjam.DecompressionError, ValueError):
        larger = np.empty(used + MOST_BYTES + PADDING, np.uint8)  # untouched pages cost nothing
    larger[:used] = buffer[:used]
    try:
        return larger, used + _CODECS[codec](source, larger.data[used:-PADDING])
    except (cramjam.DecompressionError, ValueError) as error:
        raise ValueError(
            f"it does not decompress to {MOST_BYTES:,} bytes or less: {error}"
        ) from None
