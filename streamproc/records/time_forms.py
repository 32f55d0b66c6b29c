"""The forms of time that the compiled reader leaves to Python, and local times in a zone."""

import functools
import re
import time
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

LONGEST = 80
"""The characters in a time."""

_EPOCH, _MS = datetime(1970, 1, 1), timedelta(milliseconds=1)
_HOUR, _DAY = 3_600_000, 86_400_000
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_HOURS_AHEAD = {
    -10: "hst", -9: "akst", -8: "pst akdt", -7: "mst pdt", -6: "cst mdt", -5: "est cdt", -4: "edt",
    -3.5: "nst", -3: "adt brt art", -2.5: "ndt", 0: "z ut utc gmt wet", 1: "cet mez bst west wat",
    2: "cest mesz eet sast cat", 3: "eest msk eat idt trt", 5: "pkt", 7: "wib ict",
    8: "awst hkt sgt", 9: "jst kst", 9.5: "acst", 10: "aest", 10.5: "acdt", 11: "aedt", 12: "nzst",
    13: "nzdt",
}  # fmt: skip
"""IST and AST are missing, as each has several common meanings. `time_zone` supplies them."""
_ABBREVIATIONS = {name: hours for hours, names in _HOURS_AHEAD.items() for name in names.split()}

_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_YEAR, _DAY_OF_MONTH = r"(?P<year>[12]\d{3})", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_CLOCK = (
    r"(?:(?:[T:_-]|,? +(?:at )?)(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?(?: ?(?P<half>[ap])m\b)?)?"
)
_RUN = (
    r"(?P<year>19\d\d|20\d\d)(?P<month>\d\d)(?P<day>\d\d)[-_T]?(?P<hour>\d\d)(?P<minute>\d\d)"
    r"(?:(?P<second>\d\d)[.,]?(?P<fraction>\d*))?"
)
_DATES = (
    rf"{_MONTH} +{_DAY_OF_MONTH}(?:,? +{_YEAR})?",  # syslog's and C's
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY_OF_MONTH}",
    rf"{_DAY_OF_MONTH}\.?[-/ ]{_MONTH}(?:,?[-/ ]{_YEAR})?",
    rf"{_YEAR}[-/ ]{_MONTH}[-/ ]+{_DAY_OF_MONTH}",
    rf"{_DAY_OF_MONTH}\.(?P<month>\d\d?)\.{_YEAR}",
    rf"{_DAY_OF_MONTH}(?P<either>[-/])(?P<month>\d\d?)[-/]{_YEAR}",
)
_ZONE = (
    r"(?: (?P<year_before>\d{4}))? ?(?P<word>[a-z]{1,5}(?![a-z/]))? ?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: [a-z]{1,5}| \([a-z ]+\))?)?"
    r"(?: ?[\[(]?(?P<region>[a-z]+/[\w/+-]+|(?<=[\[(])[a-z]+)[\])]?)?(?: (?P<year_after>\d{4}))?"
)
_BRACKETED_OFFSET = re.compile(r"(?<=\d) ?[\[(](?:UTC|GMT)?([+-][0-9:]{1,5})[\])]$")
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? +)?"


@functools.cache
def _forms() -> list[re.Pattern[str]]:
    forms = [*(_WEEKDAY + date + _CLOCK for date in _DATES), _RUN]
    return [re.compile(form + _ZONE, re.IGNORECASE | re.ASCII) for form in forms]


@functools.lru_cache(4096)
def readings(text: str, zone: str | None, near: int) -> tuple[int | None, ...]:
    """The milliseconds since 1970: none, one, or for 03/04/2026 the day-first and the month-first.

    `near` is when the record was written, which settles a missing year and a repeated hour.

    >>> readings("Thu Jan  1 01:00:02 CET 1970", None, 0), readings("13/01/1970", None, 0)
    ((2000,), (1036800000, None))
    """
    text = text.strip().removeprefix("[")
    text = text if "[" in text else text.removesuffix("]")
    text = _BRACKETED_OFFSET.sub(r" \1", text)
    found = next(filter(None, (form.fullmatch(text) for form in _forms())), None)
    if not found:
        return ()
    parts = {name: value for name, value in found.groupdict().items() if value}
    month = int(parts.get("month") or _MONTHS.index(parts["name"].lower()) + 1)
    day = int(parts["day"])
    dates = [(month, day), (day, month)] if "either" in parts else [(month, day)]
    moments = tuple(_moment(parts, *date, zone, near) for date in dates)
    return () if set(moments) == {None} else moments


def _moment(parts: dict[str, str], month: int, day: int, zone: str | None, near: int) -> int | None:
    hour, minute, second = (int(parts.get(name, 0)) for name in ("hour", "minute", "second"))
    if "half" in parts:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (parts["half"] in "pP")
    milliseconds = int(parts.get("fraction", "")[:3].ljust(3, "0"))
    year = parts.get("year") or parts.get("year_before") or parts.get("year_after")
    if not year and "hour" not in parts:
        return None
    latest = time.gmtime((near + _DAY) // 1000).tm_year  # a day ahead, for any zone or slow clock
    for its_year in [int(year)] if year else range(latest, latest - 9, -1):
        try:
            local = (datetime(its_year, month, day, hour, minute, second) - _EPOCH) // _MS
            moment = _in_utc(local, parts, zone, near) + milliseconds
        except (ValueError, LookupError, OSError, OverflowError):  # no such day, or no such zone
            continue
        if year or moment <= near + _DAY:
            return moment
    return None


def _in_utc(local: int, parts: dict[str, str], zone: str | None, near: int) -> int:
    if "sign" in parts:
        hours, minutes = int(parts["hours"]), int(parts.get("minutes", 0))
        if hours > 23 or minutes > 59:
            raise ValueError("no such offset")
        return local - int(f"{parts['sign']}{60 * hours + minutes}") * 60_000
    word, region = parts.get("word", "").lower(), parts.get("region", "")
    if "/" in region:
        zone = region
    elif region:
        word = region.lower()
    if not word:
        return int(from_local(local, *offsets(local // 60_000, zone), near)) if zone else local
    for fold in (0, 1) if zone else ():
        wall = (_EPOCH + local * _MS).replace(tzinfo=ZoneInfo(zone or ""), fold=fold)
        if (wall.tzname() or "").lower() == word:
            return (wall - _EPOCH.replace(tzinfo=UTC)) // _MS
    return local - int(_ABBREVIATIONS[word] * _HOUR)


@functools.lru_cache(4096)
def offsets(minute: int, zone: str) -> tuple[int, int]:
    """By how many milliseconds a local minute is ahead of UTC, when it first and last occurs."""
    wall = (_EPOCH + timedelta(minutes=minute)).replace(tzinfo=ZoneInfo(zone))
    first, last = ((wall.replace(fold=fold).utcoffset() or 0 * _MS) // _MS for fold in (0, 1))
    return first, min(first, last)


def from_local(local: Any, first: Any, last: Any, near: Any) -> Any:
    """Numbers or arrays. A time in the hour that the clocks repeat is the second one only if the
    record was written within half an hour of that."""
    is_second = abs(near - (local - last)) < _HOUR // 2
    return local - first + is_second * (first - last)


def spelled(value: Any) -> Any:
    """A time that a serialiser wrote as a list or an object, as text. Other values stay.

    >>> spelled([2026, 3, 4, 11, 5]), spelled({"epochSecond": 1772622001, "nano": 120000000})
    ('2026-03-04T11:05:00.000000000', '1772622001.120000000')
    """
    parts, zone = value, ""
    if type(value) is dict:
        if len(value) == 1 and (key := next(iter(value))) in ("$date", "$numberLong"):  # MongoDB's
            return spelled(value[key])
        nanos = _first(value, "nano", "nanos", "nanoOfSecond", "nanoseconds") or 0
        seconds = _first(value, "epochSecond", "epochSeconds", "seconds")
        if isinstance(seconds, int | str) and type(nanos) is int:
            return f"{seconds}.{nanos:09}"
        if isinstance(millis := _first(value, "epochMilli", "millis"), int):  # Joda's
            return millis
        local = value["dateTime"] if type(value.get("dateTime")) is dict else value  # Gson's
        inner = [part for part in map(local.get, ("date", "time")) if type(part) is dict]
        flat = {key: item for part in (local, *inner) for key, item in part.items()}
        month, day = _first(flat, "monthValue", "month"), _first(flat, "dayOfMonth", "day")
        parts = [flat.get("year"), month, day]
        parts += [flat.get(name, 0) for name in ("hour", "minute", "second", "nano")]
        zone = _zone(value.get("offset") or value.get("zone") or "")
    elif isinstance(value, list) and value and type(value[-1]) is str:
        parts, zone = value[:-1], _zone(value[-1])
    if not (isinstance(parts, list) and 3 <= len(parts) <= 7 and {*map(type, parts)} == {int}):
        return value
    return "{}-{:02}-{:02}T{:02}:{:02}:{:02}.{:09}".format(*parts, 0, 0, 0, 0) + zone


def _zone(zone: Any) -> str:
    """Java's offset or zone, as it ends a time. One that is not understood spoils the time."""
    if type(zone) is dict and type(seconds := zone.get("totalSeconds")) is int:
        return "{}{:02}:{:02}".format("-" if seconds < 0 else "+", *divmod(abs(seconds) // 60, 60))
    name = str(zone.get("id", "?") if type(zone) is dict else zone)
    return f"[{name}]" if "/" in name else name


def _first(mapping: dict[str, Any], *keys: str) -> Any:
    return next((mapping[key] for key in keys if key in mapping), None)
