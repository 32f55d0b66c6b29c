"""The values of a parsed document, and what each means as text, a number or a weight."""

import decimal
import re
from collections.abc import Iterator
from decimal import Decimal
from enum import Enum
from typing import Any

import numpy as np

from streamproc.records.limits import MAX_COUNT
from streamproc.records.problems import UnreadableError, shown

_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]{1,9})?")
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
    """A number, or a string that spells one.

    >>> as_number("1.50"), as_number(7), as_number("7 kB"), as_number(True)
    (Decimal('1.50'), 7, None, None)
    """
    if type(value) is int or type(value) is Decimal:
        return value
    return Decimal(value) if isinstance(value, str) and _NUMBER.fullmatch(value) else None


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
    return value is None or (type(value) is str and value.strip() in ("", "-"))


def weight(value: Any, name: str, scale: Decimal | None = None) -> int:
    """A count, spelled 3, 3.0, 3e0 or "3". With a scale it is rounded, and a half goes to even.

    >>> weight("512", "n"), weight(Spelled("0.0425"), "n", Decimal(1000))
    (512, 42)
    """
    if type(value) is int and scale is None and 0 <= value <= MAX_COUNT:
        return value
    is_numeric = isinstance(value, float | np.number)
    number = as_number(str(value).strip() if is_numeric or type(value) is str else value)
    remedy = ""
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
