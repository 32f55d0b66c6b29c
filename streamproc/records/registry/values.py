"""How typed values read as JSON would spell them, so that one set of settings fits every format."""

from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np

Paths = frozenset[str]
"""The dotted paths that will be read below some place in a document. "" is the whole place.

A path is kept beside a whole that holds it, since it may call a field by another of its names.
"""
WHOLE: Paths = frozenset([""])

MAX_DECIMAL_BYTES = 128
"""About 300 digits. The time to spell a number grows with the square of its length."""

_EPOCH = datetime(1970, 1, 1)


def below(paths: Paths, step: str) -> Paths:
    """What is read inside the field `step`: an empty set if nothing is."""
    steps = (path.partition(".") for path in paths)
    return paths & WHOLE | {rest for first, _, rest in steps if first == step}


def in_items(paths: Paths) -> Paths:
    """What is read inside the items of a list, where a path may start with an item's number."""
    steps = [(path, *path.partition(".")) for path in paths]
    return frozenset(rest if step.isdecimal() else path for path, step, _, rest in steps)


def in_values(paths: Paths) -> Paths:
    """What is read inside the values of a map. A key may hold dots, so it may end at any."""
    rests = {path[at + 1 :] for path in paths for at, mark in enumerate(path) if mark == "."}
    return paths and WHOLE | rests


def first_steps(paths: Paths) -> set[str]:
    return {path.partition(".")[0] for path in paths - WHOLE}


def text_of(data: bytes) -> str:
    """
    >>> text_of(b"tea"), text_of(b"\\xc0\\xa8")
    ('tea', 'c0a8')
    """
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.hex()


def single(number: float) -> float:
    """A 32-bit float by its shortest digits, so that 0.1 equals 0.1."""
    return float(str(np.float32(number)))


def decimal(unscaled: bytes, scale: int) -> str:
    if len(unscaled) > MAX_DECIMAL_BYTES:
        raise ValueError(f"a decimal of {len(unscaled):,} bytes is over {MAX_DECIMAL_BYTES}")
    number = Decimal(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")
    return format(number, "f" if abs(scale) <= 3 * MAX_DECIMAL_BYTES else "e")


def instant(ticks: int, digits: int, zone: str = "Z") -> str | int:
    """Ticks of 10**-digits seconds since 1970. Past the year 9999 they stay a number.

    >>> instant(1_700_000_000_120, 3)
    '2023-11-14T22:13:20.120Z'
    """
    seconds, fraction = divmod(ticks, 10**digits)
    try:
        return f"{(_EPOCH + timedelta(0, seconds)).isoformat()}{_fraction(fraction, digits)}{zone}"
    except OverflowError:
        return ticks


def day(days: int) -> str | int:
    try:
        return date.fromordinal(_EPOCH.toordinal() + days).isoformat()
    except (OverflowError, ValueError):
        return days


def time_of_day(ticks: int, digits: int) -> str:
    seconds, fraction = divmod(ticks, 10**digits)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return clock + _fraction(fraction, digits)


def _fraction(fraction: int, digits: int) -> str:
    """In 0, 3, 6 or 9 digits, so that one time has one spelling in any unit."""
    text = f".{fraction:0{digits}}"
    while text.endswith("000"):
        text = text[:-3]
    return text.rstrip(".")
