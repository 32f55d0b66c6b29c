"""The setting `format`. Each format is a class in FORMATS, which turns a fetch into a selection."""

import functools
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from itertools import repeat
from typing import ClassVar

import msgspec

from estimators.sketch.tokens import Tokens
from streamproc.errors import InputError, SettingsError
from streamproc.records import plain
from streamproc.records.columns import Records, Topic
from streamproc.records.documents import Selector
from streamproc.records.fields import Fields, FieldSelector, JsonFields, LineFields, NoFields
from streamproc.records.problems import UnreadableError, shown
from streamproc.records.registry import SchemaRegistry, frames_of
from streamproc.records.registry.frames import subject_of
from streamproc.records.registry.schemas import Decode
from streamproc.records.scanning.columns import Column
from streamproc.records.selection import Selection
from streamproc.settings import SketchSettings
from streamproc.settings.conditions import Condition
from streamproc.settings.sketch import is_kafka_path

_MOST_TOPICS = 4096


class Format(ABC):
    """Reads the records of one sketch, and writes them for `send`."""

    is_json: ClassVar[bool] = False
    """Whether it decodes a record to JSON, as a file's documents and rows can stand for it."""
    needs_registry: ClassVar[bool] = False

    def __init__(
        self,
        settings: SketchSettings,
        registry: SchemaRegistry | None = None,
        few: bool = False,
        where: Condition | None = None,
    ) -> None:
        self.rules = Selector(settings, where)
        self._settings, self._registry, self._few = settings, registry, few
        self._by_key = settings.source == "key"

    def prepare(self) -> None:
        """Raises SettingsError now if `select` would."""
        _ = self.selector

    async def fetch_schemas(self, records: Records, topic: Topic) -> None:  # noqa: B027
        """Fetches in a thread whatever `select` would block for."""

    @abstractmethod
    def select(self, records: Records, topic: Topic) -> Selection:
        """The rows of a fetch. A record that cannot be read is among its problems."""

    def encode(self, text: bytes) -> bytes:
        """The record that holds this UTF-8 text, or this JSON. Raises InputError."""
        encoding = self._settings.encoding
        try:
            return text if encoding == "utf-8" else text.decode().encode(encoding)
        except UnicodeEncodeError as error:
            lacking = error.object[error.start]
            raise InputError(f"the sketch reads {encoding}, which has no {lacking!r}") from None

    def source(self, records: Records) -> Tokens:
        return records.keys if self._by_key else records.values

    @functools.cached_property
    def selector(self) -> FieldSelector:
        rules, settings = self.rules, self._settings
        fields: Fields = NoFields(rules.paths)
        if settings.parse:
            fields = LineFields(settings, rules.paths)
        elif self.is_json:
            fields = JsonFields([*rules.fields, *rules.paths])
        return FieldSelector(rules, fields, self._few and self.is_json and not settings.parse)

    def _with_fields(self, whole: Selection, records: Records, topic: Topic) -> Selection:
        """For a format whose record is one text, once `whole` has the readable ones."""
        if not (self.rules.paths or self._settings.parse):
            return whole
        source = whole.texts
        if len(source) < len(records):
            source = Column.of(len(records), whole.owners, source).texts
        return _refusing(self.selector.select(source, records, topic), whole.problems)


class TextFormat(Format):
    """Text in any encoding. Under `parse` it is a line of a log."""

    def select(self, records: Records, topic: Topic) -> Selection:
        source, problems = plain.as_utf8(self.source(records), self._settings.encoding, False)
        return _refusing(self._with_fields(plain.select_text(source), records, topic), problems)


class JsonFormat(Format):
    is_json = True

    def select(self, records: Records, topic: Topic) -> Selection:
        source, problems = plain.as_utf8(self.source(records), self._settings.encoding, True)
        selection = self.selector.select(source, records, topic)
        # A wrong byte matters only in a field that is read.
        refused = {i for i, problem in selection.problems.items() if problem.kind == "InvalidUtf8"}
        return _refusing(selection, {i: problems[i] for i in refused & problems.keys()})


class RegistryFormat(Format):
    """A decoded document is written as JSON, which costs less than selecting from it in Python."""

    is_json = needs_registry = True

    def prepare(self) -> None:
        _ = self.selector, self._schemas

    async def fetch_schemas(self, records: Records, topic: Topic) -> None:
        frames = frames_of(records, self._by_key)
        by_topic: dict[str | None, list[bytes]] = {}
        if isinstance(topic, list):
            for name, frame in zip(topic, frames, strict=True):
                by_topic.setdefault(name, []).append(frame)
        else:
            by_topic[topic] = frames
        for source, own in by_topic.items():
            await self._schemas.prepare(own, subject_of(source, self._by_key))

    def select(self, records: Records, topic: Topic) -> Selection:
        texts, problems = [], {}
        decoders = (
            map(self._decoder, topic) if isinstance(topic, list) else repeat(self._decoder(topic))
        )
        for index, (frame, decode) in enumerate(zip(frames_of(records, self._by_key), decoders)):  # noqa: B905
            try:
                document = decode(frame) if frame else b""
                texts.append(document if type(document) is bytes else msgspec.json.encode(document))
            except UnreadableError as problem:
                problems[index] = problem.with_traceback(None)
                texts.append(b"")
        return _refusing(self.selector.select(Tokens.of(texts), records, topic), problems)

    @property
    def _schemas(self) -> SchemaRegistry:
        if self._registry is None:
            raise SettingsError('format = "registry" needs the URL of one; set schema_registry')
        return self._registry

    @functools.cached_property
    def _decoder(self) -> Callable[[str | None], Decode]:
        """By topic."""
        paths = [path for path in self.rules.deep_paths if not is_kafka_path(path)]
        paths += [""] * (None in self.rules.fields)

        def decoder(topic: str | None) -> Decode:
            return self._schemas.decoder(paths, subject_of(topic, self._by_key))

        return functools.lru_cache(_MOST_TOPICS)(decoder)


class Int32Format(Format):
    """A signed big-endian number, whose digits are the text."""

    size: ClassVar[int] = 4

    def select(self, records: Records, topic: Topic) -> Selection:
        return self._with_fields(
            plain.select_numbers(self.source(records), self.size), records, topic
        )

    def encode(self, text: bytes) -> bytes:
        number = int(text) if re.fullmatch(rb"\s*[-+]?[0-9]{1,19}\s*", text) else None
        if number is None or not -(256**self.size) // 2 <= number < 256**self.size // 2:
            wanted = self._settings.format
            raise InputError(f"{shown(text.decode())} is no {wanted}, which the sketch reads")
        return number.to_bytes(self.size, signed=True)


class Int64Format(Int32Format):
    size = 8


FORMATS: dict[str, type[Format]] = {
    "text": TextFormat,
    "json": JsonFormat,
    "registry": RegistryFormat,
    "int32": Int32Format,
    "int64": Int64Format,
}


def _refusing(selection: Selection, problems: dict[int, UnreadableError]) -> Selection:
    return replace(selection, problems=selection.problems | problems) if problems else selection
