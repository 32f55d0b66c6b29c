"""The documents and rows of a file, read by the same rules as JSON records from Kafka."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from streamproc.errors import InputError
from streamproc.records.documents import parse
from streamproc.records.documents.paths import follow
from streamproc.records.formats import JsonFormat
from streamproc.records.problems import UnreadableError
from streamproc.records.selection import Event
from streamproc.settings import SketchSettings
from streamproc.settings.sketch import is_kafka_path
from streamproc.unpacking.source import FilePath, Source


class DocumentReader(Protocol):
    """What is needed here of `Reader`, which is built on this module."""

    @property
    def chosen(self) -> Sequence[str]: ...

    def documents(
        self,
        source: Source,
        fields: Sequence[str],
        paths: Sequence[str],
        others: bool = False,
        numeric: Sequence[str] = (),
    ) -> Iterator[tuple[int, bytes]]: ...

    def refuse(self, path: FilePath, line: int | None, reason: str, /) -> None: ...


class Document(NamedTuple):
    line: int
    data: bytes
    events: list[Event]


def documents_for(
    reader: DocumentReader, source: Source, sketch: SketchSettings, others: bool
) -> Iterator[tuple[int, bytes]]:
    """Yield the line and the JSON of each document or row, with what the sketch reads of it."""
    if sketch.parse_field:  # which of the paths are the line's own is not known yet
        return reader.documents(source, [sketch.parse_field], [sketch.parse_field], True)
    rules = JsonFormat(sketch).rules
    paths = [path for path in rules.paths if not is_kafka_path(path) or path in sketch.fields]
    numeric = [path for path in rules.numeric_paths if path != sketch.group_by]
    return reader.documents(source, sketch.fields, paths, others, numeric)


def readable(
    reader: DocumentReader, source: Source, sketch: SketchSettings, others: bool = False
) -> Iterator[Document]:
    """Yield the documents that the sketch can read, and refuse the rest."""
    selector, is_first = JsonFormat(sketch).selector, True
    more = sketch.where or sketch.count_field or sketch.group_by or sketch.time_field
    only = sketch.fields[0] if len(sketch.fields) == 1 and not (more or sketch.parse) else None
    for line, data in documents_for(reader, source, sketch, others):
        try:
            events = (only and _plain_text(data, only)) or selector.select_one(data).events
        except UnreadableError as error:
            if is_first and not (sketch.fields or sketch.parse):
                require_field(source.name, data)
            reader.refuse(source.name, line, reason(str(error)))
        else:
            is_first = False
            yield Document(line, data, events)


def _plain_text(data: bytes, path: str) -> list[Event] | None:
    """What the selector would find in the usual document, in half its time."""
    documents = parse(data)
    value: Any = follow(documents[0], path) if len(documents) == 1 else None
    is_plain = type(value) is str and value and value.isprintable()
    return [Event([value.encode()], [1])] if is_plain else None


def texts_of(
    reader: DocumentReader, source: Source, time_field: str | None = None
) -> Iterator[tuple[int, bytes, bytes]]:
    """Yield the line, each text of the chosen columns or fields, and its time as it is spelled."""
    sketch = SketchSettings(format="json", field=[*reader.chosen] or None, time_field=time_field)
    for document in readable(reader, source, sketch):
        for event in document.events:
            for text in event.texts:
                yield document.line, text, event.time


def require_field(name: str, data: bytes) -> None:
    """Stop at once where every document would be refused for want of a field."""
    paths = []
    with suppress(UnreadableError):
        paths = _field_paths(parse(data)[:1])
    if paths:
        raise InputError(
            f"{name} is JSON, with the fields {', '.join(paths[:12])}. "
            "Choose a field with --field, or count whole lines with --format text"
        )


def reason(message: str) -> str:
    """Why a record is unreadable, without the remedies that speak of producers and formats."""
    for remedy in ("; for plain text", "; have the producer", ", or have the producer"):
        message = message.partition(remedy)[0]
    return (
        message.replace("the record's", "its")
        .replace("the record", "it")
        .replace("the line stops", "it stops")
    )


def _field_paths(document: Any, depth: int = 3) -> list[str]:
    """The fields that a user might have meant."""
    while isinstance(document, list) and document:
        document = document[0]
    if not isinstance(document, dict) or not depth:
        return []
    return [
        path
        for key, value in document.items()
        for path in [f"{key}.{inner}" for inner in _field_paths(value, depth - 1)] or [key]
    ]
