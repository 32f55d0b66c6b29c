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
    """The key or the value of each record, with an id that came in a header put in front."""
    name = "__key_schema_id" if by_key else "__value_schema_id"
    frames = []
    for record in records:
        frame = (record.key if by_key else record.value) or b""
        for header, value in getattr(record, "headers", None) or ():
            if header == name and value and frame:
                frame = value + frame
                break
        frames.append(frame)
    return frames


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
