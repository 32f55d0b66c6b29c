"""The record formats. Each turns a fetch into a selection."""

import functools
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import assert_never

import msgspec

from estimators.sketch.tokens import Tokens
from streamproc.errors import SettingsError
from streamproc.records import plain
from streamproc.records.columns import Records
from streamproc.records.documents import Selector
from streamproc.records.extractor import extract
from streamproc.records.notes import Note
from streamproc.records.problems import UnreadableError
from streamproc.records.registry import SchemaRegistry, frames_of
from streamproc.records.scanning import ColumnSelector
from streamproc.records.selection import Event, Selection
from streamproc.settings import SketchSettings

Format = Callable[[Records], Selection]

FEW_RECORDS = 50_000
"""Python reads so many in under a second. The JSON loops take longer than that to compile."""


def format_of(settings: SketchSettings, registry: SchemaRegistry | None, few: bool) -> Format:
    """What reads the records of a sketch."""
    if settings.extractor and not Selector(settings).paths:
        return _extracting(settings, None)
    select = _decoding(settings, registry, few)
    return _extracting(settings, select) if settings.extractor else select


def _decoding(settings: SketchSettings, registry: SchemaRegistry | None, few: bool) -> Format:
    match settings.format:
        case "text":
            return _of_source(settings, plain.select_text)
        case "json":
            return _of_source(settings, JsonFormat(settings, few).select)
        case "int32":
            return _of_source(settings, lambda source: plain.select_numbers(source, 4))
        case "int64":
            return _of_source(settings, lambda source: plain.select_numbers(source, 8))
        case "registry":
            return _through_registry(settings, registry, JsonFormat(settings, few))
        case _:
            assert_never(settings.format)


class JsonFormat:
    """Reads ordinary JSON records in columns and odd ones one by one, with the same result."""

    def __init__(self, settings: SketchSettings, few: bool = False) -> None:
        self.rules = Selector(settings)
        self._left_to_python = FEW_RECORDS if few else 0

    @functools.cached_property
    def _columns(self) -> ColumnSelector | None:
        return ColumnSelector.of(self.rules)

    def select(self, records: Tokens) -> Selection:
        self._left_to_python -= len(records)
        if self._left_to_python >= 0 or self._columns is None:
            return self.select_each(enumerate(records.tolist()))
        usual, odd = self._columns.select(records)
        if not len(odd):
            return usual
        rest = self.select_each(zip(odd.tolist(), records.take(odd).tolist(), strict=True))
        return replace(
            usual.with_rows(rest) if len(rest.owners) else usual,
            problems=rest.problems,
            filtered=usual.filtered + rest.filtered,
            notes=dict(Counter(usual.notes) + Counter(rest.notes)),
        )

    def select_each(self, records: Iterable[tuple[int, bytes]]) -> Selection:
        """Of records with their indices, in plain Python."""
        owners: list[int] = []
        events: list[Event] = []
        problems, filtered, lacking = {}, 0, 0
        for index, record in records:
            try:
                found = self.rules.select(record)
            except UnreadableError as problem:
                problems[index] = problem.with_traceback(None)
                continue
            if found.events:
                owners += [index] * len(found.events)
                events += found.events
            elif found.filtered:
                filtered, lacking = filtered + 1, lacking + found.lacks_paths
        selection = Selection.of(owners, events, self.rules.group_by, self.rules.time_field)
        notes = {Note.NO_WHERE_FIELD: lacking}
        return replace(selection, problems=problems, filtered=filtered, notes=notes)


def _source(settings: SketchSettings, records: Records) -> Tokens:
    return records.keys if settings.source == "key" else records.values


def _of_source(settings: SketchSettings, select: Callable[[Tokens], Selection]) -> Format:
    def read(records: Records) -> Selection:
        source = _source(settings, records)
        if settings.encoding == "utf-8":
            return select(source)
        source, problems = plain.as_utf8(source, settings.encoding, settings.has_documents)
        selection = select(source)
        if settings.has_documents:  # there, a wrong byte matters only in a field that is read
            refused = {
                i for i, problem in selection.problems.items() if problem.kind == "InvalidUtf8"
            }
            problems = {i: problem for i, problem in problems.items() if i in refused}
        return _refusing(selection, problems)

    return read


def _through_registry(
    settings: SketchSettings, registry: SchemaRegistry | None, json: JsonFormat
) -> Format:
    """A decoded document is written as JSON, which costs less than selecting from it in Python."""
    if registry is None:
        raise SettingsError('format = "registry" needs the URL of one; set schema_registry')
    decode = registry.decoder(None if None in json.rules.fields else json.rules.paths)

    def read(records: Records) -> Selection:
        texts, problems = [], {}
        for index, frame in enumerate(frames_of(records, settings.source == "key")):
            try:
                document = decode(frame) if frame else b""
                texts.append(document if type(document) is bytes else msgspec.json.encode(document))
            except UnreadableError as problem:
                problems[index] = problem.with_traceback(None)
                texts.append(b"")
        return _refusing(json.select(Tokens.of(texts)), problems)

    return read


def _extracting(settings: SketchSettings, select: Format | None) -> Format:
    """`select` decides which records count, and gives their groups and times."""
    extractor, rules = settings.extractor, Selector(settings)
    assert extractor is not None

    def read(records: Records) -> Selection:
        source = _source(settings, records)
        filled = (source.stops - source.starts > 1).nonzero()[0]
        chosen = select(records) if select else Selection(filled, source.take(filled))
        blanks = [b""] * len(chosen.owners)
        groups, times = (blanks if c is None else c.tolist() for c in (chosen.groups, chosen.times))
        owners, events, problems = [], [], dict(chosen.problems)
        rows = zip(chosen.owners.tolist(), records.take(chosen.owners), groups, times, strict=True)
        last = -1
        for index, record, group, time in rows:
            if index == last:  # it holds several documents, and the first speaks for it
                continue
            last = index
            try:
                texts, weights = extract(extractor, record, rules.scale)
            except UnreadableError as problem:
                problems[index] = problem.with_traceback(None)
                continue
            if texts:
                owners.append(index)
                events.append(Event(texts, weights, group, time))
        selection = Selection.of(owners, events, rules.group_by, rules.time_field)
        return replace(selection, problems=problems, filtered=chosen.filtered, notes=chosen.notes)

    return read


def _refusing(selection: Selection, problems: dict[int, UnreadableError]) -> Selection:
    return replace(selection, problems=selection.problems | problems) if problems else selection
