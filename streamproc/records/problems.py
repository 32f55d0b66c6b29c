"""Why a record cannot be counted."""

import reprlib

from streamproc.errors import InputError

BOM = b"\xef\xbb\xbf"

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


def not_utf8(data: bytes, what: str = "the text") -> UnreadableError:
    """Where `data` stops being UTF-8."""
    place = ""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        place = f" at byte {error.start:,} (0x{data[error.start]:02x})"
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "cp1252"
    remedy = f'have the producer encode it as UTF-8, or set encoding, such as "{encoding}"'
    if len(data) in (4, 8):
        remedy += f'; for a binary number set format = "int{8 * len(data)}"'
    return UnreadableError("InvalidUtf8", f"{what} is not UTF-8{place}; {remedy}")


def utf16(data: bytes) -> UnreadableError | None:
    """For Latin letters in UTF-16 with no byte-order mark, in which every other byte is zero."""
    for order, zeros, letters in (("be", data[::2], data[1::2]), ("le", data[1::2], data[::2])):
        if len(zeros) == len(letters) and not any(zeros) and all(letters):
            message = f'the text looks like UTF-16; set encoding = "utf-16{order}"'
            return UnreadableError("InvalidUtf8", message)
    return None


def is_binary(data: bytes) -> bool:
    """Schema Registry's frames start with a zero byte, and so do all but huge binary numbers."""
    return len(data) >= 4 and data[0] == 0


def binary(data: bytes) -> UnreadableError:
    """What a record that `is_binary` most likely holds."""
    if len(data) in (4, 8):
        return UnreadableError(
            "BinaryNumber",
            f"the record's {len(data)} bytes look like the number {int.from_bytes(data)}, as "
            f'Kafka\'s serialisers write it; set format = "int{8 * len(data)}"',
        )
    return utf16(data) or UnreadableError(
        "SchemaRegistryFrame",
        f"the record looks like a Schema Registry frame (schema id {int.from_bytes(data[1:5])}): "
        'Avro, Protobuf or JSON Schema; set format = "registry", and the URL as schema_registry',
    )
