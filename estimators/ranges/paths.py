"""The paths of URLs, under a tree with a level for each segment.

The nodes above /api/v2/users are "/api" and "/api/v2": a node counts the paths that continue it.
An escape is undone unless that would change the URL's meaning (RFC 3986), or hide a character.
"""

import reprlib

import numpy as np

from estimators.compiled.arrays import Bytes, Integers, i64
from estimators.compiled.checked import code_point, inline, jit, step
from estimators.ranges.kind import ValueKind, hex_value, trimmed
from estimators.sketch.tokens import Tokens

MAX_SEGMENTS = 16
"""Of a prefix."""

_SLASH, _COLON, _PERCENT, _QUESTION, _HASH = b"/:%?#"
_HEX = np.frombuffer(b"0123456789ABCDEF", np.uint8)
# How an ASCII character is spelled. A star is always escaped, since a query ends in one.
_BARE, _AS_GIVEN, _ESCAPED = range(3)
_SPELLING = np.full(128, _BARE, np.uint8)
_SPELLING[list(b":/?#[]@!$&'()+,;=")] = _AS_GIVEN
_SPELLING[[*range(33), 127, *b"%*"]] = _ESCAPED


@inline
def _byte_at(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """A byte, which may be written as an escape, and where the next one starts."""
    if data[at] == _PERCENT and at + 2 < end:
        high, low = hex_value(i64(data[at + 1])), hex_value(i64(data[at + 2]))
        if high >= 0 and low >= 0:
            return high << 4 | low, at + 3
    return i64(data[at]), at + 1


@step
def _character_bytes(data: Bytes, at: int, end: int, spare: Bytes) -> int:
    """The length of the UTF-8 character beyond ASCII that starts here; 0 if it is none to show."""
    count = 0
    while count < len(spare) and at < end:
        spare[count], at = _byte_at(data, at, end)
        count += 1
    point, length = code_point(spare, 0, count)
    return length * (point > 0xA0)


@step
def _path_start(data: Bytes, start: int, end: int) -> int:
    """Where the path of a whole URL, such as https://host/a, starts; or -1."""
    at = start
    while at < end and 97 <= data[at] | 32 <= 122:
        at += 1
    if at == start or at + 3 >= end or data[at] != _COLON:
        return -1
    if data[at + 1] != _SLASH or data[at + 2] != _SLASH:
        return -1
    at += 3
    while at < end and data[at] != _SLASH and data[at] != _QUESTION and data[at] != _HASH:
        at += 1
    return at


@jit
def _read(
    data: Bytes, starts: Integers, stops: Integers,
    out: Bytes, spans: Integers, nodes: Integers, levels: Integers,
) -> tuple[int, int]:  # fmt: skip
    at, count, spare = 0, 0, np.empty(4, np.uint8)
    for i in range(len(starts)):
        start, end = trimmed(data, starts[i], stops[i] - 1)
        if start == end or data[start] != _SLASH:
            start = _path_start(data, start, end)
            if start < 0:
                continue
        spans[0, i], out[at] = at, _SLASH
        at, start, bare = at + 1, start + (start < end and data[start] == _SLASH), 0
        while start < end and data[start] != _QUESTION and data[start] != _HASH:
            byte, following = _byte_at(data, start, end)
            if byte < 128:
                bare = _SPELLING[byte] <= (_AS_GIVEN if following == start + 1 else _BARE)
            elif not bare:
                bare = _character_bytes(data, start, end, spare)
            if bare:
                out[at], at, bare = byte, at + 1, bare - 1
                if byte == _SLASH and nodes.shape[1] and levels[i] < MAX_SEGMENTS:
                    nodes[0, count], nodes[1, count] = spans[0, i], at
                    count, levels[i] = count + 1, levels[i] + 1
            else:
                out[at], out[at + 1], out[at + 2] = _PERCENT, _HEX[byte >> 4], _HEX[byte & 15]
                at += 3
            start = following
        spans[1, i], out[at] = at + 1, 32
        at += 1
    return at, count


def prefix_of(path: bytes, segments: int) -> bytes:
    """The prefix of so many segments above a path, or the path itself if it has fewer."""
    parts = path.split(b"/", segments + 1)
    is_shorter = len(parts) <= segments or parts[segments:] == [b""]
    return path if is_shorter else b"/".join(parts[: segments + 1]) + b"/*"


class Paths(ValueKind):
    name = "path"
    expected = "a URL or its path, which starts with a slash"
    ranges = "/api/v2/users or /api/*"
    levels = MAX_SEGMENTS
    _read = staticmethod(_read)

    def is_range(self, query: bytes) -> bool:
        return b"*" in query.partition(b"?")[0]

    def keys(self, query: bytes) -> tuple[bytes, bytes]:
        """With the slash as the least byte, a prefix's paths stand together in the order."""
        first = query.removesuffix(b"/*").replace(b"/", b"\1")
        return first, first + b"\2" * query.endswith(b"/*")

    def _range(self, query: bytes) -> bytes:
        shown, stem = reprlib.repr(query.decode(errors="replace")), query[:-1]
        if not query.endswith(b"/*") or b"*" in stem or b"#" in stem:
            raise ValueError(
                f"in {shown}, a star must be the whole last segment (a star in a path is %2A)"
            )
        if (stem := self.value(stem)).count(b"/") > MAX_SEGMENTS + 1:
            raise ValueError(f"{shown} has more than the {MAX_SEGMENTS} segments of a prefix")
        return stem + b"*"

    def _most_bytes(self, texts: Tokens) -> int:
        return 3 * int(texts.stops.sum() - texts.starts.sum())
