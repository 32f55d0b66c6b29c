"""JSON Lines and indented JSON, read by the same rules as JSON records from Kafka."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

from streamproc.errors import InputError
from streamproc.files.lines import Refuse
from streamproc.records.fields import JsonFields
from streamproc.records.problems import UnreadableError

Lines = Iterable[tuple[int, str]]

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"')


class Document(NamedTuple):
    line: int
    data: bytes
    texts: list[bytes]
    """What its field holds."""
    weight: int


def read_lines(
    name: str, lines: Lines, field: str | None, count_field: str | None, refuse: Refuse
) -> Iterator[Document]:
    """Yield the lines that have these fields, and refuse the others."""
    fields, any_read = JsonFields(field, count_field), False
    for number, line in _documents(name, lines):
        data = line.encode()
        try:
            texts, weight = fields.read(data)
        except UnreadableError as error:
            if not any_read:
                _require_field(name, line, field)
            refuse(number, _reason(error))
        else:
            any_read = True
            yield Document(number, data, texts, weight)


def _documents(name: str, lines: Lines) -> Lines:
    """The first line tells whether documents take a line each, or several."""
    rest = ((number, line) for number, line in lines if not line.startswith("```"))
    if (first := next(rest, None)) is None:
        return ()
    if first[1] == "[":
        return _joined(rest)
    if first[1].startswith("[{") and _opens(first[1]) > 0:
        raise InputError(
            f"{name} is one JSON array over many lines; pipe it in through jq -c '.[]'"
        )
    whole = chain([first], rest)
    return _joined(whole) if first[1] == "{" else whole


def _joined(lines: Lines) -> Lines:
    """Each indented document, or item of an array, as one line."""
    parts: list[tuple[int, str]] = []
    depth = 0
    for number, line in lines:
        if not parts and line in ("[", "]"):
            continue
        parts.append((number, line))
        if (depth := depth + _opens(line)) <= 0:
            yield parts[0][0], " ".join(text for _, text in parts).removesuffix(",")
            parts, depth = [], 0
    if parts:
        yield parts[0][0], " ".join(text for _, text in parts)


def _opens(line: str) -> int:
    """How many more brackets a line opens than it closes. No JSON string spans lines."""
    bare = _STRING.sub("", line)
    return bare.count("[") + bare.count("{") - bare.count("]") - bare.count("}")


def _require_field(name: str, line: str, field: str | None) -> None:
    """Stop at once where every line would be refused for the same reason."""
    paths = []
    with suppress(ValueError, RecursionError):
        paths = _field_paths(json.loads(line))
    if paths and field is None:
        raise InputError(
            f"{name} is JSON, with the fields {', '.join(paths[:12])}. "
            "Choose a field with --field, or count whole lines with --format text"
        )


def _reason(error: UnreadableError) -> str:
    # The remedy after the semicolon speaks of a sketch's settings, not of a file.
    return str(error).partition("; for plain text")[0].replace("the record", "it")


def _field_paths(document: Any, depth: int = 3) -> list[str]:
    """The fields that a user might have meant."""
    if isinstance(document, list) and document:
        document = document[0]
    if not isinstance(document, dict) or not depth:
        return []
    return [
        path
        for key, value in document.items()
        for path in [f"{key}.{inner}" for inner in _field_paths(value, depth - 1)] or [key]
    ]
