"""What an enriched event looks like: where its counts go, and how each is spelled."""

import contextlib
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
from estimators.compiled.checked import copy_padded, jit
from estimators.compiled.machine import PADDING
from estimators.sketch.tokens import Tokens
from streamproc.records.columns import Headers, Records
from streamproc.records.documents import parse
from streamproc.records.plain import digits
from streamproc.records.problems import UnreadableError

COUNTS_HEADER, SOURCE_HEADER = "streamproc.counts", "streamproc.source"

Mask = NDArray[np.bool_]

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
            end += len(ends) * mask
            ends += [b',"%s":true%s' % (name.encode(), rest) for rest in ends]
        estimate, lower, upper = map(digits, self.numbers)
        end_of = Tokens.of(ends).take(end)
        texts = _rows(b'{"estimate":', estimate, b',"lower":', lower, b',"upper":', upper, end_of)
        for message, mask in self.errors.items():
            if mask.any():
                both = Tokens.joined([texts, Tokens.of([missing(message)])])
                texts = both.take(np.where(mask, len(texts), np.arange(len(texts))))
        return texts


def _rows(*columns: bytes | Tokens) -> Tokens:
    """Each row's pieces end to end. A column of bytes is the same in every row."""
    pieces = [Tokens.of([own]) if isinstance(own, bytes) else own for own in columns]
    count = next(len(own) for own in columns if isinstance(own, Tokens))
    spans, at = np.empty((len(pieces), 2, count), np.int64), 0
    for span, piece in zip(spans, pieces, strict=True):
        span[0], span[1], at = (
            piece.starts + at,
            piece.stops - piece.starts - 1,
            at + len(piece.data),
        )
    out, edges = np.empty(spans[:, 1].sum() + count + PADDING, np.uint8), np.zeros(count + 1, int)
    _concatenate(np.concatenate([piece.data for piece in pieces]), spans, out, edges)
    return Tokens(out, edges[:-1], edges[1:])


@jit
def _concatenate(data: Bytes, spans: Integers, out: Bytes, edges: Integers) -> None:
    for row in range(len(edges) - 1):
        at = edges[row]
        for column in range(len(spans)):
            copy_padded(data, spans[column, 0, row], spans[column, 1, row], out, at)
            at += spans[column, 1, row]
        edges[row + 1] = at + 1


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
        texts = chain(self.keys, self.values, (h[1] for h in chain.from_iterable(self.headers)))
        return sum(map(len, filter(None, texts)))

    def sourced(self, topic: str, partition: int) -> Iterator[Headers]:
        """Each event's headers as they are written."""
        sources = map((b"%s:%d:%%d" % (topic.encode(), partition)).__mod__, self.offsets)
        return map(add, self.headers, map(list, zip(zip(repeat(SOURCE_HEADER), sources))))

    def take(self, chosen: slice | Sequence[int]) -> "Enriched":
        columns: tuple[list[Any], ...] = self
        if isinstance(chosen, slice):
            return Enriched(*(column[chosen] for column in columns))
        return Enriched(*([column[i] for i in chosen] for column in columns))


def with_counts(records: Records, counts: Mapping[str, Tokens]) -> Enriched:
    """`counts` has the JSON of each count for each record."""
    names = [b',"%s":' % name.encode() for name in counts]
    names[0] = names[0].removeprefix(b",")
    members = [*chain[bytes | Tokens](*zip(names, counts.values(), strict=True))]
    (keys, values), headers = records.as_bytes(), [Headers()] * len(records)
    earlier: dict[int, bytes] = {}
    for i in records.with_any_header().tolist():
        own = records[i].headers
        headers[i] = [h for h in own if h[0] not in (COUNTS_HEADER, SOURCE_HEADER)]
        earlier[i] = dict(own).get(COUNTS_HEADER) or b"{}"
    if _are_plain(values, spans := records.values):  # as nearly all runs are
        heads = Tokens(spans.data, spans.starts, spans.stops - 1)
        values = [*_rows(heads, b',"counts":{', *members, b"}}").tolist()]
    else:
        for i, ours in enumerate(_rows(*members).tolist()):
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
