"""Files as the records that a sketch expects, for sending them or for counting them here."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

from streamproc.files.lines import Cutter
from streamproc.files.reader import Reader
from streamproc.settings import SketchSettings
from streamproc.sources.source import FilePath

_DOCUMENT_BYTES = 900_000
"""A longer line of JSON would not fit in a record under Kafka's default limit."""


def records_for(sketch: SketchSettings, reader: Reader, path: FilePath) -> Iterator[bytes]:
    """For a JSON sketch, JSON Lines pass as they are, and any other text is wrapped in JSON."""
    if sketch.format != "json":
        return reader.records(path, sketch.tokenizer, sketch.ngrams)
    another_part = reader.column or reader.field not in (None, sketch.field)
    if reader.format_of(path, "jsonl") == "jsonl" and not another_part:
        return _documents(sketch, reader, path)
    texts = reader.records(path, sketch.tokenizer, sketch.ngrams)
    return (_wrapped(sketch, text, 1) for text in texts)


def _documents(sketch: SketchSettings, reader: Reader, path: FilePath) -> Iterator[bytes]:
    cutter = Cutter(sketch.tokenizer, sketch.ngrams, partial(reader.refuse, path))
    for document in reader.documents(path, sketch.field, sketch.count_field):
        if len(document.data) <= _DOCUMENT_BYTES:
            yield document.data
            continue
        for text in document.texts:
            for piece in cutter.record(text, document.line):
                yield _wrapped(sketch, piece, document.weight)


def _wrapped(sketch: SketchSettings, text: bytes, weight: int) -> bytes:
    document: Any = text.decode()
    if sketch.field:
        document = {sketch.field: document}
        if sketch.count_field:
            document[sketch.count_field] = weight
    return json.dumps(document, ensure_ascii=False).encode()
