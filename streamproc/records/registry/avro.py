"""Avro bodies as plain documents."""

import json
import uuid
from collections.abc import Callable
from io import BytesIO
from typing import Any

import fastavro
import numpy as np
from fastavro.read import LOGICAL_READERS

from streamproc.records.problems import UnreadableError
from streamproc.records.registry import avro_walk as kinds
from streamproc.records.registry import values
from streamproc.records.registry.avro_walk import CAUSES, walk
from streamproc.records.registry.lookup import SchemaText
from streamproc.records.registry.values import WHOLE, Paths, below, first_steps, in_items, in_values


def _decimal(value: bytes, schema: dict[str, Any], _: object) -> str:
    return values.decimal(value, schema["scale"])


def _with_aliases(record: dict[str, Any], schema: dict[str, Any], _: object) -> dict[str, Any]:
    return record | {alias: record[name] for alias, name in schema["also"].items()}


def _instant(digits: int, zone: str) -> Callable[..., Any]:
    return lambda value, *_: values.instant(value, digits, zone)


_LEAVES = {
    "null": (kinds.FIXED, 0),
    "float": (kinds.FIXED, 4),
    "double": (kinds.FIXED, 8),
    "boolean": (kinds.BOOLEAN, 0),
    "int": (kinds.NUMBER, 0),
    "long": (kinds.NUMBER, 0),
    "bytes": (kinds.BYTES, 0),
    "string": (kinds.BYTES, 0),
}
_SPELLINGS: dict[tuple[str, str | None], Callable[..., Any]] = {
    ("record", "aliased"): _with_aliases,
    ("int", "enum"): lambda value, schema, _: schema["names"][value],
    ("float", None): lambda value, *_: values.single(value),
    ("bytes", None): lambda value, *_: values.text_of(value),
    ("fixed", None): lambda value, *_: values.text_of(value),
    ("bytes", "decimal"): _decimal,
    ("fixed", "decimal"): _decimal,
    ("fixed", "uuid"): lambda value, *_: str(uuid.UUID(bytes=value)),
    ("int", "date"): lambda value, *_: values.day(value),
    ("int", "time-millis"): lambda value, *_: values.time_of_day(value, 3),
    ("long", "time-micros"): lambda value, *_: values.time_of_day(value, 6),
}
_SPELLINGS |= {
    ("long", f"{local}timestamp-{unit}"): _instant(digits, zone)
    for unit, digits in (("millis", 3), ("micros", 6), ("nanos", 9))
    for local, zone in (("", "Z"), ("local-", ""))
}
# Logical types of our own, so that fastavro reads as before for the rest of the process.
LOGICAL_READERS.update({f"{t}-streamproc.{name}": read for (t, name), read in _SPELLINGS.items()})


class AvroSchema:
    """A writer's schema, with the schemas that it refers to."""

    def __init__(self, schema: SchemaText, name: str) -> None:
        self._name = name
        self._named: dict[str, Any] = {}
        for text in schema.references.values():
            self._parse(text)
        self._root = self._parse(schema.text)
        self.decoder(WHOLE, 0)
        walk(np.zeros(3, np.int64), b"", 0, bytearray())  # compiles it, off the event loop

    def decoder(self, paths: Paths, start: int) -> Callable[[bytes], Any]:
        root = {"type": "bytes"} if self._root == "bytes" else self._root
        if isinstance(root, dict) and root["type"] == "bytes":
            return lambda frame: self._bare_bytes(frame[start:], root)
        plan = _Plan(self._named)
        schema = fastavro.parse_schema(plan.add(self._root, paths)[1])
        nodes, read = np.array(plan.nodes, np.int64), fastavro.schemaless_reader

        def decode(frame: bytes) -> Any:
            kept = bytearray(len(frame))
            if problem := walk(nodes, frame, start, kept):
                raise self._damaged(CAUSES[problem])
            try:
                return read(BytesIO(kept), schema)
            except UnicodeDecodeError:
                raise self._damaged("a string in it is not UTF-8") from None
            except (ValueError, ArithmeticError) as error:
                raise self._damaged(str(error)) from None

        return decode

    def _parse(self, text: str) -> Any:
        """A wrong default is common, and does no harm to one who only reads."""
        schema = _tolerated(json.loads(text))
        return fastavro.parse_schema(schema, self._named, _ignore_default_error=True)

    def _bare_bytes(self, body: bytes, schema: dict[str, Any]) -> str:
        """Confluent's serialisers write a root of bytes without its length. Avro's own do not."""
        if schema.get("logical") != "decimal":
            return values.text_of(body)
        has_length = "connect.name" not in schema and 1 < len(body) == body[0] / 2 + 1
        try:
            return values.decimal(body[has_length:], schema["scale"])
        except ValueError as error:
            raise self._damaged(str(error)) from None

    def _damaged(self, cause: str) -> UnreadableError:
        message = f"the record is not Avro of {self._name}: {cause}; check its producer"
        return UnreadableError("InvalidAvro", message)


def _tolerated(schema: Any) -> Any:
    """The schema without what fastavro would refuse and a reader can do without.

    A logical type moves to `logical`, unless it is invalid, when the specification says to ignore
    it. An enum's symbols move to `names`, as Java lets them have any letters.
    """
    if isinstance(schema, list):
        return list(map(_tolerated, schema))
    if not isinstance(schema, dict):
        return schema
    schema = schema | {k: _tolerated(schema[k]) for k in ("type", "items", "values") if k in schema}
    if isinstance(schema.get("fields"), list):
        schema["fields"] = [
            field | {"type": _tolerated(field["type"])} for field in schema["fields"]
        ]
    if schema["type"] == "enum":
        schema["names"] = [str(symbol) for symbol in schema["symbols"]]
        schema["symbols"] = [f"s{index}" for index in range(len(schema["names"]))]
        schema.pop("default", None)
    logical = schema.pop("logicalType", None)
    scale, precision = _whole(schema.pop("scale", 0)), _whole(schema.pop("precision", 2**31))
    if logical == "decimal":
        # Kafka Connect gives Oracle's NUMBER a scale of 127 and a precision of 64, and means both.
        is_valid = scale is not None and (
            "connect.name" in schema or 0 <= scale <= (precision or -1)
        )
    else:
        is_valid = isinstance(logical, str) and (logical != "uuid" or schema.get("size") == 16)
    return schema | {"logical": logical if is_valid else None, "scale": scale or 0}


def _whole(value: Any) -> int | None:
    is_whole = type(value) is int or (isinstance(value, str) and value.isdecimal())
    return int(value) if is_whole else None


class _Plan:
    """Turns a schema into the nodes of a walk, and into the schema of what that walk keeps."""

    def __init__(self, named: dict[str, Any]) -> None:
        self.nodes: list[int] = []
        self._named = named
        self._records: dict[tuple[str, Paths], int] = {}

    def add(self, schema: Any, paths: Paths) -> tuple[int, Any]:
        """The place of the schema's node, and the schema of its kept bytes."""
        if isinstance(schema, list):
            place = self._node(kinds.UNION, paths, len(schema), len(schema))
            return place, [self._inside(place, i, one, paths) for i, one in enumerate(schema)]
        if isinstance(schema, str):
            schema = {"type": schema} if schema in _LEAVES else self._named[schema]
        kind = schema["type"]
        if kind in ("record", "error"):
            return self._record(schema, paths)
        if kind == "array":
            place = self._node(kinds.ARRAY, paths, 1, 1)
            items = self._inside(place, 0, schema["items"], in_items(paths))
            return place, {"type": kind, "items": items}
        if kind == "map":
            place = self._node(kinds.MAP, paths, 1, 1)
            inner = self._inside(place, 0, schema["values"], in_values(paths))
            return place, {"type": kind, "values": inner}
        return self._leaf(schema, paths)

    def _record(self, schema: dict[str, Any], paths: Paths) -> tuple[int, Any]:
        if (place := self._records.get((schema["name"], paths))) is not None:
            return place, f"n{place}"
        fields = schema["fields"]
        is_root = not self._records
        place = self._node(kinds.RECORD, paths, len(fields), len(fields))
        self._records[schema["name"], paths] = place
        steps, names = first_steps(paths), {field["name"] for field in fields}
        # A field that was renamed still answers to the names that the settings know.
        also = {
            alias: field["name"]
            for field in fields
            for alias in (steps - names).intersection(field.get("aliases", ()))
        }
        if is_root and not steps <= names | also.keys():
            paths |= WHOLE  # so that the error can list the fields that there are
        kept = []
        for index, field in enumerate(fields):
            called = [field["name"], *(a for a, name in also.items() if name == field["name"])]
            inner = frozenset[str]().union(*(below(paths, name) for name in called))
            field_type = self._inside(place, index, field["type"], inner)
            if inner:
                kept.append({"name": field["name"], "type": field_type})
        record = {"type": "record", "name": f"n{place}", "fields": kept}
        return place, record | ({"logicalType": "streamproc.aliased", "also": also} if also else {})

    def _leaf(self, schema: dict[str, Any], paths: Paths) -> tuple[int, Any]:
        kind = schema["type"]
        kept = {"type": kind}
        if kind == "enum":
            place = self._node(kinds.ENUM, paths, len(schema["symbols"]))
            return place, {
                "type": "int",
                "logicalType": "streamproc.enum",
                "names": schema["names"],
            }
        if kind == "fixed":
            if not 0 <= schema["size"] < 2**31:
                raise ValueError(f"a fixed type has the size {schema['size']}")
            place = self._node(kinds.FIXED, paths, schema["size"])
            kept |= {"name": f"n{place}", "size": schema["size"]}
        else:
            place = self._node(_LEAVES[kind][0], paths, _LEAVES[kind][1])
        for logical in (schema.get("logical"), None):
            if (kind, logical) in _SPELLINGS and logical != "enum":
                scale = schema.get("scale", 0)
                return place, kept | {"logicalType": f"streamproc.{logical}", "scale": scale}
        return place, kind if kind in _LEAVES else kept

    def _node(self, kind: int, paths: Paths, number: int, inside: int = 0) -> int:
        place = len(self.nodes)
        self.nodes += [kind, bool(paths), number, *[0] * inside]
        return place

    def _inside(self, place: int, index: int, schema: Any, paths: Paths) -> Any:
        self.nodes[place + 3 + index], kept = self.add(schema, paths)
        return kept
