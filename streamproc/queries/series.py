"""Tokens' counts step by step through a span."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamproc.messages import MAX_ALL_POINTS, MAX_POINTS, Point, QueryError, Request
from streamproc.queries.results import total_of
from streamproc.queries.scope import Scope
from streamproc.settings.checks import to_seconds
from streamproc.views.view import AnyFit, View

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
    if points * request.size > MAX_ALL_POINTS:
        raise QueryError(
            "too_large",
            f"a reply takes up to {MAX_ALL_POINTS:,} points, not {points:,} for each of "
            f"{request.size:,} tokens; ask for fewer tokens, or choose a longer step",
        )
    return points


class SeriesMaker:
    """Makes series, and remembers their points, since a chart is asked for again and again.

    Each step is summed and fitted by itself, and only one is in memory at a time. Threads may
    share it.
    """

    def __init__(self) -> None:
        self._known: dict[tuple[object, ...], _Numbers] = {}

    def series(self, scope: Scope, request: Request, stored: Sequence[bytes]) -> Series:
        series = Series([[] for _ in stored], [])
        history, span = scope.history, scope.asked or scope.view.span
        if history is None or span is None or not (stored or request.sum):
            return series
        for view in history.series(*span, to_seconds(request.step), groups=scope.group is not None):
            start, end = view.span or span
            numbers = self._numbers(scope.key.sketch, view, request, stored)
            for points, own in zip(series.tokens, numbers, strict=True):
                points.append(Point(start, end, *own))
            if request.sum:
                total = total_of(_fitted(view, request), stored, request)
                series.total.append(
                    Point(start, end, total.estimate or 0, total.lower or 0, total.upper or 0)
                )
        return series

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
