"""Protobuf bodies as plain documents."""

import functools
from collections.abc import Callable
from typing import Any

from google.protobuf import message_factory
from google.protobuf.message import DecodeError

from streamproc.records.problems import UnreadableError
from streamproc.records.registry import descriptors, values
from streamproc.records.registry.lookup import SchemaText
from streamproc.records.registry.values import WHOLE, Paths, below, first_steps, in_items, in_values
from streamproc.records.varints import read_varint

Convert = Callable[[Any], Any]


class ProtobufSchema:
    """One .proto file. A body starts with the indexes of its message type in that file."""

    def __init__(self, schema: SchemaText, name: str) -> None:
        self._name = name
        self._pool, self._file = descriptors.load(schema)

    def decoder(self, paths: Paths, start: int) -> Callable[[bytes], Any]:
        converter = _Converter()

        @functools.cache
        def reader(indexes: tuple[int, ...]) -> tuple[Convert, Convert]:
            message = self._message(indexes)
            names = {name for field in message.fields for name in (field.name, field.json_name)}
            # With every field, an error can list those that there are.
            wanted = paths if first_steps(paths) <= names else paths | WHOLE
            parse = message_factory.GetMessageClass(message).FromString
            return parse, converter.of_message(message, wanted)

        def decode(frame: bytes) -> Any:
            try:
                indexes, body = _indexes(frame, start)
                parse, convert = reader(indexes)
            except IndexError:
                raise self._damaged("it names no message of that schema") from None
            try:
                return convert(parse(frame[body:]))
            except (DecodeError, ValueError, ArithmeticError) as error:
                raise self._damaged(str(error)) from None

        return decode

    def _message(self, indexes: tuple[int, ...]) -> Any:
        names, messages = [self._file.package], self._file.message_type
        for index in indexes:
            names.append(messages[index].name)
            messages = messages[index].nested_type
        return self._pool.FindMessageTypeByName(".".join(filter(None, names)))

    def _damaged(self, cause: str) -> UnreadableError:
        message = f"the record is not Protobuf of {self._name}: {cause}; check its producer"
        return UnreadableError("InvalidProtobuf", message)


def _indexes(frame: bytes, at: int) -> tuple[tuple[int, ...], int]:
    """The indexes, and where the body starts. Raises IndexError."""
    count, at = _natural(frame, at)
    indexes = []
    for _ in range(count):
        index, at = _natural(frame, at)
        indexes.append(index)
    return tuple(indexes) or (0,), at


def _natural(frame: bytes, at: int) -> tuple[int, int]:
    value, at = read_varint(frame, at)
    if value < 0:
        raise IndexError
    return value, at


def _json(value: Any) -> Any:
    """A google.protobuf.Value."""
    kind = value.WhichOneof("kind")
    if kind in ("struct_value", "list_value"):
        inner = getattr(value, kind)
        return _WELL_KNOWN[inner.DESCRIPTOR.full_name](inner)
    if kind == "number_value" and value.number_value.is_integer():
        return int(value.number_value)
    return None if kind in (None, "null_value") else getattr(value, kind)


def _seconds(duration: Any) -> int | float:
    """One division rounds once, so 1.14 s is the float that is spelled 1.14."""
    nanos: int = duration.seconds * 10**9 + duration.nanos
    return nanos / 10**9 if duration.nanos else nanos // 10**9


def _time_of_day(time: Any) -> str:
    seconds = (time.hours * 60 + time.minutes) * 60 + time.seconds
    return values.time_of_day(seconds * 10**9 + time.nanos, 9)


_JSON_TYPES = ("Struct", "ListValue", "Value")
_WELL_KNOWN: dict[str, Convert] = {
    "google.protobuf.Timestamp": lambda m: values.instant(m.seconds * 10**9 + m.nanos, 9),
    "google.protobuf.Duration": _seconds,
    "google.protobuf.FieldMask": lambda m: list(m.paths),
    "google.protobuf.Struct": lambda m: {key: _json(value) for key, value in m.fields.items()},
    "google.protobuf.ListValue": lambda m: [_json(value) for value in m.values],
    "google.protobuf.Value": _json,
    "google.type.Date": lambda m: f"{m.year:04}-{m.month:02}-{m.day:02}",
    "google.type.TimeOfDay": _time_of_day,
    "google.type.Decimal": lambda m: m.value or "0",
    "confluent.type.Decimal": lambda m: values.decimal(m.value, m.scale),
}


class _Converter:
    """Makes the functions that turn messages into documents, with only the fields that are read."""

    def __init__(self) -> None:
        self._made: dict[tuple[str, Paths], Convert] = {}

    def of_message(self, message: Any, paths: Paths) -> Convert:
        steps = first_steps(paths)
        # A path such as `at.hours` asks for the message itself, and not for its spelling.
        is_opened = message.name not in _JSON_TYPES and steps & {*message.fields_by_name}
        if not is_opened and message.full_name in _WELL_KNOWN:
            return _WELL_KNOWN[message.full_name]
        if made := self._made.get((message.full_name, paths)):
            return made
        if message.file.name == "google/protobuf/wrappers.proto":
            return self._of_field(message.fields[0], WHOLE)
        fields: dict[str, Convert] = {}

        def convert(value: Any) -> dict[str, Any]:
            return {name: get(value) for name, get in fields.items()}

        self._made[message.full_name, paths] = convert  # first, as a message may hold itself
        for field in message.fields:
            for name in dict.fromkeys([field.name, *steps & {field.json_name}]):
                if inner := below(paths, name):
                    fields[name] = self._of_field(field, inner)
        return convert

    def _of_field(self, field: Any, paths: Paths) -> Convert:
        """From a message to the value of one of its fields."""
        name = field.name
        if field.message_type and field.message_type.GetOptions().map_entry:
            item = self._of_value(field.message_type.fields_by_name["value"], in_values(paths))
            return lambda m: {_key(key): item(value) for key, value in getattr(m, name).items()}
        if field.is_repeated:
            item = self._of_value(field, in_items(paths))
            return lambda m: [item(value) for value in getattr(m, name)]
        item = self._of_value(field, paths)
        if field.has_presence and not field.has_default_value:
            return lambda m: item(getattr(m, name)) if m.HasField(name) else None
        return lambda m: item(getattr(m, name))

    def _of_value(self, field: Any, paths: Paths) -> Convert:
        if field.message_type:
            return self.of_message(field.message_type, paths)
        if field.enum_type:  # of two names for one number, the first counts
            names = {value.number: value.name for value in reversed(field.enum_type.values)}
            return lambda number: names.get(number, number)
        if field.type == field.TYPE_FLOAT:
            return values.single
        # A proto2 string that is not UTF-8 comes as bytes too.
        return lambda value: values.text_of(value) if type(value) is bytes else value


def _key(key: str | bytes | int) -> str:
    if isinstance(key, bytes):
        return values.text_of(key)
    return key if isinstance(key, str) else str(key).lower()
