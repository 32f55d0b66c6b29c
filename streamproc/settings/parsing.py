"""The checks of the settings that say how lines and times are read."""

import re
import zoneinfo

from streamproc.errors import SettingsError
from streamproc.settings import checks
from streamproc.settings.section import nearest

PARSERS = {
    "combined": "client user time request method path protocol status bytes referrer agent",
    "logfmt": "",
    "syslog": "priority facility severity level time host app pid msgid data message",
    "csv": "",
}
"""The fields of each, where they are fixed."""
MAX_COLUMNS = 200

_GROUP = re.compile(r"\\.|\[\^?\]?(?:\\.|[^]\\])*\]|\(\?P?<(?P<name>[^=!>][^>]*)>", re.DOTALL)


def numbered_groups(pattern: str) -> tuple[str, dict[int, str]]:
    """The pattern in Python's syntax, and the name of each named group by its number.

    A group is `(?P<name>...)`, or `(?<name>...)` as Fluent Bit and Logstash write it. A name may
    hold dots, and may stand in several alternatives. Raises re.error.

    >>> numbered_groups("(a)(?<http.status>b)")
    ('(a)(?P<g0>b)', {2: 'http.status'})
    """
    names: list[str] = []

    def renamed(found: re.Match[str]) -> str:
        if not found["name"]:
            return found[0]
        names.append(found["name"])
        return f"(?P<g{len(names) - 1}>"

    plain = _GROUP.sub(renamed, pattern)
    numbers = re.compile(plain).groupindex
    return plain, {number: names[int(name[1:])] for name, number in numbers.items()}


def parser(value: object) -> str:
    """One of PARSERS, or a regular expression with named groups."""
    text = checks.text(value)
    if (name := text.strip().lower()) in PARSERS:
        return name
    try:
        if numbered_groups(text)[1]:
            return text
    except re.error as error:
        raise SettingsError(f"parse {text!r} is no regular expression: {error.msg}") from None
    except (OverflowError, RecursionError):
        raise ValueError("a simpler regular expression") from None
    names = ", ".join(map(repr, PARSERS))
    raise ValueError(f"one of {names}, or a regular expression with groups such as (?P<user>\\w+)")


def fields(parse: str, columns: list[str] | None) -> list[str]:
    """The fields that a line can have. None are listed where it can have any."""
    if parse in PARSERS:
        return columns or PARSERS[parse].split()
    return list(dict.fromkeys(numbered_groups(parse)[1].values()))


def columns(value: object) -> list[str]:
    """Unlike other lists, this one is refused if a name repeats: the later columns would shift."""
    names: list[str] = []
    checks.list_of(lambda name: names.append(checks.text(name).strip()), empty=False)(value)
    if len(set(names)) < len(names) or len(names) > MAX_COLUMNS:
        raise ValueError(f"a list of up to {MAX_COLUMNS} names that all differ")
    return names


def time_zone(value: object) -> str:
    name = checks.text(value).strip()
    try:
        return zoneinfo.ZoneInfo(name).key
    except (ValueError, LookupError, OSError):
        meant = nearest(name.title(), sorted(zoneinfo.available_timezones())) or "Europe/Berlin"
        raise ValueError(f"the name of a zone, such as {meant!r}") from None
