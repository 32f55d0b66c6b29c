"""Files as the records that a sketch expects, for sending them or for counting them here.

A JSON sketch gets each document as it is, and each row as an object of its cells. With `--column`,
another `--field` or `--format text`, it gets that text alone, in a document with a count of 1. A
sketch that has `where`, `group_by`, `time_field` or several fields takes only whole documents and
rows. Under `--time-field`, a row without a readable time is left out.
"""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from streamproc.errors import InputError, SettingsError
from streamproc.files.documents import Document, readable, reason, texts_of
from streamproc.files.lines import MAX_DOCUMENT_BYTES, UNCUT, Cutter
from streamproc.files.reader import Reader
from streamproc.files.tables import loosely
from streamproc.records.formats import FORMATS
from streamproc.records.notes import NO_TIME
from streamproc.records.problems import UnreadableError, shown
from streamproc.records.times import to_ms
from streamproc.settings import SketchSettings
from streamproc.unpacking.source import FilePath, Source

_TOO_LONG = f"it is longer than a record's {MAX_DOCUMENT_BYTES:,} bytes"


class Located(NamedTuple):
    """A record, and where in its file it came from."""

    data: bytes
    line: int | None = None
    time: bytes = b""
    """As the file spells it."""


class Feed:
    """Makes the records of one sketch. `time_field` is where the files hold each record's time."""

    def __init__(
        self, sketch: SketchSettings, reader: Reader, time_field: str | None = None
    ) -> None:
        if sketch.time_field and time_field not in (None, sketch.time_field):
            raise SettingsError(
                f"the sketch takes its times from {sketch.time_field!r}; leave out --time-field"
            )
        self._sketch, self._reader, self._format = sketch, reader, FORMATS[sketch.format](sketch)
        self._time_field = None if sketch.time_field else time_field
        # Whether anything but one field and its weight decides what is counted.
        self._selects = bool(sketch.where or sketch.group_by or sketch.time_field)
        self._selects |= len(sketch.fields) > 1 or bool(sketch.parse)
        spans = (
            sketch.once_per_record or sketch.pattern or (sketch.stop_words and sketch.ngrams > 1)
        )
        self._cutting = (
            UNCUT if spans or "ansi" in sketch.normalize else sketch.tokenizer,
            sketch.ngrams,
        )

    def records(self, path: FilePath) -> Iterator[tuple[bytes, int | None]]:
        """Yield each record as it is to be sent, with its time in milliseconds if that is asked."""
        return self._reader.each(path, self._encoded)

    def passes_documents(self, source: Source) -> bool:
        """Whether the sketch gets the documents or rows whole, and not texts out of them."""
        sketch, reader = self._sketch, self._reader
        if not self._format.is_json:
            return False
        kind = reader.format_of(source, "jsonl")
        is_own = [*map(loosely, reader.chosen)] in ([], [*map(loosely, sketch.fields)])
        if self._selects and (kind == "text" or not is_own):
            raise SettingsError(
                "the sketch reads several fields of each record, so it takes whole JSON documents "
                "or rows; leave out --column, --field and --format text"
            )
        if self._selects or reader.whole_rows:
            return True
        if kind == "jsonl":
            return not reader.column and reader.chosen in ((), sketch.fields)
        return kind != "text" and not reader.chosen and bool(sketch.fields)

    @property
    def passes_lines(self) -> bool:
        """Whether the sketch finds the fields in each line itself."""
        return bool(self._sketch.parse) and not self._format.is_json

    def lines(self, source: Source) -> Iterator[tuple[int, bytes]]:
        """Yield the number and the text of each line that is not blank."""
        if self._reader.chosen not in ((), self._sketch.fields):
            raise SettingsError(
                "the sketch finds its fields by parse, so it takes whole lines; "
                "leave out --column and --field"
            )
        for number, line in enumerate(self._reader.lines(source), 1):
            if len(data := line[:-1].encode()) > MAX_DOCUMENT_BYTES:
                self._reader.refuse(source.name, number, _TOO_LONG)
            elif data.strip():
                yield number, data

    def texts(self, source: Source) -> Iterator[bytes]:
        """The lines, cells or fields of a file, each as a record in UTF-8."""
        texts = self._reader.texts(source, *self._cutting)
        return map(self._wrapped, texts) if self._format.is_json else texts

    def _pieces(self, document: Document, source: Source) -> Iterator[Located]:
        """A document that is too large for a record, as several that count the same."""
        refuse = self._reader.refuser(source)
        if self._selects or self._sketch.extractor:
            refuse(document.line, _TOO_LONG)
            return
        cutter = Cutter(*self._cutting, refuse)
        for event in document.events:
            for text, weight in zip(event.texts, event.weights, strict=True):
                for piece in cutter.record(text, document.line):
                    yield Located(self._wrapped(piece, weight), document.line, event.time)

    def _encoded(self, source: Source) -> Iterator[tuple[bytes, int | None]]:
        for entry in self._entries(source):
            try:
                data = self._format.encode(entry.data)
                time = self._time_of(entry) if self._time_field else None
            except InputError as error:
                self._reader.refuse(source.name, entry.line, str(error))
            else:
                yield data, time

    def _entries(self, source: Source) -> Iterator[Located]:
        if self.passes_lines:
            return self._checked_lines(source)
        if self.passes_documents(source):
            return self._documents(source)
        return self._timed_texts(source) if self._time_field else map(Located, self.texts(source))

    def _checked_lines(self, source: Source) -> Iterator[Located]:
        """Each is passed on at once, since the file may be a pipe from `tail -f`."""
        sketch = self._sketch
        if self._time_field:  # a line that this sketch leaves out still needs its time
            sketch = sketch.replace(time_field=self._time_field, where=None)
        selector = FORMATS[sketch.format](sketch).selector
        for line, data in self.lines(source):
            try:
                events = selector.select_one(data).events
            except UnreadableError as error:
                self._reader.refuse(source.name, line, reason(str(error)))
                continue
            if events or not self._time_field:
                yield Located(data, line, events[0].time if events else b"")

    def _documents(self, source: Source) -> Iterator[Located]:
        sketch = self._sketch
        if self._time_field:  # a document that this sketch leaves out still needs its time
            sketch = sketch.replace(time_field=self._time_field, where=None)
        for document in readable(self._reader, source, sketch, others=True):
            if len(document.data) > MAX_DOCUMENT_BYTES:
                yield from self._pieces(document, source)
            elif not self._time_field:
                yield Located(document.data, document.line)
            elif len(times := {event.time for event in document.events}) > 1:
                why = "its items have different times; set time_field for the sketch"
                self._reader.refuse(source.name, document.line, why)
            elif times:
                yield Located(document.data, document.line, times.pop())

    def _timed_texts(self, source: Source) -> Iterator[Located]:
        if self._reader.format_of(source) == "text":
            raise SettingsError("--time-field needs JSON or a table; add --field or --column")
        cutter = Cutter(*self._cutting, self._reader.refuser(source))
        for line, text, time in texts_of(self._reader, source, self._time_field):
            for piece in cutter.record(text, line):
                data = self._wrapped(piece) if self._format.is_json else piece
                yield Located(data, line, time)

    def _time_of(self, entry: Located) -> int:
        if not entry.time:
            raise InputError(f"it has no time in {self._time_field!r}")
        if (time := to_ms(text := entry.time.decode(), self._sketch.time_zone)) == NO_TIME:
            raise InputError(
                f"{shown(text)} in {self._time_field!r} is no time; write ISO 8601, such as "
                "2026-03-04T12:00:00Z, or a number since 1970"
            )
        return time

    def _wrapped(self, text: bytes, weight: int = 1) -> bytes:
        sketch = self._sketch
        document: Any = text.decode()
        if sketch.fields:
            document = {sketch.fields[0]: document}
            if sketch.count_field:
                scale = sketch.count_scale  # which the worker applies once more
                document[sketch.count_field] = weight / scale if scale else weight
        return json.dumps(document, ensure_ascii=False).encode()
