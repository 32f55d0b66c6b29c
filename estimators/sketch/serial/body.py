"""The compressed part of a sketch's bytes: arrays of whole numbers, and then tokens' text.

An array is stored as byte planes: the lowest byte of every number, then the next. The last array
holds the tokens' lengths.
"""

from collections.abc import Callable, Sequence
from typing import Any

import cramjam
import numpy as np
from numpy.typing import NDArray

from estimators.compiled.arrays import Bytes, Integers
from estimators.sketch.checks import exact_sum

_SLACK = 2**20


def planes(array: NDArray[Any]) -> bytes:
    """The number of planes, and the planes. The higher ones are nearly all zero."""
    count = max((int(array.max(initial=0)).bit_length() + 7) // 8, 1)
    rows = ((array >> 8 * plane if plane else array).astype(np.uint8) for plane in range(count))
    return b"".join([bytes([count]), *(row.tobytes() for row in rows)])


def fill(zeros: NDArray[Any], rows: Bytes) -> None:
    """Put planes into an array of zeros."""
    if len(rows) > zeros.itemsize:
        raise ValueError(f"an array has {len(rows)} byte planes")
    zeros[:] = rows[0]
    for plane in range(1, len(rows)):
        zeros.view(np.uint8)[plane :: zeros.itemsize] = rows[plane]


def numbers(rows: Bytes) -> Integers:
    array = np.zeros(rows.shape[1], np.int64)
    fill(array, rows)
    return array


def compress(pieces: Sequence[bytes]) -> bytes:
    return bytes(cramjam.zstd.compress(b"".join(pieces), level=1))


def expand(
    packed: memoryview, sizes: Sequence[int], check_text: Callable[[int], None]
) -> tuple[list[Bytes], Bytes]:
    """The planes of arrays of the given sizes, and the text, whose length `check_text` may refuse.

    A few kilobytes can expand to gigabytes, so no more is expanded than the sizes account for.
    """
    body, arrays, at = _Prefix(packed, sum(sizes)), [], 0
    for size in sizes:
        count = int(body.read(at, 1)[0])
        if not 1 <= count <= 8:
            raise ValueError(f"an array has {count} byte planes")
        arrays.append((at + 1, count, size))
        at += 1 + count * size
    lengths = numbers(body.read(at - count * size, count * size).reshape(count, size))
    if lengths.min(initial=0) < 0:
        raise ValueError("a token's length is negative")
    check_text(text_bytes := exact_sum(lengths) + size)
    text = body.read(at, text_bytes)
    if body.length != at + text_bytes:
        raise ValueError("its body is damaged, or longer than its header says")
    return [body.read(start, n * size).reshape(n, size) for start, n, size in arrays], text


class _Prefix:
    """The start of what a zstd frame expands to, which is expanded again when more is read."""

    def __init__(self, packed: memoryview, least: int) -> None:
        self._packed = packed
        self.length: int | None = None
        """Of the whole, once it has been expanded without an error."""
        self._expand(max(4 * len(packed), least))

    def read(self, start: int, size: int) -> Bytes:
        if start + size > len(self._bytes) and self.length is None:
            self._expand(start + size)
        if start + size > len(self._bytes):
            raise ValueError("its body is shorter than its header says")
        return self._bytes[start : start + size]

    def _expand(self, size: int) -> None:
        self._bytes = np.empty(0, np.uint8)  # let go of the last try first
        self._bytes = np.empty(size + _SLACK, np.uint8)
        try:
            self.length = cramjam.zstd.decompress_into(self._packed, self._bytes.data)
            self._bytes = self._bytes[: self.length]
        except cramjam.DecompressionError as error:
            if "whole buffer" not in str(error):  # that one says that the array is full
                raise ValueError(str(error)) from None
