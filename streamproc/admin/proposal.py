"""Settings for a sketch, guessed from a sample of its topic's records."""

import csv
import ipaddress
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from statistics import mean
from typing import Any, NamedTuple

from streamproc.kafka.reading import Stored
from streamproc.records.documents import parse
from streamproc.records.notes import NO_TIME
from streamproc.records.parsers import parser_of
from streamproc.records.problems import UnreadableError, shown
from streamproc.records.registry import SchemaRegistry, frames_of
from streamproc.records.registry.frames import id_of, subject_of
from streamproc.records.times import to_ms
from streamproc.settings import Settings, SketchSettings
from streamproc.settings.parsing import MAX_COLUMNS

_DEPTH, _LISTED = 5, 15
_TEXT_NAMES = re.compile(r"q|query|search|term|text|title|message|msg|body|path|url|uri|page|name")
_TIME_NAMES = re.compile(r"(?i:ts|time|timestamp|datetime|date|at|created|iso8601|local|ms)")
_MEMORY = "2MiB"
_PATH = re.compile(r"(?:https?://[^\s/]+)?/\S*")
_NUMBER = re.compile(r"-?[0-9.]+")
_COLUMN = re.compile(r"[A-Za-z_][\w .-]{0,60}")
_IDS = re.compile(r"[0-9a-fA-F-]{16,}")
_UNSPACED = re.compile(r"[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")
_PROSE_WORD = re.compile(r"\W*[^\W\d_]+(?:['’-][^\W\d_]+)*\W*")


class Proposal(NamedTuple):
    settings: dict[str, Any]
    remarks: list[str]
    """What else the user could choose, or still has to."""


def propose(records: Sequence[Stored], topic: str, settings: Settings) -> Proposal:
    proposal = _for_reading(records, topic, settings)
    proposal.settings["memory"] = _MEMORY
    return proposal


def _for_reading(records: Sequence[Stored], topic: str, settings: Settings) -> Proposal:
    by_key = not any(record.value for record in records)
    data = list(filter(None, frames_of(records, by_key)))
    proposal = Proposal({"topics": [topic]} | ({"source": "key"} if by_key and data else {}), [])
    if not data:
        return proposal
    size = len(data[0])
    are_numbers = size in (4, 8) and all(len(one) == size for one in data)
    are_frames = _most(data, lambda one: any(id_of(one)[1:]))
    documents = _decoded(data, parse)
    if _most(data, lambda one: re.match(rb'(?s)(\0.{4})?(\xef\xbb\xbf)?\s*[{\["]', one)) and (
        2 * len(documents) > len(data)
    ):
        proposal.settings["format"] = "json"
    elif (
        are_frames
        and settings.schema_registry
        and (documents := _unframed(data, settings, subject_of(topic, by_key)))
    ):
        proposal.settings["format"] = "registry"
    elif are_numbers and _most(data, lambda one: re.search(rb"[\x00-\x08\xff]", one)):
        proposal.settings["format"] = f"int{8 * size}"
        return proposal
    elif are_frames:
        proposal.settings["format"] = "registry"
        proposal.remarks.append(
            "Give --schema-registry the URL of these records' registry, to see their fields."
        )
        return proposal
    else:
        _for_text(data, proposal)
        return proposal
    _for_documents(_with_lines(documents, proposal), proposal)
    return proposal


def _most(items: Sequence[Any], holds: Callable[[Any], object]) -> bool:
    return 2 * sum(bool(holds(item)) for item in items) > len(items)


def _decoded(data: list[bytes], decode: Callable[[bytes], list[Any]]) -> list[Any]:
    documents = []
    for one in data:
        with suppress(UnreadableError):
            documents += decode(one)
    return documents


def _unframed(data: list[bytes], settings: Settings, subject: str | None) -> list[Any]:
    decode = SchemaRegistry(settings).decoder(None, subject)
    return _decoded(data, lambda one: parse(got) if type(got := decode(one)) is bytes else [got])


def _for_text(data: list[bytes], proposal: Proposal) -> None:
    encoding = "utf-8"
    if _most(data, lambda one: one.startswith((b"\xff\xfe", b"\xfe\xff"))):
        encoding = proposal.settings["encoding"] = "utf-16"
    elif _most(data, lambda one: re.search(rb"[\x00-\x08]", one)):
        proposal.remarks.append("The records are binary, in no known format: write an extractor.")
    elif _most([one for one in data if not one.isascii()], _is_not_utf8):
        encoding = proposal.settings["encoding"] = "cp1252"
        proposal.remarks.append("The text is not UTF-8. Its encoding is a guess.")
    texts = [one.decode(encoding, "replace") for one in data]
    if options := _parsing(texts) or _as_csv(texts):
        proposal.settings.update(options)
        _for_documents(_parsed(texts, options), proposal)
    else:
        proposal.settings["tokenizer"] = _tokenizer(texts, "whitespace")


def _parsing(lines: list[str]) -> dict[str, Any]:
    """The setting `parse`, if most of the lines are in a format of logs."""
    for name in ("combined", "syslog", "logfmt"):
        found = _parsed(lines, {"parse": name})
        if name == "logfmt":  # which takes any word for a key that is true
            found = [one for one in found if len(one) > 1 and _most([*one.values()], _is_text)]
        if 2 * len(found) > len(lines):
            return {"parse": name}
    return {}


def _as_csv(lines: list[str]) -> dict[str, Any]:
    """Prose has commas too, but not as many in each line, and with spaces after them."""
    try:
        rows = [next(csv.reader([line.strip()]), []) for line in lines]
    except csv.Error:
        return {}
    size = max(lengths := [len(row) for row in rows], key=lengths.count)
    is_spaced = _most([cell for row in rows for cell in row[1:]], lambda cell: cell[:1] == " ")
    if not 1 < size <= MAX_COLUMNS or lengths.count(size) < max(0.9 * len(rows), 2) or is_spaced:
        return {}
    header = [cell.strip() for cell in rows[0]]
    is_header = len({*filter(_COLUMN.fullmatch, header)}) == len(header) == size and not any(
        all(map(_COLUMN.fullmatch, row)) for row in rows[1:]
    )
    names = header if is_header else [f"column{number + 1}" for number in range(size)]
    return {"parse": "csv", "columns": names}


def _is_text(value: Any) -> bool:
    return type(value) is str


def _parsed(lines: list[str], options: dict[str, Any]) -> list[Any]:
    parser = parser_of(SketchSettings(**options), [])
    return _decoded([line.encode(errors="replace") for line in lines], parser.documents)


def _with_lines(documents: list[Any], proposal: Proposal) -> list[Any]:
    """If a field holds a log's lines, as a shipper's does, their fields in place of the others."""
    for path, values in _columns(documents).items():
        lines = [value for value in values if type(value) is str and " " in value]
        if path and 2 * len(lines) > len(documents) and (options := _parsing(lines)):
            proposal.settings.update(options, parse_field=path)
            proposal.remarks.append(f"The fields beside {shown(path)} can be named too.")
            return _parsed(lines, options)
    return documents


def _is_address(text: str) -> bool:
    try:
        return bool(ipaddress.ip_address(text.strip()))
    except ValueError:
        return False


def _range_tokenizer(texts: list[str]) -> str | None:
    """Nearly all must fit, as the others would be dead letters."""
    for name, fits in ("address", _is_address), ("path", lambda t: _PATH.fullmatch(t.strip())):
        if sum(bool(fits(text)) for text in texts) >= 0.95 * len(texts):
            return name
    return None


def _is_not_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() != data


def _tokenizer(texts: list[str], otherwise: str) -> str:
    if named := _range_tokenizer(texts):
        return named
    if 10 * sum(bool(_UNSPACED.search(text)) for text in texts) > len(texts):
        return "multilingual"
    words = [word for text in texts for word in text.split()[:200]]
    prose = sum(bool(_PROSE_WORD.fullmatch(word)) for word in words)
    return "words" if len(words) >= 3 * len(texts) and prose > 0.7 * len(words) else otherwise


def _columns(documents: list[Any]) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = defaultdict(list)
    for document in documents:
        for path, value in _leaves(document, "", _DEPTH):
            columns[path].append(value)
    return columns


def _for_documents(documents: list[Any], proposal: Proposal) -> None:
    columns = _columns(documents)
    times = [path for path, values in columns.items() if path and _are_times(path, values)]
    if not (others := [path for path in columns if path not in times] or times):
        proposal.remarks.append("The records hold no string and no number to count.")
        return
    best = max(others, key=lambda path: _promise(path, columns[path], len(documents)))
    if best:
        proposal.settings["field"] = best
    proposal.settings["tokenizer"] = _tokenizer(list(map(str, columns[best])), "none")
    if times:
        proposal.settings["time_field"] = max(times, key=lambda path: len(columns[path]))
    if paths := [path for path in columns if path]:
        proposal.remarks.append("The paths that field, where, group_by and count_field can name:")
        for path in paths[:_LISTED]:
            kind = _range_tokenizer(list(map(str, columns[path])))
            hint = f', for tokenizer = "{kind}"' if kind else ""
            proposal.remarks.append(f"  {path}, such as {shown(columns[path][0])}{hint}")
        if len(paths) > _LISTED:
            proposal.remarks.append(f"  and {len(paths) - _LISTED:,} more")


def _leaves(value: Any, path: str, depth: int) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict) and depth:
        for key, inner in value.items():
            if key.isprintable() and key.strip():
                yield from _leaves(inner, f"{path}.{key}" if path else key, depth - 1)
    elif isinstance(value, list):
        for item in value[:20]:
            yield from _leaves(item, path, depth)
    elif isinstance(value, str) and path and value.startswith("{") and depth:
        inner = _decoded([value.encode(errors="replace")], parse)
        yield from _leaves(inner, path, depth - 1) if inner else [(path, value)]
    elif isinstance(value, str | int | float) and not isinstance(value, bool) and value != "":
        yield path, value


def _last_word(path: str) -> str:
    return re.split(r"[\W_]|(?<=[a-z])(?=[A-Z])", path)[-1].lower()


def _are_times(path: str, values: list[Any]) -> bool:
    """A number is one only if its name says so, and it lies in this century."""
    is_named = _TIME_NAMES.fullmatch(_last_word(path))
    return (bool(is_named) or ":" in str(values[0])) and _most(
        values, lambda value: (time := to_ms(value)) != NO_TIME and 946e9 < time < 4102e9
    )


def _promise(path: str, values: list[Any], documents: int) -> tuple[object, ...]:
    """Orders fields by how likely a user is to want their top tokens."""
    texts = list(map(str, values))
    is_id = _last_word(path) in ("id", "uuid") or _most(texts, _IDS.fullmatch)
    return (
        2 * len(values) > documents,
        _most(values, _is_text) and not (is_id or _most(texts, _NUMBER.fullmatch)),
        len(set(texts)) > 1 or documents == 1 or _last_word(path) in ("path", "message"),
        bool(_TEXT_NAMES.fullmatch(_last_word(path))),
        mean(map(len, texts)),
    )
