"""Why a record cannot be counted."""

import reprlib

from streamproc.errors import InputError

_short = reprlib.Repr()
_short.maxstring = _short.maxother = 60
_short.maxlevel = 2


class UnreadableError(InputError):
    """`kind` is a short name for the cause, which dead letters carry as their error class."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind


def shown(value: object) -> str:
    """A value for a message: short, and with control characters escaped."""
    return _short.repr(value)


def not_utf8(data: bytes) -> UnreadableError:
    """Where `data` stops being UTF-8."""
    place = ""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        place = f" at byte {error.start:,} (0x{data[error.start]:02x})"
    message = f"the text is not UTF-8{place}; have the producer encode it as UTF-8"
    return UnreadableError("InvalidUtf8", message)


def is_frame(data: bytes) -> bool:
    """Schema Registry's serialisers write a zero byte and a 4-byte schema id before the data."""
    return len(data) >= 5 and data[0] == 0


def frame(data: bytes) -> UnreadableError:
    return UnreadableError(
        "SchemaRegistryFrame",
        f"the record looks like a Schema Registry frame (schema id {int.from_bytes(data[1:5])}): "
        "Avro, Protobuf or JSON Schema; produce plain text or JSON, or decode it in an extractor",
    )
