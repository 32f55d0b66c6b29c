"""Reads the times of events, in the forms that logs have them, as milliseconds since 1970."""

import numpy as np

from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.checked import inline, jit
from estimators.compiled.machine import item_at
from estimators.sketch.tokens import Tokens
from streamproc.records.notes import NO_TIME, Note

_ABSENT, _UNREADABLE = NO_TIME, -2

# A number's size tells its unit: each range covers the years 1973 to 5138.
_SECONDS, _MILLISECONDS, _MICROSECONDS = 10**8, 10**11, 10**14
_MONTHS = np.frombuffer(b"janfebmaraprmayjunjulaugsepoctnovdec", np.uint8)
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_LEAP_DAYS_BEFORE_1970 = 477
_SPACE, _PLUS, _COMMA, _MINUS, _POINT, _SLASH, _COLON, _OPEN, _CLOSE = b" +,-./:[]"
_T, _Z, _E = b"tze"
_UTC, _GMT = (int.from_bytes(name) for name in (b"utc", b"gmt"))


def to_ms(value: object) -> int:
    """One time, or NO_TIME. A time without a zone is in UTC.

    >>> to_ms("2026-01-02T04:04:05.5+01:00"), to_ms(1767323045.5), to_ms("soon")
    (1767323045500, 1767323045500, -1)
    >>> to_ms("[02/Jan/2026:03:04:05 +0000]")
    1767323045000
    """
    return int(from_texts(Tokens.of([str(value).encode(errors="replace")]))[0][0])


def from_texts(texts: Tokens) -> tuple[Integers, dict[Note, int]]:
    """The times that records spell, and how many have none for each cause."""
    times = np.empty(len(texts), np.int64)
    _read(texts.data, texts.starts, texts.stops, times)
    if times.min(initial=0) >= 0:
        return times, {}
    causes = {Note.NO_TIME_FIELD: times == _ABSENT, Note.UNREADABLE_TIME: times == _UNREADABLE}
    return np.maximum(times, NO_TIME), {note: int(mask.sum()) for note, mask in causes.items()}


def from_timestamps(stamps: Integers) -> tuple[Integers, dict[Note, int]]:
    """Kafka's timestamps, and how many are of no use for each cause."""
    if not len(stamps) or (stamps.min() >= _MILLISECONDS and stamps.max() < _MICROSECONDS):
        return stamps, {}
    causes = {
        Note.NO_TIMESTAMP: stamps <= 0,
        Note.TIMESTAMP_IN_SECONDS: (stamps >= _SECONDS) & (stamps < _MILLISECONDS),
        Note.TIMESTAMP_TOO_FINE: stamps >= _MICROSECONDS,
    }
    times = np.where(np.logical_or.reduce(list(causes.values())), NO_TIME, stamps)
    return times, {note: int(mask.sum()) for note, mask in causes.items()}


@jit
def _read(data: Bytes, starts: Integers, stops: Integers, times: Integers) -> None:
    for row in range(len(starts)):
        at, end = starts[row], stops[row] - 1
        at += _byte(data, at, end) == _OPEN
        while _byte(data, at, end) == _SPACE:
            at += 1
        while at < end and (data[end - 1] == _SPACE or data[end - 1] == _CLOSE):
            end -= 1
        time = _since_1970(data, at, end)
        if time < 0:
            days, after = _date(data, at, end)
            clock = _clock(data, after, end) if days >= 0 else -1
            time = (days - 1) * 86_400_000 + clock if clock >= 0 else -1
        times[row] = time if time >= 0 else _ABSENT if at >= end else _UNREADABLE


@inline
def _byte(data: Bytes, at: int, end: int) -> int:
    return item_at(data, at) if at < end else 0  # type: ignore[no-any-return]


@inline
def _number(data: Bytes, at: int, end: int, most: int) -> tuple[int, int]:
    """The value of up to `most` digits, and the place after them."""
    value, stop = 0, min(end, at + most)
    while at < stop and 0x30 <= item_at(data, at) <= 0x39:
        value, at = 10 * value + _byte(data, at, end) - 0x30, at + 1
    return value, at


@inline
def _two_digits(data: Bytes, at: int, end: int) -> int:
    """Or a number that is too large for any part of a time."""
    tens, ones = _byte(data, at, end) - 0x30, _byte(data, at + 1, end) - 0x30
    return 10 * tens + ones if 0 <= tens <= 9 and 0 <= ones <= 9 else 99_999


@inline
def _three_letters(data: Bytes, at: int, end: int) -> int:
    first, second = _byte(data, at, end), _byte(data, at + 1, end)
    return first << 16 | second << 8 | _byte(data, at + 2, end) | 0x202020


@inline
def _since_1970(data: Bytes, at: int, end: int) -> int:
    """Whatever the unit, the milliseconds are the first 12 to 14 digits. Returns -1 for no time."""
    leading, taken, whole_digits, is_fraction = 0, 0, 0, False
    while at < end:
        byte = _byte(data, at, end)
        if 0x30 <= byte <= 0x39:
            if taken < 14:
                leading, taken = 10 * leading + byte - 0x30, taken + 1
            whole_digits += not is_fraction
        elif byte == _POINT and not is_fraction:
            is_fraction = True
        elif byte | 0x20 == _E:
            exponent, at = _number(data, at + 1 + (_byte(data, at + 1, end) == _PLUS), end, 2)
            whole_digits += exponent
            break
        else:
            return -1
        at += 1
    if at < end or not 9 <= whole_digits <= 20:
        return -1
    wanted = 12 + whole_digits % 3
    for _ in range(taken, wanted):
        leading *= 10
    for _ in range(wanted, taken):
        leading //= 10
    return leading if leading >= _MILLISECONDS else -1


@inline
def _date(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The days since 1970 or -1, and the place after 2026-01-02, 02/Jan/2026 or Fri, 2 Jan 2026."""
    if _byte(data, at + 3, end) == _COMMA:
        at += 5
    year, after = _number(data, at, end, 4)
    if after == at + 4:
        mark = _byte(data, after, end)
        step = 1 if mark in (_MINUS, _SLASH) else 0
        if step and _byte(data, after + 3, end) != mark:
            return -1, at
        month, day = (
            _two_digits(data, after + step, end),
            _two_digits(data, after + 2 + 2 * step, end),
        )
        at = after + 4 + 2 * step
    else:
        day, month, name = year, 0, _three_letters(data, after + 1, end)
        for i in range(12):
            if name == _three_letters(_MONTHS, 3 * i, 36):
                month = i + 1
        year, at = _number(data, after + 5, end, 4)
    if year < 1970 or not 1 <= month <= 12:
        return -1, at
    is_leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if not 1 <= day <= _DAYS_BEFORE[month] - _DAYS_BEFORE[month - 1] + (is_leap and month == 2):
        return -1, at
    leap_days = (year - 1) // 4 - (year - 1) // 100 + (year - 1) // 400 - _LEAP_DAYS_BEFORE_1970
    in_year = _DAYS_BEFORE[month - 1] + (is_leap and month > 2) + day - 1
    return 365 * (year - 1970) + leap_days + in_year, at


@inline
def _clock(data: Bytes, at: int, end: int) -> int:
    """Milliseconds since the day before began in UTC, which no zone makes negative. Or -1."""
    hour = minute = second = fraction = 0
    mark = _byte(data, at, end)
    if mark | 0x20 == _T or mark in (_SPACE, _COLON):
        hour, at = _two_digits(data, at + 1, end), at + 3
        minute, at = _next_part(data, at, end)
        second, at = _next_part(data, at, end)
        if _byte(data, at, end) == _POINT or _byte(data, at, end) == _COMMA:
            fraction, after = _number(data, at + 1, end, 3)
            for _ in range(after - at - 1, 3):
                fraction *= 10
            at = _number(data, after, end, 15)[1]
    at += _byte(data, at, end) == _SPACE
    name = _three_letters(data, at, end)
    at += 3 if name in (_UTC, _GMT) else _byte(data, at, end) | 0x20 == _Z
    sign, ahead = _byte(data, at, end), 0
    if sign in (_PLUS, _MINUS):
        hours = _two_digits(data, at + 1, end)
        minutes, at = _next_part(data, at + 3, end)
        if hours > 23 or minutes > 59:
            return -1
        ahead = (60 * hours + minutes) * (1 if sign == _PLUS else -1)
        at = end if _byte(data, at, end) == _SPACE else at  # Go adds the zone's name
    if at < end and data[at] != _OPEN:  # Java adds it in brackets
        return -1
    if 60 * hour + minute > 1440 or minute > 59 or second > 60:
        return -1
    return (((24 + hour) * 60 + minute - ahead) * 60 + second) * 1000 + fraction


@inline
def _next_part(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Two digits, after a colon or not, or else 0."""
    has_colon = _byte(data, at, end) == _COLON
    if not has_colon and not 0x30 <= _byte(data, at, end) <= 0x39:
        return 0, at
    return _two_digits(data, at + has_colon, end), at + has_colon + 2
