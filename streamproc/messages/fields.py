"""What each field of a request accepts, and how Python's values become a message's."""

import math
import reprlib
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime, timedelta
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from numbers import Integral, Real
from typing import Annotated, Any, Literal, get_args

from msgspec import Meta

from streamproc.errors import QueryError
from streamproc.messages.limits import MAX_GROUP, MAX_NAME, MAX_QUANTILES, MAX_TOKENS, MAX_TOP
from streamproc.settings.checks import PREFIXES, to_prefix
from streamproc.settings.times import to_moment, to_rate, to_span

Estimator = Literal["nggp", "nigp", "dp", "cms", "cmm"]
Population = Literal["stream", "vocabulary"]
Name = Annotated[str, Meta(max_length=MAX_NAME)]
Prefix = int | list[int] | Literal["auto"]
Id = Name | int | None


def is_id(value: object) -> bool:
    return _name(value) or (type(value) is int and abs(value) < 2**63)


def _name(value: object) -> bool:
    return isinstance(value, str) and len(value) <= MAX_NAME


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _number(value: Any) -> bool:
    return is_whole(value) or (
        isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    )


def _threshold(value: Any) -> bool:
    return _number(value) or to_rate(value) is not None


def _moment(value: Any) -> bool:
    return _name(value) and to_moment(value, datetime.now(UTC)) is not None


def _span(value: Any) -> bool:
    return _name(value) and to_span(value) is not None


def _quantiles(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
    return (
        is_list
        and 1 <= len(value) <= MAX_QUANTILES
        and all(_number(share) and 0 <= share <= 1 for share in value)
    )


def spelled(value: Any) -> Any:
    """Python's times as a message spells them. A datetime with no zone is local, as in Python."""
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f}".rstrip("0").rstrip(".") + "s"
    if isinstance(value, datetime) and value.tzinfo is None and 1970 < value.year < 9000:
        value = value.astimezone()
    return value.isoformat() if isinstance(value, date) else value


def spelled_moment(value: Any) -> Any:
    """As `spelled`. A number is the seconds or the milliseconds since 1970."""
    if _number(value) and (value == 0 or 1e8 <= value < 1e13):
        return f"{value:f}".rstrip("0").rstrip(".")
    return spelled(value)


def _choice(choices: tuple[str, ...]) -> tuple[Callable[[Any], bool], str]:
    return lambda value: _name(value) and value in choices, "one of " + ", ".join(choices)


_MOMENT = (
    'ISO 8601 such as "2026-03-02T14:00Z", a span before now such as "-26h", '
    "or seconds or milliseconds since 1970"
)
RULES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "id": (is_id, f"a whole number, or a string of up to {MAX_NAME} characters"),
    "top": (lambda k: is_whole(k) and 1 <= k <= MAX_TOP, f"a whole number from 1 to {MAX_TOP:,}"),
    "sketch": (_name, "the name of a sketch"),
    "window": (_name, 'a span such as "5m"'),
    "estimator": _choice(get_args(Estimator)),
    "population": _choice(get_args(Population)),
    "level": (lambda level: _number(level) and 0 < level < 1, "above 0 and below 1, such as 0.95"),
    "threshold": (_threshold, 'a finite number, or a rate such as "1000/1m"'),
    "distribution": (lambda flag: isinstance(flag, bool), "true or false"),
    "reply_to": (_name, "the name of a topic"),
    "sum": (lambda flag: isinstance(flag, bool), "true or false"),
    "group": (lambda group: len(group) <= MAX_GROUP, f"up to {MAX_GROUP:,} characters"),
    "start": (_moment, _MOMENT),
    "end": (_moment, _MOMENT),
    "step": (_span, 'a span such as "1h"'),
    "against": (
        lambda span: _span(span) or (_name(span) and span == "all"),
        'a longer window such as "24h", or "all"',
    ),
    "against_start": (_moment, _MOMENT),
    "against_end": (_moment, _MOMENT),
    "distinct": (lambda flag: isinstance(flag, bool), "true or false"),
    "quantiles": (
        _quantiles,
        f"a list of up to {MAX_QUANTILES} numbers from 0 to 1, such as [0.5, 0.99]",
    ),
    "prefix": (lambda prefix: to_prefix(prefix) is not None, PREFIXES),
    "within": (
        lambda text: isinstance(text, str) and len(text) <= MAX_GROUP,
        'a range such as "10.1.0.0/16", "/api/*" or "500..599"',
    ),
    "groups": (
        lambda k: is_whole(k) and 1 <= k <= MAX_TOKENS,
        f"a whole number from 1 to {MAX_TOKENS:,}",
    ),
}


_MOST = {"top": MAX_TOP, "groups": MAX_TOKENS, "quantiles": MAX_QUANTILES, "group": MAX_GROUP}


def refusal(name: str, value: Any) -> QueryError:
    """The error for a value that the field's rule does not accept."""
    error, is_count = must_be(name, RULES[name][1], value), name in ("top", "groups")
    if is_count:
        size = value if is_whole(value) else 0
    else:
        size = len(value) if isinstance(value, list if name == "quantiles" else str) else 0
    return QueryError("too_large", error.message) if size > _MOST.get(name, size) else error


def as_texts(tokens: object) -> list[str]:
    if type(tokens) is list and len(tokens) == 1 and type(tokens[0]) is str:
        return tokens.copy()
    if hasattr(tokens, "columns") and not isinstance(tokens, str):
        raise QueryError("bad_request", 'tokens is a table; pass one column, as in frame["word"]')
    if isinstance(tokens, str | bytes | dict) or not isinstance(tokens, Iterable):
        raise must_be("tokens", 'a list of strings, such as ["whale"]', tokens)
    return [token if type(token) is str else as_text(token) for token in tokens]


def as_text(token: Any, name: str = "each token") -> str:
    if isinstance(token, str):
        return str.__str__(token)
    if is_whole(token) and abs(int(token)) < 10**200:
        return str(int(token))
    try:
        if isinstance(token, bytes):
            return token.decode()
    except UnicodeDecodeError:
        raise must_be(name, "UTF-8", token) from None
    if isinstance(token, IPv4Address | IPv6Address | IPv4Network | IPv6Network):
        return str(token)
    raise must_be(name, "a string in quotes, or a whole number", token)


def must_be(name: str, expected: str, value: Any) -> QueryError:
    shown = (
        "so long a number" if is_whole(value) and abs(int(value)) > 1e300 else reprlib.repr(value)
    )
    return QueryError("bad_request", f"{name} must be {expected}, not {shown[:200]}")
