"""Settings for a sketch, guessed from a sample of its topic's records."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from statistics import mean
from typing import Any, NamedTuple

from streamproc.kafka.reading import Stored
from streamproc.records.documents import parse
from streamproc.records.notes import NO_TIME
from streamproc.records.problems import UnreadableError, shown
from streamproc.records.registry import SchemaRegistry, frames_of
from streamproc.records.registry.frames import id_of
from streamproc.records.times import to_ms
from streamproc.settings import Settings

_DEPTH, _LISTED = 5, 15
_TEXT_NAMES = re.compile(r"q|query|search|term|text|title|message|msg|body|path|url|uri|page|name")
_TIME_NAMES = re.compile(r"(?i:ts|time|timestamp|datetime|date|at|created|iso8601|local|ms)")
_IDS = re.compile(r"[0-9a-fA-F-]{16,}")
_UNSPACED = re.compile(r"[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")
_PROSE_WORD = re.compile(r"\W*[^\W\d_]+(?:['’-][^\W\d_]+)*\W*")


class Proposal(NamedTuple):
    settings: dict[str, Any]
    remarks: list[str]
    """What else the user could choose, or still has to."""


def propose(records: Sequence[Stored], topic: str, settings: Settings) -> Proposal:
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
    elif are_frames and settings.schema_registry and (documents := _unframed(data, settings)):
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
    _for_documents(documents, proposal)
    return proposal


def _most(items: Sequence[Any], holds: Callable[[Any], object]) -> bool:
    return 2 * sum(bool(holds(item)) for item in items) > len(items)


def _decoded(data: list[bytes], decode: Callable[[bytes], list[Any]]) -> list[Any]:
    documents = []
    for one in data:
        with suppress(UnreadableError):
            documents += decode(one)
    return documents


def _unframed(data: list[bytes], settings: Settings) -> list[Any]:
    decode = SchemaRegistry(settings).decoder()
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
    proposal.settings["tokenizer"] = _tokenizer(texts, "whitespace")


def _is_not_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() != data


def _tokenizer(texts: list[str], otherwise: str) -> str:
    if 10 * sum(bool(_UNSPACED.search(text)) for text in texts) > len(texts):
        return "multilingual"
    words = [word for text in texts for word in text.split()[:200]]
    prose = sum(bool(_PROSE_WORD.fullmatch(word)) for word in words)
    return "words" if len(words) >= 3 * len(texts) and prose > 0.7 * len(words) else otherwise


def _for_documents(documents: list[Any], proposal: Proposal) -> None:
    columns: dict[str, list[Any]] = defaultdict(list)
    for document in documents:
        for path, value in _leaves(document, "", _DEPTH):
            columns[path].append(value)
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
        proposal.remarks.extend(f"  {p}, such as {shown(columns[p][0])}" for p in paths[:_LISTED])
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
        _most(values, lambda value: type(value) is str) and not is_id,
        len(set(texts)) > 1 or documents == 1,
        bool(_TEXT_NAMES.fullmatch(_last_word(path))),
        mean(map(len, texts)),
    )
