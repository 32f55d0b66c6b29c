"""Selects from records that have fields: those of JSON, of a log line, and of Kafka itself.

Python takes some tens of times as long as the compiled loops. It reads a record that is unreadable
or holds several documents, a path through a list or into JSON in a string, and a line with an
escape in a field. It also decides a `where` that tests a list, a time of day or a number of over 15
digits, calls `strip`, or uses `lower`, `upper` or `len` on text beyond ASCII.
"""

import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from estimators.compiled.arrays import Integers
from estimators.sketch.tokens import Tokens
from streamproc.records.columns import Records, Topic
from streamproc.records.documents import Selector, parse
from streamproc.records.documents.paths import follow
from streamproc.records.documents.selector import Selected, missing_field
from streamproc.records.documents.values import MISSING, flattened
from streamproc.records.normalizing import all_normalized
from streamproc.records.notes import Note
from streamproc.records.parsers import parser_of
from streamproc.records.problems import UnreadableError, shown
from streamproc.records.registry.values import text_of
from streamproc.records.scanning import ColumnSelector, texts
from streamproc.records.scanning.columns import Column, Columns, Mask, NotInColumnsError, flat
from streamproc.records.scanning.scalars import NULL, STRING
from streamproc.records.scanning.scanner import Scanner
from streamproc.records.selection import Event, Selection
from streamproc.settings import SketchSettings
from streamproc.settings.sketch import is_kafka_path

FEW_RECORDS = 50_000
"""Python reads so many in under a second. The JSON loops take longer than that to compile."""


class Fields(Protocol):
    """Finds the fields in a record's text, in two ways that must agree."""

    def columns(self, records: Tokens, /) -> tuple[Columns, Mask]:
        """A column for each path, and the records that `documents` must read instead."""

    def documents(self, data: bytes, /) -> list[Any]:
        """The documents of one record. Raises UnreadableError."""


class JsonFields:
    def __init__(self, paths: Sequence[str | None]) -> None:
        self.columns, self.documents = Scanner(paths).scan, parse


class NoFields:
    """Plain text, for a sketch whose paths all name parts of the Kafka record."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._paths = paths

    def columns(self, records: Tokens) -> tuple[Columns, Mask]:
        needs_fallback = texts.not_utf8(records) | (records.stops - records.starts == 1)
        whole = Column(np.full(len(records), STRING, np.uint8), records)
        return flat(self._paths, lambda _: None, needs_fallback) | {None: whole}, needs_fallback

    def documents(self, data: bytes) -> list[Any]:
        return [data.decode(errors="surrogateescape")] if data else []


class LineFields:
    """The fields that `parse` finds in the record's text, or in its `parse_field`."""

    def __init__(self, settings: SketchSettings, paths: Sequence[str]) -> None:
        self._parser, self._path = parser_of(settings, paths), settings.parse_field
        self._outer = JsonFields([*paths, self._path]) if self._path else None
        self._is_coloured = "ansi" in settings.normalize

    def columns(self, records: Tokens) -> tuple[Columns, Mask]:
        if self._outer is None:
            return self._parser.columns(self._plain(records))
        outer, needs_fallback = self._outer.columns(records)
        kinds, lines = outer[self._path]
        own, misfits = self._parser.columns(self._plain(lines))
        columns = {path: column.otherwise(outer[path]) for path, column in own.items()}
        return columns, needs_fallback | misfits | (kinds != STRING)

    def documents(self, data: bytes) -> list[Any]:
        if self._path is None:
            return self._of_line(data)
        documents = []
        for outer in (one for parsed in parse(data) for one in flattened(parsed)):
            if (value := follow(outer, self._path)) is MISSING or type(outer) is not dict:
                raise missing_field(outer, self._path)
            for line in flattened(value):
                if line is not None and type(line) is not str:
                    message = f"the field {self._path!r} holds {shown(line)}, and no line of text"
                    raise UnreadableError("InvalidField", f"{message}; check parse_field")
                own = self._of_line((line or "").encode(errors="surrogateescape"))
                documents += [outer | fields for fields in own]
        return documents

    def _of_line(self, line: bytes) -> list[Any]:
        if self._is_coloured and b"\x1b" in line:
            (line,) = self._plain(Tokens.of([line])).tolist()
        return self._parser.documents(line)

    def _plain(self, lines: Tokens) -> Tokens:
        return all_normalized(lines, ["ansi"]) if self._is_coloured else lines


class FieldSelector:
    """Reads ordinary records in columns and the others one by one, with the same result."""

    def __init__(self, rules: Selector, fields: Fields, few: bool = False) -> None:
        """With `few`, Python reads the first FEW_RECORDS, which spares a compilation."""
        self.rules, self._fields = rules, fields
        self._kafka_paths = list(filter(is_kafka_path, rules.paths))
        self._left_to_python = FEW_RECORDS if few else 0

    def select(self, source: Tokens, records: Records, topic: Topic) -> Selection:
        """`source` has the text of each of the `records`."""
        self._left_to_python -= len(source)
        if self._left_to_python >= 0 or self._in_columns is None:
            return self.select_each(np.arange(len(source)), source, records, topic)
        columns, needs_fallback = self._columns(source, records, topic)
        usual = self._in_columns.select(source, columns, needs_fallback)
        if not len(others := np.flatnonzero(needs_fallback & (source.stops - source.starts > 1))):
            return usual
        rest = self.select_each(others, source, records, topic)
        return replace(
            usual.with_rows(rest) if len(rest.owners) else usual,
            problems=rest.problems,
            filtered=usual.filtered + rest.filtered,
            notes=dict(Counter(usual.notes) + Counter(rest.notes)),
        )

    def select_one(self, data: bytes) -> Selected:
        """Of a text that is no Kafka record yet. Raises UnreadableError."""
        kafka = _kafka_fields(None, None) if self._kafka_paths else None
        return self.rules.select(data, self._fields.documents, kafka)

    def select_each(
        self, indices: Integers, source: Tokens, records: Records, topic: Topic
    ) -> Selection:
        """Of the records at `indices`, in plain Python."""
        owners: list[int] = []
        events: list[Event] = []
        problems, filtered, notes = {}, 0, Counter[Note]()
        for index, data in zip(indices.tolist(), source.take(indices).tolist(), strict=True):
            own_topic = topic[index] if isinstance(topic, list) else topic
            kafka = _kafka_fields(records[index], own_topic) if self._kafka_paths else None
            try:
                found = self.rules.select(data, self._fields.documents, kafka)
            except UnreadableError as problem:
                problems[index] = problem.with_traceback(None)
                continue
            if found.events:
                owners += [index] * len(found.events)
                events += found.events
                notes[Note.NO_FIELD] += found.lacks_field
            elif found.filtered:
                filtered += 1
                notes[Note.NO_WHERE_FIELD] += found.lacks_paths
        selection = Selection.of(owners, events, self.rules.group_by, self.rules.time_field)
        return replace(selection, problems=problems, filtered=filtered, notes=notes)

    @functools.cached_property
    def _in_columns(self) -> ColumnSelector | None:
        """None where the settings leave every record to Python."""
        nothing = Tokens.of([])
        try:
            selector = ColumnSelector(self.rules)
            selector.select(nothing, *self._columns(nothing, Records.of([]), None))
        except NotInColumnsError:
            return None
        return selector

    def _columns(self, source: Tokens, records: Records, topic: Topic) -> tuple[Columns, Mask]:
        columns, needs_fallback = self._fields.columns(source)
        if "$headers" in self._kafka_paths:
            raise NotInColumnsError
        find = functools.partial(_kafka_column, records, topic)
        for path, column in flat(self._kafka_paths, find, needs_fallback).items():
            needs_fallback |= texts.not_utf8(column.texts)
            columns[path] = columns[path].otherwise(column)
        return columns, needs_fallback


def _kafka_fields(record: Any, topic: str | None) -> dict[str, Any]:
    key, headers = getattr(record, "key", None), getattr(record, "headers", None) or ()
    return {
        "$key": text_of(key) if key else None,
        "$topic": topic,
        "$headers": {name: text_of(value or b"") for name, value in headers},
    }


def _kafka_column(records: Records, topic: Topic, path: str) -> Column | None:
    count = len(records)
    if path == "$key":
        keys = records.keys
        return Column(np.where(keys.stops - keys.starts > 1, STRING, NULL).astype(np.uint8), keys)
    if path == "$topic" and isinstance(topic, list):
        return Column(np.full(count, STRING, np.uint8), Tokens.of(topic))
    if path == "$topic" and not isinstance(topic, list):
        names = Tokens.of([topic or ""]).take(np.zeros(count, np.int64))
        return Column(np.full(count, STRING if topic else NULL, np.uint8), names)
    if path.startswith("$headers."):
        return Column.of(count, *records.header(path.removeprefix("$headers.")))
    return None
