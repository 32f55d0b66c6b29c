"""From a URL's query string to the same request that the query topic takes."""

import math
import re
from collections.abc import Collection
from typing import Any
from urllib.parse import parse_qsl

from streamproc.messages import MAX_TOP, Options, QueryError, Request

DEFAULT_TOP = 10
DEFAULT_FITS = 360
MAX_FITS = 10_000

_OPTIONS = ["id", *Options.__annotations__]
_FLAGS = {"true": True, "1": True, "false": False, "0": False}
_LOST_PLUS = re.compile(r"(:\d\d(?:\.\d+)?) (\d\d(?::?\d\d)?)$")  # a zone's "+" reads as a space


def lookup_request(query: str) -> Request:
    fields = _read(query, ["token", *_OPTIONS])
    if not ("token" in fields or "quantiles" in fields or fields.get("distinct")):
        raise _bad("name a token, as in ?token=whale; repeat the parameter for several")
    return Request.of(tokens=fields.pop("token", None), **fields)


def distinct_request(query: str) -> Request:
    return Request.of(**{"distinct": True} | _read(query, ["groups", *_OPTIONS]))


def top_request(query: str) -> Request:
    fields = _read(query, ["k", "top", *_OPTIONS])
    if "k" in fields and "top" in fields:
        raise _bad("'k' and 'top' mean the same: give one of them")
    fields.setdefault("top", fields.pop("k", DEFAULT_TOP))
    return Request.of(**fields)


def groups_request(query: str) -> Request:
    fields = _read(query, ["k", "id", "sketch", "window", "start", "end", "distinct", "level"])
    return Request.of(groups=fields.pop("k", MAX_TOP), **fields)


def history_request(query: str, sketches: Collection[str]) -> tuple[str, int]:
    """The sketch, and how many fits."""
    fields = _read(query, ["sketch", "limit"])
    limit = fields.get("limit", DEFAULT_FITS)
    if not 1 <= limit <= MAX_FITS:
        raise _bad(f"limit must be from 1 to {MAX_FITS}, not {limit}")
    known = ", ".join(sketches)
    sketch = fields.get("sketch", next(iter(sketches)) if len(sketches) == 1 else "tokens")
    if sketch not in sketches:
        problem = f"no sketch {sketch[:100]!r}" if "sketch" in fields else "name a sketch"
        raise QueryError("unknown_sketch", f"{problem}; known: {known}")
    return sketch, limit


def _read(query: str, known: list[str]) -> dict[str, Any]:
    try:
        pairs = parse_qsl(query, keep_blank_values=True, errors="strict")
        query.encode()  # raw bytes that are not UTF-8 arrive as lone surrogates
    except UnicodeError:
        raise _bad("the query string is not UTF-8: percent-encode each token as UTF-8") from None
    fields: dict[str, Any] = {}
    for name, text in pairs:
        if name not in known:
            raise _bad(f"unknown parameter {name[:100]!r}; known: {', '.join(known)}")
        if name == "token":
            fields.setdefault(name, []).append(text)
        elif name in ("quantiles", "prefix") and text not in ("", "auto"):
            numbers = [_number(name, part) for part in text.strip("[]").split(",")]
            fields[name] = [*fields.get(name, ()), *numbers]
        elif name in fields:
            raise _bad(f"{name!r} is given twice: give it once")
        elif text:  # forms and Grafana's variables send an unset option as an empty one
            fields[name] = _convert(name, text)
    if len(fields.get("prefix", ())) == 1:
        (fields["prefix"],) = fields["prefix"]
    return fields


def _convert(name: str, text: str) -> str | float:
    if name in ("distribution", "sum", "distinct"):
        if text.lower() not in _FLAGS:
            raise _bad(f"{name} must be true or false, not {text[:100]!r}")
        return _FLAGS[text.lower()]
    if name in ("k", "top", "groups", "limit"):
        number = _number(name, text)
        if not isinstance(number, int):
            raise _bad(f"{name} must be a whole number, not {text[:100]!r}")
        return number
    if name in ("start", "end", "against_start", "against_end"):
        return _LOST_PLUS.sub(r"\1+\2", text)
    if name == "threshold" and "/" in text:
        return text
    return _number(name, text) if name in ("level", "threshold") else text


def _number(name: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise _bad(f"{name} must be a finite number, not {text[:100]!r}")
    return int(number) if number.is_integer() and abs(number) < 2**63 else number


def _bad(message: str) -> QueryError:
    return QueryError("bad_request", message)
