"""The texts and the weight of a JSON record."""

import re
from decimal import Decimal, InvalidOperation
from typing import Any

import msgspec
import numpy as np

from streamproc.records.limits import MAX_COUNT, MAX_JSON_DEPTH
from streamproc.records.problems import UnreadableError, not_utf8, shown
from streamproc.records.problems import binary as frame
from streamproc.records.problems import is_binary as is_frame

_BOM = b"\xef\xbb\xbf"
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_STEPS = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)], np.int8)
_MISSING = object()


class _Fraction(str):
    """A number with a point or an exponent, as the record spells it."""

    __slots__ = ()


_decode = msgspec.json.Decoder(float_hook=_Fraction).decode


class JsonFields:
    """Reads `field`, or the whole record if that is None, weighted by `count_field`."""

    def __init__(self, field: str | None, count_field: str | None) -> None:
        self._field, self._count_field = field, count_field

    def read(self, data: bytes) -> tuple[list[bytes], int]:
        """The texts to tokenize, and how often each counts. Raises UnreadableError."""
        document = _parse(data)
        if document is None:
            return [], 1
        value = document if self._field is None else _field(document, self._field)
        if type(value) is str and value:
            texts = [value.encode()]
        else:
            texts = []
            self._collect(value, texts)
        if self._count_field is None or not texts:
            return texts, 1
        return texts, weight(_field(document, self._count_field), self._count_field)

    def _collect(self, value: Any, texts: list[bytes]) -> None:
        if isinstance(value, list):
            for item in value:
                self._collect(item, texts)
        elif isinstance(value, bool | dict):
            place = "the record" if self._field is None else f"the field {self._field!r}"
            raise UnreadableError(
                "InvalidField",
                f"{place} holds {shown(value)}; set field to the path of a string, number or list",
            )
        elif value is not None and value != "":
            texts.append(str(value).encode())


def weight(value: Any, name: str) -> int:
    """A count, which may be spelled 3, 3.0 or 3e0."""
    if type(value) is int and 0 <= value <= MAX_COUNT:
        return value
    try:
        if isinstance(value, _Fraction | float | np.integer):
            number = Decimal(str(value))
            if 0 <= number <= MAX_COUNT and number == int(number):
                return int(number)
    except InvalidOperation:  # NaN, or an exponent of twenty digits
        pass
    spelled = value[:40] if isinstance(value, _Fraction) else shown(value)
    raise UnreadableError(
        "InvalidCount",
        f"the count {name!r} must be a whole number from 0 to {MAX_COUNT:.0e}, not {spelled}",
    )


def _parse(data: bytes) -> Any:
    if len(data) > MAX_JSON_DEPTH and not is_frame(data):
        _check_depth(data)
    try:
        return _decode(data.removeprefix(_BOM))
    except (msgspec.DecodeError, ValueError) as error:
        if is_frame(data):
            raise frame(data) from None
        if data.decode(errors="ignore").encode() != data:
            raise not_utf8(data) from None
        if data.isspace():
            return None
        message = f"the record is not JSON ({error}); for plain text set format = 'text'"
        raise UnreadableError("InvalidJson", message) from None


def _check_depth(data: bytes) -> None:
    """Before parsing, since where the parser's stack ends depends on the Python and the caller."""
    if data.count(b"[") + data.count(b"{") <= MAX_JSON_DEPTH:
        return
    steps = _STEPS[np.frombuffer(_STRING.sub(b"", data), np.uint8)]
    if (depth := np.cumsum(steps[steps != 0]).max(initial=0)) > MAX_JSON_DEPTH:
        raise UnreadableError(
            "JsonTooDeep",
            f"the JSON nests {depth:,} levels deep, over the limit of {MAX_JSON_DEPTH}; flatten it",
        )


def _field(document: Any, path: str) -> Any:
    if (value := _follow(document, path)) is not _MISSING:
        return value
    has = f"has the keys {shown(list(document))}" if isinstance(document, dict) else "is no object"
    raise UnreadableError("MissingField", f"the record has no field {path!r}; it {has}")


def _follow(value: Any, path: str) -> Any:
    """The value at a dotted path. A key may hold dots itself, as in `{"http.method": ...}`."""
    if isinstance(value, dict):
        if path in value:
            return value[path]
        dot = path.find(".")
        while dot >= 0:
            key = path[:dot]
            if key in value and (found := _follow(value[key], path[dot + 1 :])) is not _MISSING:
                return found
            dot = path.find(".", dot + 1)
    elif isinstance(value, list):
        return _follow_list(value, path)
    return None if value is None else _MISSING


def _follow_list(items: list[Any], path: str) -> Any:
    """A number picks one item. Any other step is taken in each item that has it."""
    step, _, rest = path.partition(".")
    if step.isdecimal():
        if int(step) >= len(items):
            return _MISSING
        return _follow(items[int(step)], rest) if rest else items[int(step)]
    found = [value for item in items if (value := _follow(item, path)) is not _MISSING]
    return found if found or not items else _MISSING
