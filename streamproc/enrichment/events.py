"""What an enriched event looks like: where its counts go, and how each is spelled."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from estimators.compiled.arrays import Integers
from streamproc.records.columns import Headers, Records
from streamproc.records.documents import parse
from streamproc.records.problems import UnreadableError

COUNTS_HEADER, SOURCE_HEADER = "streamproc.counts", "streamproc.source"

Mask = NDArray[np.bool_]

_NUMBERS = b'{"estimate":%d,"lower":%d,"upper":%d'
_EXACT = np.array([_NUMBERS % (n, n, n) + b"}" for n in range(1024)], object)
_SPACE = b" \t\r\n"
_NO_MEMBER = frozenset(b"{" + _SPACE)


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

    def spelled(self) -> NDArray[Any]:
        """A JSON object for each token."""
        estimate, lower, upper = self.numbers
        dated = b',"as_of":' + msgspec.json.encode(self.as_of) if self.as_of else b""
        tails = np.full(len(estimate), dated + b"}", object)
        is_plain = (lower == upper) & (upper < len(_EXACT)) & (not dated)
        for name, mask in self.flags.items():
            tails[mask] = [b',"%s":true%s' % (name.encode(), tail) for tail in tails[mask]]
            is_plain &= ~mask
        texts: NDArray[Any] = _EXACT[upper * is_plain]
        others = np.flatnonzero(~is_plain)
        rows = zip(*self.numbers[:, others].tolist(), tails[others], strict=True)
        texts[others] = list(map((_NUMBERS + b"%s").__mod__, rows))
        for message, mask in self.errors.items():
            texts[mask] = [missing(message)]
        return texts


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

    def take(self, chosen: slice | Sequence[int]) -> "Enriched":
        columns: tuple[list[Any], ...] = self
        if isinstance(chosen, slice):
            return Enriched(*(column[chosen] for column in columns))
        return Enriched(*([column[i] for i in chosen] for column in columns))


def with_counts(records: Records, source: str, counts: Mapping[str, Sequence[bytes]]) -> Enriched:
    """`counts` has the JSON of each count for each record, and `source` is `topic:partition`."""
    form = b",".join(b'"%s":%%s' % name.encode() for name in counts)
    members = map(form.__mod__, zip(*counts.values(), strict=True))
    (keys, values), offsets = records.as_bytes(), records.offsets.tolist()
    place = source.encode() + b":%d"
    headers: list[Headers] = [[(SOURCE_HEADER, place % offset)] for offset in offsets]
    earlier: dict[int, bytes] = {}
    for i in records.with_any_header().tolist():
        own = records[i].headers
        headers[i][:0] = [h for h in own if h[0] not in (COUNTS_HEADER, SOURCE_HEADER)]
        earlier[i] = dict(own).get(COUNTS_HEADER) or b"{}"
    decode = _OBJECT.decode
    for i, (value, ours) in enumerate(zip(values, members, strict=True)):
        try:  # nearly all records take this way, which saves a call
            is_tight = value and value[-1] == 125 and value[-2] not in _NO_MEMBER
            if value and is_tight and not decode(value).counts:
                values[i] = b'%s,"counts":{%s}}' % (value[:-1], ours)
                continue
        except (ValueError, IndexError, RecursionError):
            pass
        if value and (spliced := _spliced(value, ours)):
            values[i] = spliced
        else:
            whole = _joined(earlier.get(i, b"{}"), ours) or b"{%s}" % ours
            headers[i].insert(-1, (COUNTS_HEADER, whole))
    return Enriched(offsets, keys, values, records.timestamps.tolist(), headers)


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
        comma = b"" if value[:end].rstrip(_SPACE).endswith(b"{") else b","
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
    try:
        (document,) = parse(value)
    except (UnreadableError, ValueError):
        return False
    is_object = type(document) is dict and value.rstrip(_SPACE).endswith(b"}")
    return is_object and "counts" not in document


def _address(data: bytes | msgspec.Raw) -> int:
    return np.frombuffer(data, np.uint8).ctypes.data
