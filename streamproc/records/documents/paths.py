"""Follows a dotted path into a document."""

from typing import Any

from streamproc.records.documents.parsing import parse_inner, too_deep
from streamproc.records.documents.values import BLEMISH, MISSING
from streamproc.records.limits import MAX_JSON_DEPTH

__all__ = ["MISSING", "Each", "follow"]


class Each(list[Any]):
    """What a path gives in each item of a list that it passes through: None where it is missing."""

    __slots__ = ("place",)

    place: str
    """The start of the path, up to that list. Values of one place go together item by item."""


def follow(document: Any, path: str) -> Any:
    """The value at a path, or MISSING. A key may hold dots itself, and a string may hold JSON.

    >>> follow({"http.request": '{"ports": [80, 443]}'}, "http.request.ports.1")
    443
    >>> follow({"items": [{"id": 1}, {}]}, "items.id")
    [1, None]
    """
    return _follow(document, path, path, 0)


def _follow(value: Any, rest: str, path: str, depth: int) -> Any:
    if type(value) is dict:
        if rest in value:
            return value[rest]
        dot = rest.find(".")
        while dot >= 0:
            if (key := rest[:dot]) in value:
                found = _follow(value[key], rest[dot + 1 :], path, depth + 1)
                if found is not MISSING:
                    return found
            dot = rest.find(".", dot + 1)
    elif type(value) is list:
        return _follow_list(value, rest, path, depth + 1)
    elif type(value) is str and (inner := parse_inner(value)) is not None:
        return _follow(inner, rest, path, depth)
    return value if value is None or value is BLEMISH else MISSING


def _follow_list(items: list[Any], rest: str, path: str, depth: int) -> Any:
    """A number picks one item. Any other step is taken in each item."""
    if depth > MAX_JSON_DEPTH:  # only JSON inside strings comes this far
        raise too_deep(depth)
    step, _, later = rest.partition(".")
    if step.isdecimal() and len(step) < 20:
        if int(step) >= len(items):
            return MISSING
        return _follow(items[int(step)], later, path, depth) if later else items[int(step)]
    each, lacking = Each(), 0
    for item in items:
        is_plain = type(item) is dict and rest in item
        value = item[rest] if is_plain else _follow(item, rest, path, depth)
        lacking += value is MISSING
        each.append(None if value is MISSING else value)
    if items and lacking == len(items):
        return MISSING
    each.place = path[: len(path) - len(rest)]
    return each
