"""Rates and moments, as requests and alerts spell them."""

import math
import re
from datetime import UTC, datetime, timedelta

from streamproc.settings.checks import to_seconds

MAX_SPAN = 3660 * 86400

_RATE = re.compile(r"([0-9]+(?:\.[0-9]+)?(?:e[+-]?[0-9]{1,2})?) ?/ ?([0-9a-z. ]+)")
_SINCE_1970 = re.compile(r"(?:0|[0-9]{9,10}|[0-9]{13})(?:\.[0-9]+)?")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LATEST = datetime(9000, 1, 1, tzinfo=UTC)


def to_span(value: object) -> float | None:
    """A span such as "1h" in seconds; None for anything else."""
    return seconds if 0.001 <= (seconds := to_seconds(value)) <= MAX_SPAN else None


def to_rate(value: object) -> float | None:
    """A count for each span, as a count for each second; None for anything else.

    >>> to_rate("1200/1m"), to_rate("5/s"), to_rate("1200")
    (20.0, 5.0, None)
    """
    found = isinstance(value, str) and len(value) < 80 and _RATE.fullmatch(value.strip())
    if not found:
        return None
    count, span = found.groups()
    seconds = to_span(f"1{span}" if span.isalpha() else span) if span[-1].isalpha() else None
    return float(count) / seconds if seconds and math.isfinite(float(count)) else None


def to_moment(text: str, now: datetime) -> datetime | None:
    """ISO 8601 (in UTC unless it names a zone), "now", a span before now, or seconds or
    milliseconds since 1970. Else None.

    >>> now = to_moment("2026-03-02T09:15+01:00", datetime.now(UTC))
    >>> str(to_moment("-26h", now))
    '2026-03-01 06:15:00+00:00'
    >>> to_moment("1772439300", now) == to_moment("1772439300000", now) == now
    True
    """
    text = text.strip()
    if text == "now":
        return now
    if (relative := text.removeprefix("now")).startswith("-") and relative[-1].isalpha():
        seconds = to_seconds(relative[1:])
        return now - timedelta(seconds=seconds) if 0 <= seconds <= MAX_SPAN else None
    if _SINCE_1970.fullmatch(text):
        number = float(text)
        return _EPOCH + timedelta(seconds=number if number < 1e11 else number / 1000)
    if text.isdigit() and len(text) != len("20260302"):
        return None  # Python would read some such numbers as a date and a time
    try:
        moment = datetime.fromisoformat(text.upper())
        moment = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None
    return moment if _EPOCH <= moment < _LATEST else None
