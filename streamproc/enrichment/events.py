"""What an enriched event looks like: where its counts go, and how each is spelled."""

import contextlib
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain, repeat
from operator import add, attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.checked import copy_padded, jit_with_gil
from estimators.compiled.machine import PADDING
from estimators.sketch.tokens import Tokens
from streamproc.records.columns import Headers, Records
from streamproc.records.documents import parse
from streamproc.records.plain import LONGEST_NUMBER, put_number
from streamproc.records.problems import UnreadableError

COUNTS_HEADER, SOURCE_HEADER = "streamproc.counts", "streamproc.source"

Mask = NDArray[np.bool_]

_NUMBERS = b'{"estimate":', b',"lower":', b',"upper":'
_SPACE = b" \t\r\n"
_NO_MEMBER = np.isin(np.arange(256), [*b"{", *_SPACE])


class _Counted(msgspec.Struct, gc=False):
    counts: msgspec.Raw = msgspec.Raw()


_OBJECT = msgspec.json.Decoder(_Counted)
_MEMBERS = msgspec.json.Decoder(dict[str, msgspec.Raw])


@dataclass
class Estimates:
    """One count of each of some tokens."""

    numbers: Integers
    """The estimates, the lower ends and the upper ends, as three rows."""
    as_of: datetime | None = None
    flags: dict[str, Mask] = field(default_factory=dict)
    """By name, such as `ahead`, the tokens for which it is true."""
    errors: dict[str, Mask] = field(default_factory=dict)
    """By message, the tokens that have no count."""

    def spelled(self) -> Tokens:
        """A JSON object for each token."""
        ends = [b',"as_of":%s}' % msgspec.json.encode(self.as_of) if self.as_of else b"}"]
        end = np.zeros(self.numbers.shape[1], np.int64)
        for name, mask in self.flags.items():
            if mask.any():
                end += len(ends) * mask
                ends += [b',"%s":true%s' % (name.encode(), rest) for rest in ends]
        words, edges = _constants(*_NUMBERS, *ends)
        longest = sum(map(len, _NUMBERS)) + 3 * LONGEST_NUMBER + len(ends[-1])
        out, stops = np.empty(longest * len(end) + PADDING, np.uint8), np.zeros(len(end) + 1, int)
        _spell(self.numbers, end, words, edges, out, stops)
        texts = Tokens(out[: stops[-1] + PADDING], stops[:-1], stops[1:])
        for message, mask in self.errors.items():
            if mask.any():
                both = Tokens.joined([texts, Tokens.of([missing(message)])])
                texts = both.take(np.where(mask, len(texts), np.arange(len(texts))))
        return texts


@functools.lru_cache(256)
def _constants(*texts: bytes) -> tuple[Bytes, Integers]:
    """The texts packed, and the edges between them."""
    return Tokens.of(texts).packed()


@jit_with_gil
def _spell(
    numbers: Integers, ends: Integers, words: Bytes, edges: Integers, out: Bytes, stops: Integers
) -> None:
    """`words` has the text before each of the three numbers, and then each end that a row has."""
    for row in range(len(ends)):
        at = stops[row]
        for column in range(4):
            word = column + ends[row] * (column == 3)
            length = edges[word + 1] - edges[word] - 1
            copy_padded(words, edges[word], length, out, at)
            at = put_number(numbers[column, row], out, at + length) if column < 3 else at + length
        stops[row + 1] = at + 1


def _rows(columns: Sequence[Tokens], joints: Sequence[bytes]) -> list[bytes]:
    """Each row's text in each column, end to end, with a joint before, between and after them."""
    whole, (words, edges), count = Tokens.joined(columns), _constants(*joints), len(columns[0])
    size = (whole.stops - whole.starts).sum() + count * edges[-1] + PADDING
    out, stops = np.empty(size, np.uint8), np.zeros(count + 1, int)
    _concatenate(whole.data, whole.starts, whole.stops, words, edges, out, stops)
    return Tokens(out, stops[:-1], stops[1:]).tolist()


@jit_with_gil
def _concatenate(
    data: Bytes, starts: Integers, ends: Integers, words: Bytes, edges: Integers,
    out: Bytes, stops: Integers,
) -> None:  # fmt: skip
    rows = len(stops) - 1
    for row in range(rows):
        at = stops[row]
        for column in range(len(edges) - 1):
            length, cell = edges[column + 1] - edges[column] - 1, column * rows + row
            copy_padded(words, edges[column], length, out, at)
            at += length
            if cell < len(starts):
                copy_padded(data, starts[cell], ends[cell] - starts[cell] - 1, out, at)
                at += ends[cell] - starts[cell] - 1
        stops[row + 1] = at + 1


def missing(message: str) -> bytes:
    """A count that cannot be given."""
    text = message.encode(errors="backslashreplace").decode()
    return msgspec.json.encode({"estimate": None, "lower": None, "upper": None, "error": text})


def listed(tokens: Sequence[bytes], estimates: Iterable[bytes]) -> bytes:
    """The count of a record under `each`."""
    names = (msgspec.json.encode(token.decode(errors="replace")) for token in tokens)
    items = [b'{"token":%s,%s' % (n, e[1:]) for n, e in zip(names, estimates, strict=True)]
    return b"[%s]" % b",".join(items)


class Enriched(NamedTuple):
    """The records to write for a run of one partition's records, as columns."""

    offsets: list[int]
    """Of the inputs."""
    keys: list[bytes | None]
    values: list[bytes | None]
    timestamps: list[int]
    headers: list[Headers]
    """They lack the source, which `sourced` adds. Events share their empty lists."""

    @property
    def size(self) -> int:
        """The bytes of the keys, the values and the headers."""
        headers = (h[1] for h in chain.from_iterable(filter(None, self.headers)))
        return sum(sum(map(len, filter(None, own))) for own in (self.keys, self.values, headers))

    def sourced(self, topic: str, partition: int) -> Iterator[Headers]:
        """Each event's headers as they are written."""
        sources = map((b"%s:%d:%%d" % (topic.encode(), partition)).__mod__, self.offsets)
        ours: Iterator[Headers] = map(list, zip(zip(repeat(SOURCE_HEADER), sources)))
        return map(add, self.headers, ours) if any(self.headers) else ours

    def take(self, chosen: slice | Sequence[int]) -> "Enriched":
        columns: tuple[list[Any], ...] = self
        if isinstance(chosen, slice):
            return Enriched(*(column[chosen] for column in columns))
        return Enriched(*([column[i] for i in chosen] for column in columns))


def with_counts(records: Records, counts: Mapping[str, Tokens]) -> Enriched:
    """`counts` has the JSON of each count for each record."""
    first, *others = (b'"%s":' % name.encode() for name in counts)
    joints = [b"," + name for name in others]
    (keys, values), headers = records.as_bytes(), [Headers()] * len(records)
    earlier: dict[int, bytes] = {}
    for i in records.with_any_header().tolist():
        own = records[i].headers
        headers[i] = [h for h in own if h[0] not in (COUNTS_HEADER, SOURCE_HEADER)]
        earlier[i] = dict(own).get(COUNTS_HEADER) or b"{}"
    if _are_plain(values, spans := records.values):  # as nearly all runs are
        heads = Tokens(spans.data, spans.starts, spans.stops - 1)
        values = [*_rows([heads, *counts.values()], [b"", b',"counts":{' + first, *joints, b"}}"])]
    else:
        for i, ours in enumerate(_rows([*counts.values()], [first, *joints, b""])):
            if (value := values[i]) and (spliced := _spliced(value, ours)):
                values[i] = spliced
            else:
                whole = _joined(earlier[i], ours) if i in earlier else None
                headers[i] = [*headers[i], (COUNTS_HEADER, whole or b"{%s}" % ours)]
    return Enriched(records.offsets.tolist(), keys, values, records.timestamps.tolist(), headers)


def _are_plain(values: list[Any], spans: Tokens) -> bool:
    """Whether all are JSON objects that have no `counts`, and end right after their last member."""
    if not (spans.stops - spans.starts > 2).all():
        return False
    last, before = spans.data[spans.stops - 2], spans.data[spans.stops - 3]
    try:
        is_tight = (last == ord("}")).all() and not _NO_MEMBER[before].any()
        return bool(is_tight) and not any(map(attrgetter("counts"), map(_OBJECT.decode, values)))
    except (ValueError, RecursionError):
        return False


def _spliced(value: bytes, ours: bytes) -> bytes | None:
    """The value with our members in its `counts`; None unless it is a JSON object that has room."""
    try:
        found = _OBJECT.decode(value).counts
    except (ValueError, RecursionError):
        if not _is_blemished_object(value):
            return None
        found = msgspec.Raw()
    if not found:
        end = len(value.rstrip(_SPACE)) - 1
        comma = b"" if value[:end].rstrip(_SPACE).endswith((b"{", b",")) else b","
        return b'%s%s"counts":{%s}%s' % (value[:end], comma, ours, value[end:])
    start = _address(found) - _address(value)  # a Raw is a view of what was decoded
    joined = _joined(b"{}" if bytes(found) == b"null" else bytes(found), ours)
    return joined and value[:start] + joined + value[start + len(found) :]


def _joined(counts: bytes, ours: bytes) -> bytes | None:
    """An earlier enrichment's counts with ours, which win. None if `counts` is no object."""
    with contextlib.suppress(ValueError, RecursionError):
        return msgspec.json.encode(_MEMBERS.decode(counts) | _MEMBERS.decode(b"{%s}" % ours))
    return None


def _is_blemished_object(value: bytes) -> bool:
    """Whether the sketches read it as one object although it is not strict JSON, as with NaN."""
    if not value.rstrip(_SPACE).endswith(b"}"):
        return False
    try:
        (document,) = parse(value)
    except (UnreadableError, ValueError):
        return False
    return type(document) is dict and "counts" not in document


def _address(data: bytes | msgspec.Raw) -> int:
    return np.frombuffer(data, np.uint8).ctypes.data
