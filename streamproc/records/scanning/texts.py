"""Compares, joins and splits columns of texts."""

from collections.abc import Iterable

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.checked import code_point, inline, jit
from estimators.compiled.machine import PADDING, copy_vector
from estimators.sketch.tokens import Tokens
from streamproc.records.scanning.columns import Mask
from streamproc.records.scanning.scalars import byte_at
from streamproc.records.scanning.scanner import NEXT_ITEM
from streamproc.records.vectors import STRIDE, stop_bytes, to_stop

AMONG, STARTS, ENDS, HOLDS, BEFORE, AFTER = range(6)


def constants(texts: Iterable[str]) -> Tokens:
    """In the order that AMONG searches."""
    return Tokens.of(sorted(text.encode() for text in texts))


def matches(texts: Tokens, test: int, others: Tokens) -> Mask:
    """Whether each text passes the test with any of the `constants`."""
    found = np.zeros(len(texts), np.bool_)
    spans = texts.starts, texts.stops, others.starts, others.stops
    _matches(texts.data, others.data, *spans, test, found)
    return found


def has_byte(texts: Tokens, byte: int) -> Mask:
    """Whether each text holds this byte of ASCII, or is not UTF-8."""
    found = np.empty(len(texts), np.bool_)
    _find_byte(texts.data, texts.starts, texts.stops, stop_bytes(0, byte), found)
    return found


def not_utf8(texts: Tokens) -> Mask:
    return has_byte(texts, 0x80)


def recased(texts: Tokens, upper: bool) -> tuple[Tokens, Mask]:
    """In lower or upper case, and the texts that are not ASCII, for which that is not enough."""
    out, foreign = texts.data.copy(), np.empty(len(texts), np.bool_)
    _recase(out, texts.starts, texts.stops, 0x61 if upper else 0x41, foreign)
    return Tokens(out, texts.starts, texts.stops), foreign


def joined(columns: list[Tokens]) -> Tokens:
    """Each row's texts with a space between them."""
    if len({column.data.ctypes.data for column in columns}) > 1:
        whole, count = Tokens.joined(columns), len(columns[0])
        columns = [whole.take(slice(n * count, (n + 1) * count)) for n in range(len(columns))]
    starts, stops = np.array([c.starts for c in columns]), np.array([c.stops for c in columns])
    out = np.empty(int(stops.sum() - starts.sum()) + PADDING, np.uint8)
    edges = np.empty(starts.shape[1] + 1, np.int64)
    _join(columns[0].data, starts, stops, out, edges)
    return Tokens(out, edges[:-1], edges[1:])


def items(texts: Tokens) -> tuple[Tokens, Integers]:
    """The texts cut at each NEXT_ITEM, and how many items each gives. An empty text gives none."""
    most = int((texts.stops - texts.starts).sum()) // 2 + 1
    spans, counts = np.empty((2, most), np.int64), np.empty(len(texts), np.int64)
    found = _split(texts.data, texts.starts, texts.stops, spans, counts)
    return Tokens(texts.data, spans[0, :found], spans[1, :found]), counts


@inline
def _order(a: Bytes, at: int, length: int, b: Bytes, other: int, other_length: int) -> int:
    """Negative, zero or positive. Bytes of UTF-8 sort as their characters do."""
    for i in range(min(length, other_length)):
        difference = byte_at(a, at + i) - byte_at(b, other + i)
        if difference:
            return difference
    return length - other_length


@jit
def _matches(
    data: Bytes,
    known: Bytes,
    starts: Integers,
    stops: Integers,
    known_starts: Integers,
    known_stops: Integers,
    test: int,
    found: Mask,
) -> None:
    for row in range(len(starts)):
        at, length = starts[row], stops[row] - 1 - starts[row]
        low, high, passes = 0, len(known_starts), False
        while low < high and not passes:
            i = (low + high) >> 1 if test == AMONG else low
            other, size = known_starts[i], known_stops[i] - 1 - known_starts[i]
            order = 1
            if test == AMONG or test >= BEFORE:
                order = _order(data, at, length, known, other, size)
                passes = order == 0 if test == AMONG else order < 0 if test == BEFORE else order > 0
            elif size <= length:
                place = at + length - size if test == ENDS else at
                last = at if test == STARTS else at + length - size
                while place <= last and not passes:
                    passes = _order(data, place, size, known, other, size) == 0
                    place += 1
            low, high = (low, i) if order < 0 else (i + 1, high)
        found[row] = passes


@jit
def _find_byte(data: Bytes, starts: Integers, stops: Integers, wanted: int, found: Mask) -> None:
    for row in range(len(starts)):
        at, end = starts[row], stops[row] - 1
        while at < end:
            distance = to_stop(data, at, wanted)
            at += distance
            if distance < STRIDE and at < end:
                _, length = code_point(data, at, end)
                if length == 0:
                    break
                at += length
        found[row] = at < end


@jit
def _recase(data: Bytes, starts: Integers, stops: Integers, first: int, foreign: Mask) -> None:
    for row in range(len(starts)):
        seen = 0
        for at in range(starts[row], stops[row] - 1):
            byte = byte_at(data, at)
            seen |= byte
            data[u64(at)] = byte ^ 0x20 if first <= byte < first + 26 else byte
        foreign[row] = seen >= 0x80


@jit
def _join(data: Bytes, starts: Integers, stops: Integers, out: Bytes, edges: Integers) -> None:
    to = edges[0] = 0
    for row in range(starts.shape[1]):
        for column in range(len(starts)):
            at, span = starts[column, row], stops[column, row] - starts[column, row]
            if span > 1:
                for done in range(0, span - 1, STRIDE):
                    copy_vector(data, at + done, out, to + done)
                to += span
                out[u64(to - 1)] = 0x20
        to += to == edges[row]
        edges[row + 1] = to


@jit
def _split(
    data: Bytes, starts: Integers, stops: Integers, spans: Integers, counts: Integers
) -> int:
    found = 0
    for row in range(len(starts)):
        start, end, before = starts[row], stops[row] - 1, found
        for at in range(start + 1, end + 1):
            if at == end or byte_at(data, at) == NEXT_ITEM:
                spans[0, found], spans[1, found] = start, at + 1
                start, found = at + 1, found + 1
        counts[row] = found - before
    return found
