"""Tokens' counts step by step through a span."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple, TypeVar

import numpy as np

from streamproc.messages import MAX_ALL_POINTS, MAX_POINTS, Point, QueryError, Request
from streamproc.queries.results import total_of
from streamproc.queries.scope import Scope
from streamproc.settings.checks import to_seconds
from streamproc.views.view import AnyFit, Span, View

T = TypeVar("T")
_Numbers = tuple[int | float, int, int]


class Series(NamedTuple):
    tokens: list[list[Point]]
    total: list[Point]
    """Of the tokens' sum, if the request asks for it."""


def check_points(request: Request, seconds: float) -> int:
    """The number of steps in a span of `seconds`. Raises QueryError past the limits."""
    points = math.ceil(seconds / to_seconds(request.step))
    if points > MAX_POINTS:
        raise QueryError(
            "too_large",
            f"a series takes up to {MAX_POINTS:,} points, not {points:,}; "
            f"choose a step of {math.ceil(seconds / MAX_POINTS):,} s or more, or a shorter span",
        )
    if points * (size := request.size + request.figures) > MAX_ALL_POINTS:
        raise QueryError(
            "too_large",
            f"a reply takes up to {MAX_ALL_POINTS:,} points, not {points:,} for each of "
            f"{size:,} tokens; ask for fewer tokens, or choose a longer step",
        )
    return points


class SeriesMaker:
    """Makes series, and remembers their points, since a chart is asked for again and again.

    Each step is summed and fitted by itself, and only one is in memory at a time. Threads may
    share it.
    """

    def __init__(self) -> None:
        self._known: dict[tuple[object, ...], _Numbers] = {}
        self._figures: dict[Hashable, Any] = {}

    def series(self, scope: Scope, request: Request, stored: Sequence[bytes]) -> Series:
        series = Series([[] for _ in stored], [])
        for (start, end), view in _steps(scope, request) if stored or request.sum else ():
            numbers = self._numbers(scope.key.sketch, view, request, stored)
            for points, own in zip(series.tokens, numbers, strict=True):
                points.append(_point(start, end, own))
            if request.sum:
                total = total_of(_fitted(view, request), stored, request)
                summed = total.estimate or 0, total.lower or 0, total.upper or 0
                series.total.append(_point(start, end, summed))
        return series

    def steps(
        self, scope: Scope, request: Request, asked: Hashable, make: Callable[[View], T]
    ) -> Iterator[tuple[Span, T]]:
        """Each step's span, with what `make` gives for its view. `asked` names what it makes."""
        for span, view in _steps(scope, request):
            key = scope.key.sketch, view.digest, request.group, request.level, asked
            if len(self._figures) * request.figures > MAX_ALL_POINTS:
                self._figures = {}
            if (found := self._figures.get(key)) is None:
                found = self._figures[key] = make(view)
            yield span, found

    def _numbers(
        self, sketch: str, view: View, request: Request, stored: Sequence[bytes]
    ) -> list[_Numbers]:
        asked = request.estimator, request.population, request.group, request.level
        keys = [(sketch, view.digest, asked, token) for token in stored]
        known = self._known
        if all(key in known for key in keys):
            return [known[key] for key in keys]
        numbers = _estimated(view, request, stored)
        if len(known) > MAX_ALL_POINTS:
            known = self._known = {}
        known.update(zip(keys, numbers, strict=True))
        return numbers


def _point(start: datetime, end: datetime, numbers: _Numbers) -> Point:
    seconds = (end - start).total_seconds()
    rates = [number / seconds for number in numbers] if seconds else []
    return Point(start, end, *numbers, *rates)


def _steps(scope: Scope, request: Request) -> Iterator[tuple[Span, View]]:
    history, span = scope.history, scope.asked or scope.view.span
    if history and span:
        for view in history.series(*span, to_seconds(request.step), groups=scope.group is not None):
            yield view.span or span, view


def _estimated(view: View, request: Request, stored: Sequence[bytes]) -> list[_Numbers]:
    if request.estimator == "nggp" and request.group is None and not view.spellings.differ:
        least, most = np.sum([part.sketch.bounds(stored) for part in view.parts], axis=0)
        if (least == most).all():  # which spares the fit, and so most of the time
            return [(count, count, count) for count in least.tolist()]
    summary = _fitted(view, request).summarize(stored, request.level)
    columns = summary.estimate.tolist(), summary.lower.tolist(), summary.upper.tolist()
    return list(zip(*columns, strict=True))


def _fitted(view: View, request: Request) -> AnyFit:
    return view.fitted(request.estimator, request.population, request.group)
