"""Reads the times of events, in the forms that logs have them, as milliseconds since 1970.

A compiled loop reads the common forms, and `time_forms` the others.
"""

import functools
import time as clock
from typing import Any

import numpy as np

from estimators.compiled.arrays import Bytes, Integers
from estimators.compiled.checked import inline, jit
from estimators.compiled.machine import item_at
from estimators.sketch.tokens import Tokens
from streamproc.records import time_forms
from streamproc.records.notes import NO_TIME, Note

NO_MOMENT = -(2**62)
"""In place of a time where those before 1970 are allowed."""

# A number's size tells its unit: each range covers the years 1973 to 5138.
_SECONDS, _MILLISECONDS, _MICROSECONDS = 10**8, 10**11, 10**14
_MONTHS = np.frombuffer(b"janfebmaraprmayjunjulaugsepoctnovdec", np.uint8)
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_LEAP_DAYS_BEFORE_1970 = 477
_LAST_MINUTE = 8000 * 365 * 1440  # well before the end of Python's calendar
_SPACE, _PLUS, _COMMA, _MINUS, _POINT, _SLASH, _COLON, _OPEN, _CLOSE = b" +,-./:[]"
_T, _Z, _E = b"tze"
_UTC, _GMT = (int.from_bytes(name) for name in (b"utc", b"gmt"))


def to_ms(value: object, zone: str | None = None) -> int:
    """One time, or NO_TIME. A time that names no zone is in `zone`, or else in UTC.

    >>> to_ms("2026-01-02T04:04:05.5+01:00"), to_ms(1767323045.5), to_ms("soon")
    (1767323045500, 1767323045500, -1)
    >>> to_ms("[02/Jan/2026:04:04:05]", "Europe/Berlin")
    1767323045000
    """
    text = str(time_forms.spelled(value)).encode(errors="replace")
    return int(from_texts(Tokens.of([text]), zone)[0][0])


def readings(text: str, zone: str | None) -> tuple[int | None, ...]:
    """What `where` takes a text for: no time, one, or two if its day and month could be swapped."""
    return _readings(text, zone, _minute(int(clock.time() * 1000)))


@functools.lru_cache(4096)
def _readings(text: str, zone: str | None, now: int) -> tuple[int | None, ...]:
    (moment,) = moments(Tokens.of([text.encode(errors="replace")]), zone).tolist()
    return time_forms.readings(text, zone, now) if moment == NO_MOMENT else (moment,)


def from_texts(
    texts: Tokens, zone: str | None = None, stamps: Integers | None = None
) -> tuple[Integers, dict[Note, int]]:
    """The times that records spell, and how many have none for each cause."""
    times = moments(texts, zone, stamps)
    if times.min(initial=0) >= 0:
        return times, {}
    absent = sum(not text.strip(b"[ ]") for text in texts.take(times < 0).tolist())
    causes = {Note.NO_TIME_FIELD: absent, Note.UNREADABLE_TIME: int((times < 0).sum()) - absent}
    return np.maximum(times, NO_TIME), causes


def moments(texts: Tokens, zone: str | None, stamps: Integers | None = None) -> Integers:
    """Each text's time, or NO_MOMENT.

    `stamps` are the records' Kafka timestamps. They settle a missing year and the hour that the
    clocks repeat, so that a replay gives the same times.
    """
    times, is_local = np.empty(len(texts), np.int64), np.empty(len(texts), np.bool_)
    _read(texts.data, texts.starts, texts.stops, times, is_local)
    if not zone and times.min(initial=0) >= 0:
        return times
    near = np.full(len(texts), int(clock.time() * 1000))
    if stamps is not None:
        near = np.where((stamps >= _MILLISECONDS) & (stamps < _MICROSECONDS), stamps, near)
    unread = times < 0
    if zone and (rows := is_local & ~unread).any():
        minutes, places = np.unique(times[rows] // 60_000, return_inverse=True)
        known = np.minimum(minutes, _LAST_MINUTE).tolist()
        first, last = np.array([time_forms.offsets(minute, zone) for minute in known])[places].T
        times[rows] = time_forms.from_local(times[rows], first, last, near[rows])
    times[unread] = NO_MOMENT
    unread &= (texts.stops - texts.starts > 1) & (texts.stops - texts.starts <= time_forms.LONGEST)
    others = zip(texts.take(unread).tolist(), _minute(near[unread]).tolist(), strict=True)
    times[unread] = [_other_form(text, zone, minute) for text, minute in others]
    return times


def _minute(milliseconds: Any) -> Any:
    return milliseconds - milliseconds % 60_000


@functools.lru_cache(4096)
def _other_form(text: bytes, zone: str | None, near: int) -> int:
    found = time_forms.readings(text.decode(errors="replace"), zone, near)
    if not found and text.isdigit() and len(text) == 12:
        return int(text)  # no date after all, but milliseconds of 1976
    possible = {moment for moment in found if moment is not None}
    return possible.pop() if len(possible) == 1 else NO_MOMENT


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
def _read(data: Bytes, starts: Integers, stops: Integers, times: Integers, is_local: Any) -> None:
    """A time that it cannot read is -1. `is_local` marks those that name no zone."""
    for row in range(len(starts)):
        at, end = starts[row], stops[row] - 1
        at += _byte(data, at, end) == _OPEN
        while _byte(data, at, end) == _SPACE:
            at += 1
        while at < end and (data[end - 1] == _SPACE or data[end - 1] == _CLOSE):
            end -= 1
        time, is_local[row] = _since_1970(data, at, end), False
        if time < 0:
            days, after = _date(data, at, end)
            if days >= 0:
                of_day, is_local[row] = _clock(data, after, end)
                time = (days - 1) * 86_400_000 + of_day if of_day >= 0 else -1
        times[row] = max(time, -1)


@inline
def _byte(data: Bytes, at: int, end: int) -> int:
    return item_at(data, at) if at < end else 0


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
    century = _two_digits(data, at, end)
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
    if century in (19, 20) and whole_digits in (12, 14, 17, 20):
        return -1  # a date and a time in one run: as a number, it would be in 1976 or past 2570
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
def _clock(data: Bytes, at: int, end: int) -> tuple[int, bool]:
    """Milliseconds since the day before began, which no zone makes negative, or else -1. Also
    whether the time is local."""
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
    name, zone_at = _three_letters(data, at, end), at
    at += 3 if name in (_UTC, _GMT) else _byte(data, at, end) | 0x20 == _Z
    sign, ahead = _byte(data, at, end), 0
    if sign in (_PLUS, _MINUS):
        hours = _two_digits(data, at + 1, end)
        minutes, at = _next_part(data, at + 3, end)
        if hours > 23 or minutes > 59:
            return -1, False
        ahead = (60 * hours + minutes) * (1 if sign == _PLUS else -1)
        at = end if _byte(data, at, end) == _SPACE else at  # Go adds the zone's name
    if at < end and (data[at] != _OPEN or at == zone_at):  # Java adds the name in brackets
        return -1, False
    if 60 * hour + minute > 1440 or minute > 59 or second > 60:
        return -1, False
    return (((24 + hour) * 60 + minute - ahead) * 60 + second) * 1000 + fraction, at == zone_at


@inline
def _next_part(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Two digits, after a colon or not, or else 0."""
    has_colon = _byte(data, at, end) == _COLON
    if not has_colon and not 0x30 <= _byte(data, at, end) <= 0x39:
        return 0, at
    return _two_digits(data, at + has_colon, end), at + has_colon + 2
