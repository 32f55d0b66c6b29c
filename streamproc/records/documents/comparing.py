"""How `where` compares two values: as numbers, times, addresses, truths or text."""

import functools
import ipaddress
import operator
import re
import socket
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any

from streamproc.records import time_forms, times
from streamproc.records.documents.values import as_number, as_numbers, as_text
from streamproc.records.problems import UnreadableError, shown
from streamproc.settings import conditions as tree

Compare = Callable[[Any, Any], bool]


def _cases(words: str) -> list[str]:
    return [case(word) for word in words.split() for case in (str.lower, str.upper, str.title)]


_ZEROS = [f"{zero}{point}{'0' * n}" for zero in ("0", "-0") for point in ".," for n in range(1, 19)]
TRUTHS = {True: {*_cases("true yes on t y 1")}, False: {*_cases("false no off f n 0"), *_ZEROS}}
"""The texts that stand for true and for false, as in a table or a log line."""

_MAPPED = bytes(10) + b"\xff\xff"
_CLOCK = re.compile(
    r"([0-9]{1,2}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]{1,9})?))?(?: ?([AaPp])[Mm])?"
)
_TIME_LIKE = re.compile(r"(?=.*[0-9])(?:.*[-/: ]|.*\..*\.|[0-9]{8})")


def is_true(value: Any) -> bool:
    if type(value) is str:
        return bool(value) and value not in TRUTHS[False]
    if type(value) is bool or isinstance(value, list):
        return bool(value)
    number = as_number(value)
    return bool(value if number is None and type(value) is dict else number)


def moments(value: Any, zone: str | None) -> tuple[Decimal | None, ...]:
    """A value's readings as a time, in milliseconds. A month stands for its first day."""
    text = as_text(time_forms.spelled(value))
    if text is None or len(text) > time_forms.LONGEST or not _TIME_LIKE.match(text):
        return ()
    if re.fullmatch(r"[0-9]{4}[-/][0-9]{2}", text):
        text += f"{text[4]}01"
    finer = re.search(r":[0-9]{2}[.,][0-9]{3}([0-9]+)", text)
    rest = Decimal(f"0.{finer[1] if finer else 0}")
    return tuple(None if ms is None else ms + rest for ms in times.readings(text, zone))


def time_of_day(value: Any) -> Decimal | None:
    """The seconds since midnight.

    >>> time_of_day("9:05"), time_of_day("12:00:01 AM")
    (Decimal('32700'), Decimal('1'))
    """
    if type(value) is not str or not (found := _CLOCK.fullmatch(value)):
        return None
    hour = int(found[1]) % 12 + 12 * (found[4] in "Pp") if found[4] else int(found[1])
    return 3600 * hour + 60 * int(found[2]) + Decimal(found[3] or 0)


def names_a_time(constant: Any, zone: str | None) -> bool:
    """Whether a constant is a time, and no number. Only times are then before or after it."""
    return as_number(constant) is None and bool(moments(constant, zone))


def _as_times(compare: Compare, a: Any, b: Any, zone: str | None) -> bool | None:
    """None unless both are times. A date such as 03/04/2026 must give one result either way."""
    if not (xs := moments(a, zone)) or not (ys := moments(b, zone)):
        return None
    pairs = zip((2 * xs)[:2], (2 * ys)[:2], strict=True)
    results = {compare(x, y) for x, y in pairs if x is not None and y is not None}
    if len(results) > 1:
        raise UnreadableError(
            "AmbiguousTime",
            f"whether {shown(a if len(xs) > 1 else b)} meets where depends on whether its day or "
            "its month comes first; write dates as 2026-03-04",
        )
    return results.pop() if results else None


class Constants:
    """The constants of `==` or `in (...)`, in sets, so that a long list costs no more than one."""

    def __init__(self, constants: list[Any], zone: str | None = None) -> None:
        self.texts = {c for c in constants if type(c) is str}
        self.numbers = {c for c in constants if type(c) is Decimal}
        self.quoted_numbers = {n for n in map(as_number, self.texts) if n is not None}
        self.times = {moments(c, zone)[0]: c for c in self.texts if names_a_time(c, zone)}
        truths = {c for c in constants if type(c) is bool}
        self.words: set[bool | None] = {*truths, *(c for c in constants if c is None)}
        self.words |= {
            truth for truth in TRUTHS if str(truth).lower() in map(str.lower, self.texts)
        }
        self.texts.update(*(TRUTHS[truth] for truth in truths))
        self._zone = zone

    def has(self, value: Any) -> bool:
        if value is None or type(value) is bool:
            return value in self.words
        if type(value) is str:
            if value in self.texts or (
                self.numbers and self.numbers.intersection(as_numbers(value))
            ):
                return True
        elif (number := as_number(value)) in self.numbers or number in self.quoted_numbers:
            return True
        equal = (
            [self.times[m] for m in moments(value, self._zone) if m in self.times]
            if self.times
            else []
        )
        return any(_as_times(operator.eq, value, constant, self._zone) for constant in equal)


def comparison(name: tree.Operator, constants: list[Any], zone: str | None) -> Compare:
    """The test of two values that are no lists. `constants` are those among its operands."""
    if name == "==":
        return functools.partial(_equal, zone)
    if name in ("<", "<="):
        may_be_times = all(moments(constant, zone) for constant in constants)
        only_times = any(names_a_time(constant, zone) for constant in constants)
        compare = operator.lt if name == "<" else operator.le
        return functools.partial(_ordered, compare, zone, may_be_times, only_times)
    return _within if name == "in" else functools.partial(_of_texts, getattr(str, name))


def _equal(zone: str | None, a: Any, b: Any) -> bool:
    """Two strings are not compared as numbers, so that version 1.10 is not version 1.1."""
    if type(a) is str and type(b) is str:
        return a == b or (names_a_time(a, zone) and bool(_as_times(operator.eq, a, b, zone)))
    if type(a) is bool or type(b) is bool:
        return Constants([a]).has(b) if type(a) is bool else Constants([b]).has(a)
    return a is b if a is None else not set(as_numbers(a)).isdisjoint(as_numbers(b))


def _ordered(
    compare: Compare, zone: str | None, may_be_times: bool, only_times: bool, a: Any, b: Any
) -> bool:
    xs, ys = as_numbers(a), as_numbers(b)
    if xs and ys:
        return compare(min(xs), max(ys))
    if (x := time_of_day(a)) is not None and (y := time_of_day(b)) is not None:
        return compare(x, y)
    if may_be_times and (result := _as_times(compare, a, b, zone)) is not None:
        return result
    return not only_times and type(a) is str and type(b) is str and compare(a, b)


def _of_texts(compare: Compare, a: Any, b: Any) -> bool:
    x, y = as_text(a), as_text(b)
    return x is not None and y is not None and compare(x, y)


def _within(a: Any, b: Any) -> bool:
    part, whole = as_text(a), b if type(b) is dict else as_text(b)
    return part is not None and whole is not None and part in whole


class Subnets:
    """The networks of `subnet(...)`. An IPv4 address is the same in IPv6's mapped form."""

    def __init__(self, networks: Iterable[str]) -> None:
        self._prefixes: dict[int, set[int]] = {}
        for network in map(ipaddress.ip_network, networks):
            spare = network.max_prefixlen - network.prefixlen
            first = _address(str(network.network_address)) or 0
            self._prefixes.setdefault(spare, set()).add(first >> spare)

    def has(self, value: Any) -> bool:
        if type(value) is not str or (address := _address(value)) is None:
            return False
        return any(address >> spare in known for spare, known in self._prefixes.items())


def _address(text: str) -> int | None:
    """An address as a number of 128 bits. It may have brackets, a port or a zone."""
    text = text.strip()
    try:
        if text.count(":") < 2:
            return int.from_bytes(
                _MAPPED + socket.inet_pton(socket.AF_INET, text.partition(":")[0])
            )
        bare = text.removeprefix("[").partition("]")[0].partition("%")[0]
        return int.from_bytes(socket.inet_pton(socket.AF_INET6, bare))
    except (OSError, ValueError):
        return None
