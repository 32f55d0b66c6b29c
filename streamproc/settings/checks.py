"""The types of settings. Each takes text too, since that is all that a variable can hold."""

import codecs
import json
import math
import operator
import os
import pkgutil
import re
from collections.abc import Callable
from numbers import Integral
from typing import Any, Literal

from streamproc.errors import SettingsError
from streamproc.settings.section import Check

TOPIC_NAME = re.compile(r"(?!\.\.?\Z)[A-Za-z0-9._-]{1,249}")

_UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
_TERM = r"([0-9]+(?:\.[0-9]+)?) ?(ms|[smhdw]) ?"
_BYTES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


def text(value: object) -> str:
    if not isinstance(value, str) or not value:
        raise ValueError("text, in quotes and not empty")
    return value


def matching(pattern: str | re.Pattern[str], expected: str) -> Check:
    def check(value: object) -> str:
        if not isinstance(value, str) or not re.fullmatch(pattern, value.strip()):
            raise ValueError(expected)
        return value.strip()

    return check


def one_of(*choices: str) -> Check:
    def check(value: object) -> str:
        for choice in choices:
            if isinstance(value, str) and value.strip().lower() == choice.lower():
                return choice
        raise ValueError("one of " + ", ".join(map(repr, choices)))

    return check


def flag(value: object) -> bool:
    truth = _TRUTH.get(str(value).strip().lower())
    if truth is None:
        raise ValueError("true or false")
    return truth


def integer(low: int, high: int) -> Check:
    def check(value: Any) -> int:
        try:
            number = int(value) if isinstance(value, str) else operator.index(value)
        except (TypeError, ValueError):
            number = None
        if number is None or isinstance(value, bool) or not low <= number <= high:
            raise ValueError(f"a whole number from {low:,} to {high:,}")
        return number

    return check


def size(low: int, high: int) -> Check:
    """A number of bytes, such as 32768, "500 kB" or "2MiB"."""

    def check(value: object) -> int:
        found = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([kmg]i?|)b?", str(value).strip().lower())
        number = int(float(found[1]) * _BYTES[found[2]]) if found else -1
        if not low <= number <= high:
            raise ValueError(f"a size such as 32768 or '2MiB', from {low:,} to {high:,} bytes")
        return number

    return check


def factor(value: Any) -> int | float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 1e-15 <= number <= 1e15:
        raise ValueError("a number from 1e-15 to 1e15, such as 1000")
    return int(number) if number.is_integer() else number


def to_seconds(value: Any) -> float:
    """A span such as "5m", "1h30m" or 2.5 in seconds; NaN for anything else.

    >>> to_seconds("1h30m"), to_seconds("300s"), to_seconds("soon")
    (5400.0, 300.0, nan)
    """
    if isinstance(value, str) and len(value) < 40 and re.fullmatch(f"(?:{_TERM})+", value.strip()):
        return sum(float(number) * _UNITS[unit] for number, unit in re.findall(_TERM, value))
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def seconds(low: float, high: float) -> Check:
    def check(value: object) -> float:
        if not low <= to_seconds(value) <= high:
            raise ValueError(f"from {low:g} to {high:g} seconds")
        return to_seconds(value)

    return check


def span(value: object) -> str:
    """A length of time, kept as it was spelled because it is also a name."""
    if not 0.1 <= to_seconds(value) <= 3660 * 86400:
        raise ValueError("a span such as '30s', '5m', '1h' or '7d'")
    return value.strip() if isinstance(value, str) else f"{to_seconds(value):.10g}s"


def token(value: object) -> str:
    """A whole number stands for its digits."""
    return str(value) if type(value) is int else text(value)


def list_of(item: Check, *, empty: bool = True) -> Check:
    """A list without repeats. Text is read as a JSON list, or else split at commas."""

    def check(value: Any) -> list[Any]:
        if isinstance(value, str):
            value = _split(value)
        if not isinstance(value, list | tuple) or not (value or empty):
            raise ValueError("a list" if empty else "a list of one or more")
        try:
            return list(dict.fromkeys(map(item, value)))
        except ValueError as error:
            raise ValueError(f"a list, each item {error}") from None

    return check


def _split(value: str) -> object:
    try:
        return json.loads(value) if value.lstrip().startswith("[") else value.split(",")
    except ValueError:
        return None


def paths(value: object) -> str | list[str]:
    """One path, or a list of several. Text is not split at commas, which a key may hold."""
    if isinstance(value, str) and value.lstrip().startswith("["):
        listed = _split(value)
        value = (
            listed if isinstance(listed, list) and all(type(p) is str for p in listed) else value
        )
    items = list(value) if isinstance(value, list | tuple) else [value]
    if not items or not all(isinstance(item, str) and item for item in items):
        raise ValueError("a path in quotes, such as 'request.path', or a list of paths")
    return [*map(str, items)] if len(items) > 1 else str(items[0])


def encoding(value: object) -> str:
    """Python's own name for it, so that "latin1" and "ISO-8859-1" are one setting."""
    try:
        name = codecs.lookup(text(value).strip()).name
        b"1234".decode(name, "backslashreplace")  # refuses "hex", "idna" and the like
    except (LookupError, ValueError):
        raise ValueError("a text encoding such as 'utf-8', 'cp1252' or 'utf-16'") from None
    return "utf-8" if name == "utf-8-sig" else name


def regex(name: str) -> Check:
    def check(value: object) -> str:
        try:
            re.compile(pattern := text(value))
        except re.error as error:
            place = "" if error.pos is None else f" at column {error.pos + 1}"
            raise SettingsError(f"{name} {value!r} is wrong{place}: {error.msg}") from None
        except (OverflowError, RecursionError):
            raise ValueError("a simpler regular expression") from None
        return pattern

    return check


def file(value: object) -> str:
    if not isinstance(value, str | os.PathLike) or not os.path.isfile(os.path.expanduser(value)):
        raise ValueError("the path of a file that exists")
    return str(os.path.expanduser(value))


def function(value: object) -> Callable[..., Any]:
    expected = "a function, or its name as 'module:function'"
    if isinstance(value, str):
        try:
            value = pkgutil.resolve_name(value)
        except (ImportError, AttributeError, ValueError) as error:
            raise ValueError(f"{expected} ({error}; is it on PYTHONPATH?)") from None
    if not callable(value):
        raise ValueError(expected)
    return value


topic = matching(TOPIC_NAME, "a topic name of up to 249 letters, digits, '.', '_' and '-'")


PREFIXES = 'a length from 1 to 128, such as 24; one for IPv4 and one for IPv6, [24, 48]; or "auto"'


def to_prefix(value: Any) -> int | list[int] | Literal["auto"] | None:
    """What a request's or an alert's `prefix` means, or None if it is not one of PREFIXES."""

    def is_length(length: Any, most: int) -> bool:
        return isinstance(length, Integral) and length is not True and 1 <= int(length) <= most

    if isinstance(value, list | tuple):
        fits = len(value) == 2 and is_length(value[0], 32) and is_length(value[1], 128)
        return [int(length) for length in value] if fits else None
    if isinstance(value, str):
        return "auto" if value == "auto" else None
    return int(value) if is_length(value, 128) else None


def prefix_problem(prefix: int | list[int] | str, tokenizer: str) -> str | None:
    """Why the tokens of this tokenizer have no such prefixes, if they have none."""
    if tokenizer not in ("address", "path"):
        return f"prefix needs the tokenizer 'address' or 'path', not {tokenizer!r}"
    if tokenizer == "path" and prefix != "auto" and prefix not in range(1, 17):
        return f"the prefix of a path is from 1 to 16 segments, or 'auto', not {prefix}"
    return None
