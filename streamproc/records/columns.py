"""A run of Kafka records as columns, which the compiled loops read with no object per record."""

from collections.abc import Iterable, Iterator
from typing import Any, overload

import msgspec
import numpy as np
from numpy.typing import NDArray

from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.checked import jit
from estimators.sketch.tokens import Tokens
from streamproc.records.varints import read_varint, span, varint

OFFSET, TIMESTAMP, KEY_START, KEY_STOP, VALUE_START, VALUE_STOP, FLAGS = COLUMNS = range(7)
NULL_KEY, NULL_VALUE, HAS_HEADERS, APPEND_TIME = 1, 2, 4, 8

Headers = list[tuple[str, bytes | None]]
Topic = str | list[str] | None
"""Where some records were read: one topic, or one for each record, or none for a file's."""


class ConsumedRecord(msgspec.Struct, gc=False):
    """One record, as an extractor gets it."""

    offset: int
    timestamp: int | None
    """Milliseconds since 1970."""
    timestamp_type: int
    """0 if the producer set the timestamp, and 1 if the broker did."""
    key: bytes | None
    value: bytes | None
    headers: Headers
    checksum: None = None


class Records:
    """Records of one partition, in the order of their offsets.

    `table` has a row for each of COLUMNS. Keys and values are spans of `data`, as in `Tokens`,
    and a record's headers follow its value there in Kafka's own encoding.

    >>> records = Records.of([ConsumedRecord(n, 0, 0, None, b"v%d" % n, []) for n in (3, 5, 6)])
    >>> records.since(4).values.tolist(), records[0].key
    ([b'v5', b'v6'], None)
    """

    def __init__(self, data: Bytes, table: Integers, objects: list[Any] | None = None) -> None:
        self._data, self._table, self._objects = data, table, objects

    @classmethod
    def of(cls, records: "Records | Iterable[Any]") -> "Records":
        """From objects with `key` and `value`, and any of `offset`, `timestamp` and `headers`."""
        if isinstance(records, Records):
            return records
        objects = list(records)
        keys = [getattr(record, "key", None) for record in objects]
        values = [getattr(record, "value", None) for record in objects]
        texts = Tokens.of([text or b"" for text in keys + values])
        table = np.empty((len(COLUMNS), len(objects)), np.int64)
        table[OFFSET] = [getattr(record, "offset", i) for i, record in enumerate(objects)]
        table[TIMESTAMP] = [getattr(record, "timestamp", None) or 0 for record in objects]
        table[KEY_START], table[VALUE_START] = np.split(texts.starts, 2)
        table[KEY_STOP], table[VALUE_STOP] = np.split(texts.stops, 2)
        table[FLAGS] = [HAS_HEADERS * bool(getattr(record, "headers", 0)) for record in objects]
        return cls(texts.data, table, objects)

    def __len__(self) -> int:
        return int(self._table.shape[1])

    @property
    def offsets(self) -> Integers:
        return self._column(OFFSET)

    @property
    def timestamps(self) -> Integers:
        """Milliseconds since 1970; 0 or less for a record that has none."""
        return self._column(TIMESTAMP)

    @property
    def keys(self) -> Tokens:
        """A null key is empty here. The byte after a span is arbitrary."""
        return Tokens(self._data, self._column(KEY_START), self._column(KEY_STOP))

    @property
    def values(self) -> Tokens:
        """A null value is empty here. The byte after a span is arbitrary."""
        return Tokens(self._data, self._column(VALUE_START), self._column(VALUE_STOP))

    @property
    def sizes(self) -> Integers:
        """The bytes of each key and value together."""
        table = self._table
        sizes: Integers = (
            table[KEY_STOP] - table[KEY_START] + table[VALUE_STOP] - table[VALUE_START]
        )
        return sizes - 2

    @property
    def extent(self) -> int:
        """At least the sum of `sizes`, found without a pass over the records."""
        return int(self._table[VALUE_STOP, -1] - self._table[KEY_START, 0]) if len(self) else 0

    def as_bytes(self) -> tuple[list[bytes | None], list[bytes | None]]:
        """The keys and the values, with None for a null."""
        if self._objects is not None:
            return [r.key for r in self._objects], [r.value for r in self._objects]
        keys, values = (
            list[bytes | None](self.keys.tolist()),
            list[bytes | None](self.values.tolist()),
        )
        for texts, null in (keys, NULL_KEY), (values, NULL_VALUE):
            for index in np.flatnonzero(self._table[FLAGS] & null).tolist():
                texts[index] = None
        return keys, values

    def with_any_header(self) -> Integers:
        """The indices of the records that have any header."""
        return np.flatnonzero(self._table[FLAGS] & HAS_HEADERS)

    def with_header(self, name: str) -> Integers:
        """The indices of the records that have a header of this name."""
        return self.header(name)[0]

    def header(self, name: str) -> tuple[Integers, Tokens]:
        """The records that have a header of this name, and the value of each one's last."""
        some = self.with_any_header()
        if self._objects is not None:
            headers = {i: dict(self[i].headers) for i in some.tolist()}
            values = {i: its[name] or b"" for i, its in headers.items() if name in its}
            return np.array([*values], np.int64), Tokens.of([*values.values()])
        spans, wanted = np.zeros((2, len(some)), np.int64), np.frombuffer(name.encode(), np.uint8)
        _find_header(self._data, self._table[VALUE_STOP][some], wanted, spans)
        found = spans[1] > 0
        return some[found], Tokens(self._data, spans[0, found], spans[1, found])

    def since(self, offset: int) -> "Records":
        """Those from `offset` on. Nothing is copied."""
        return self[int(np.searchsorted(self.offsets, offset)) :]

    def take(self, chosen: Integers | NDArray[np.bool_]) -> "Records":
        """The records that a mask or an array of indices picks."""
        indices = np.arange(len(self))[chosen]
        objects = self._objects and [self._objects[i] for i in indices.tolist()]
        return Records(self._data, self._table.take(indices, axis=1), objects)

    @overload
    def __getitem__(self, index: int) -> Any: ...

    @overload
    def __getitem__(self, index: slice) -> "Records": ...

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return Records(
                self._data, self._table[:, index], self._objects and self._objects[index]
            )
        if self._objects is not None:
            return self._objects[index]
        return next(_as_objects(self._data.data, [self._table[:, index].tolist()]))

    def __iter__(self) -> Iterator[Any]:
        if self._objects is not None:
            return iter(self._objects)
        return _as_objects(self._data.data, zip(*self._table.tolist(), strict=True))

    def _column(self, row: int) -> Integers:
        return np.ascontiguousarray(self._table[row])


def _as_objects(data: memoryview, rows: Iterable[Iterable[int]]) -> Iterator[ConsumedRecord]:
    for offset, timestamp, key, key_stop, value, value_stop, flags in rows:
        yield ConsumedRecord(
            offset,
            None if timestamp == -1 else timestamp,
            1 if flags & APPEND_TIME else 0,
            None if flags & NULL_KEY else data[key : key_stop - 1].tobytes(),
            None if flags & NULL_VALUE else data[value : value_stop - 1].tobytes(),
            _headers(data, value_stop - 1) if flags & HAS_HEADERS else [],
        )


def _headers(data: memoryview, at: int) -> Headers:
    """The decoder has checked their lengths. A name that is not UTF-8 is read as Java reads it."""
    headers: Headers = []
    count, at = read_varint(data, at)
    for _ in range(count):
        length, at = read_varint(data, at)
        name = str(data[at : at + length], "utf-8", "replace")
        length, at = read_varint(data, at + length)
        headers.append((name, None if length < 0 else data[at : at + length].tobytes()))
        at += max(length, 0)
    return headers


@jit
def _find_header(data: Bytes, value_stops: Integers, name: Bytes, spans: Integers) -> None:
    for record in range(len(value_stops)):
        count, at = varint(data, value_stops[record] - 1, len(data))
        for _ in range(count):
            start, end, _ = span(data, at, len(data))
            value, at, _ = span(data, end, len(data))
            if end - start == len(name):
                same = 0
                while same < len(name) and data[start + same] == name[same]:
                    same += 1
                if same == len(name):
                    spans[0, record], spans[1, record] = value, at + 1
