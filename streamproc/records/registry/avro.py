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
from streamproc.records.registry.values import Paths, below, first_steps, in_items


def _decimal(value: bytes, schema: dict[str, Any], _: object) -> str:
    return values.decimal(value, schema["scale"])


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
            fastavro.parse_schema(json.loads(text), self._named, _ignore_default_error=True)
        # A wrong default is common, and does no harm to one who only reads.
        self._root = fastavro.parse_schema(
            json.loads(schema.text), self._named, _ignore_default_error=True
        )
        self.decoder(None, 0)
        walk(np.zeros(3, np.int64), b"", 0, bytearray())  # compiles it, off the event loop

    def decoder(self, paths: Paths, start: int) -> Callable[[bytes], Any]:
        if self._root in ("bytes", {"type": "bytes"}):  # serialisers write these without a length
            return lambda frame: values.text_of(frame[start:])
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

    def _damaged(self, cause: str) -> UnreadableError:
        message = f"the record is not Avro of {self._name}: {cause}; check its producer"
        return UnreadableError("InvalidAvro", message)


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
        if kind == "map":  # its keys may hold dots, so a path says nothing sure of its values
            place = self._node(kinds.MAP, paths, 1, 1)
            inner = self._inside(place, 0, schema["values"], None if paths else paths)
            return place, {"type": kind, "values": inner}
        return self._leaf(schema, paths)

    def _record(self, schema: dict[str, Any], paths: Paths) -> tuple[int, Any]:
        if (place := self._records.get((schema["name"], paths))) is not None:
            return place, f"n{place}"
        fields = schema["fields"]
        is_root = not self._records
        place = self._node(kinds.RECORD, paths, len(fields), len(fields))
        self._records[schema["name"], paths] = place
        steps = first_steps(paths or frozenset())
        former = steps - {field["name"] for field in fields}
        # A field that was renamed still answers to the name that the settings know.
        names = [
            min(former.intersection(field.get("aliases", ())), default=field["name"])
            for field in fields
        ]
        if is_root and not steps.issubset(names):
            paths = None  # so that the error can list the fields that there are
        kept = []
        for index, (field, name) in enumerate(zip(fields, names, strict=True)):
            inner = below(paths, name)
            field_type = self._inside(place, index, field["type"], inner)
            if inner != frozenset():
                kept.append({"name": name, "type": field_type})
        return place, {"type": "record", "name": f"n{place}", "fields": kept}

    def _leaf(self, schema: dict[str, Any], paths: Paths) -> tuple[int, Any]:
        kind = schema["type"]
        kept = {"type": kind}
        if kind == "enum":
            place = self._node(kinds.ENUM, paths, len(schema["symbols"]))
            kept |= {"name": f"n{place}", "symbols": schema["symbols"]}
        elif kind == "fixed":
            if not 0 <= schema["size"] < 2**31:
                raise ValueError(f"a fixed type has the size {schema['size']}")
            place = self._node(kinds.FIXED, paths, schema["size"])
            kept |= {"name": f"n{place}", "size": schema["size"]}
        else:
            place = self._node(_LEAVES[kind][0], paths, _LEAVES[kind][1])
        for logical in (schema.get("logicalType"), None):
            if (kind, logical) in _SPELLINGS:
                scale = int(schema.get("scale", 0)) if logical == "decimal" else 0
                return place, kept | {"logicalType": f"streamproc.{logical}", "scale": scale}
        return place, kind if kind in _LEAVES else kept

    def _node(self, kind: int, paths: Paths, number: int, inside: int = 0) -> int:
        place = len(self.nodes)
        self.nodes += [kind, paths != frozenset(), number, *[0] * inside]
        return place

    def _inside(self, place: int, index: int, schema: Any, paths: Paths) -> Any:
        self.nodes[place + 3 + index], kept = self.add(schema, paths)
        return kept
