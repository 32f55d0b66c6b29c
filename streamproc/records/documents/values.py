"""The values of a parsed document, and what each means as text, a number or a weight."""

import decimal
from collections.abc import Iterator, Sequence
from decimal import Decimal
from enum import Enum
from typing import Any

import numpy as np

from streamproc.records.documents import numbers
from streamproc.records.limits import MAX_COUNT
from streamproc.records.problems import UnreadableError, shown

_EXACT = decimal.Context(prec=decimal.MAX_PREC, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)


class Spelled(str):
    """A number with a point, an exponent or very many digits, as the record spells it."""

    __slots__ = ()


class NoValue(Enum):
    MISSING = "nothing"
    BLEMISH = "NaN or another word that is not JSON"

    def __repr__(self) -> str:
        return self.value


MISSING, BLEMISH = NoValue.MISSING, NoValue.BLEMISH

_SCALARS = frozenset({str, Spelled, int, Decimal})


def as_text(value: Any) -> str | None:
    """A string, or a number as it is spelled."""
    return str(value) if type(value) in _SCALARS else None


def as_number(value: Any) -> int | Decimal | None:
    """A number, a string that spells one, or a decimal of Debezium's that has its own scale.

    >>> as_number("1.50"), as_number(7), as_number("7 kB"), as_number(True)
    (Decimal('1.50'), 7, None, None)
    """
    if type(value) is int or type(value) is Decimal:
        return value
    if type(value) is dict and value.keys() == {"scale", "value"}:
        return numbers.from_connect(value["value"], value["scale"])
    return numbers.from_text(value) if isinstance(value, str) else None


def as_numbers(value: Any) -> Sequence[int | Decimal]:
    """The value's number, or the several that nginx logs after a retry, or none."""
    if (number := as_number(value)) is not None:
        return (number,)
    return (type(value) is str and numbers.of_tries(value)) or ()


def flattened(value: Any) -> Iterator[Any]:
    """The items of a list and of the lists in it, or else the value itself."""
    if not isinstance(value, list):
        yield value
        return
    for item in value:
        if isinstance(item, list):
            yield from flattened(item)
        else:
            yield item


def is_no_weight(value: Any) -> bool:
    """Web servers log a size that they lack as "-"."""
    return value is None or (type(value) is str and not value.strip().strip("-,: "))


def weight(value: Any, name: str, scale: Decimal | None = None) -> int:
    """A count, spelled 3, 3.0, 3e0 or "3". With a scale it is rounded, and a half goes to even.

    >>> weight("512", "n"), weight(Spelled("0.0425"), "n", Decimal(1000))
    (512, 42)
    """
    if type(value) is int and scale is None and 0 <= value <= MAX_COUNT:
        return value
    is_text = type(value) is str
    spelling = str(value).strip() if is_text or isinstance(value, float | np.number) else value
    parts, remedy = as_numbers(spelling), ""
    number = parts[0] if len(parts) == 1 else sum(parts) if parts else None
    if is_text and numbers.AMBIGUOUS.fullmatch(spelling) and ("," if scale else ".") in spelling:
        number = None
        remedy = (
            ", whose last three digits may be thousands or thousandths; write thousands without "
            "a mark, and for fractions write a point and set count_scale"
        )
    elif is_text and number is None and spelling.endswith("="):
        remedy = (
            "; if it is a decimal in base64, set Kafka Connect's decimal.format to NUMERIC, or "
            "Debezium's decimal.handling.mode to string"
        )
    if number is not None and number >= 0:
        scaled = _EXACT.multiply(number, scale or 1)
        if scaled <= MAX_COUNT:
            whole = scaled.to_integral_value(decimal.ROUND_HALF_EVEN)
            if scale or whole == scaled:
                return int(whole)
            remedy = "; set count_scale = 1 to round it, or 1000 to count in thousandths"
    spelled = value[:40] if isinstance(value, Spelled) else shown(value)
    wanted = "a whole number" if scale is None else "a number that count_scale makes one"
    raise UnreadableError(
        "InvalidCount",
        f"the count {name!r} must be {wanted} from 0 to {MAX_COUNT:.0e}, not {spelled}{remedy}",
    )
