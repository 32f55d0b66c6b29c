"""A frame is a schema's id, and then a body that only that schema can decode.

The id is a zero byte and a 4-byte number, or a byte of 1 and a 16-byte GUID. Newer serialisers
may put it in a header of the record.
"""

import uuid
from collections.abc import Iterable
from typing import Any

from streamproc.records.problems import UnreadableError, shown

_ID_BYTES = {b"\0": 5, b"\1": 17}


def frames_of(records: Iterable[Any], by_key: bool = False) -> list[bytes]:
    """The key or the value of each record, with an id that came in a header put in front.

    Only a null stays empty then: a Protobuf message whose fields are all defaults has no bytes.
    """
    name = "__key_schema_id" if by_key else "__value_schema_id"
    frames = []
    for record in records:
        body = record.key if by_key else record.value
        # Serialisers append their header, so one that the record came with is out of date.
        schema_id = dict(getattr(record, "headers", None) or ()).get(name)
        frames.append(b"" if body is None else (schema_id or b"") + body)
    return frames


def subject_of(topic: str | None, by_key: bool) -> str | None:
    """As serialisers name it by default. By that a registry finds an id in another context."""
    return topic and f"{topic}-{'key' if by_key else 'value'}"


def id_of(frame: bytes) -> bytes:
    """The bytes that name the schema; none if this is no frame."""
    size = _ID_BYTES.get(frame[:1], 0)
    return frame[:size] if len(frame) >= size else b""


def spelled(schema_id: bytes) -> int | str:
    """The id as the registry knows it."""
    return str(uuid.UUID(bytes=schema_id[1:])) if schema_id[0] else int.from_bytes(schema_id[1:])


def not_a_frame(data: bytes) -> UnreadableError:
    other = "json" if data.lstrip()[:1] in (b"{", b"[") else "text"
    return UnreadableError(
        "NotAFrame",
        f"the record does not start with a schema's id: {shown(data[:40])}; "
        f"produce it with a Schema Registry serialiser, or set format = {other!r}",
    )
