"""Python values as the bytes of records."""

import reprlib
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from numbers import Real
from typing import Any, NamedTuple

import msgspec

from streamproc.errors import InputError

MAX_RECORD_BYTES = 1_000_000
"""A broker takes a little more than this by default."""

Record = str | bytes | Mapping[str, Any]

_NOW = 0
"""The timestamp for which librdkafka puts the present."""
_LAST_SECOND = 253_402_300_799  # of the year 9999


class Timed(NamedTuple):
    """A record with the time that windows and history go by, in place of the time of sending."""

    record: Record
    time: datetime | float
    """Unix seconds, or a datetime. One without a zone is in UTC."""


Sendable = Record | Timed


def require_records(records: object) -> None:
    """Refuses what can be iterated, but not record by record."""
    if isinstance(records, str | bytes | Mapping | Timed):
        raise InputError("send takes a list of records, not one record; put it in brackets")
    if hasattr(type(records), "columns") or getattr(records, "ndim", 1) > 1:
        raise InputError(
            f"send takes a list of records, not a whole {type(records).__name__}; pass one "
            "column, as frame['text'], or its rows, as frame.to_dict('records')"
        )


def encode(item: object, number: int) -> tuple[bytes, int]:
    """The bytes and the timestamp of the record with that `number` in its call."""
    try:
        if isinstance(item, Timed):
            return _as_bytes(item.record), _milliseconds(item.time)
        return _as_bytes(item), _NOW
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(
            f"cannot send record {number:,}, {reprlib.repr(item)}: {error}; "
            "those before it are sent"
        ) from None


def _as_bytes(record: object) -> bytes:
    if isinstance(record, str | bytes):
        data = record.encode() if isinstance(record, str) else record
    elif isinstance(record, Mapping):
        data = _JSON.encode(dict(record))
    else:
        raise TypeError("a record is a str, bytes or a dict")
    if len(data) > MAX_RECORD_BYTES:
        raise ValueError(f"its {len(data):,} bytes are over {MAX_RECORD_BYTES:,}, so split it")
    return data


def _milliseconds(time: Any) -> int:
    if _is_numpy_time(time):
        time = _plain(time)
    if isinstance(time, datetime):
        time = time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    if not isinstance(time, Real) or not 0.001 <= float(time) <= _LAST_SECOND:
        raise ValueError("its time must be a datetime after 1970, or seconds since then")
    return round(float(time) * 1000)


def _is_numpy_time(value: object) -> bool:
    return type(value).__name__ in ("datetime64", "timedelta64")


def _plain(value: Any) -> Any:
    """The values of numpy and pandas as Python's own. Neither library is imported for it."""
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if _is_numpy_time(value):  # in nanoseconds it would come out as a bare number
        return value.astype(f"{type(value).__name__}[us]").item()
    if isinstance(value, datetime):
        return datetime.combine(value.date(), value.timetz())
    if isinstance(value, timedelta):
        return timedelta(seconds=value.total_seconds())
    if isinstance(value, Mapping):
        return dict(value)
    if getattr(value, "ndim", 0):
        return list(value)
    if hasattr(value, "item") and type(plain := value.item()) is not type(value):
        return plain
    raise TypeError(f"JSON has no form for a {type(value).__name__}")


_JSON = msgspec.json.Encoder(enc_hook=_plain)
