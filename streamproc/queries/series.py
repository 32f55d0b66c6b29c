"""Tokens' counts step by step through a span."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from streamproc.messages import MAX_ALL_POINTS, MAX_POINTS, Point, QueryError, Request
from streamproc.queries.results import total_of
from streamproc.queries.scope import Scope
from streamproc.settings.checks import to_seconds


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


def series_of(scope: Scope, request: Request, stored: Sequence[bytes]) -> Series:
    """Each step is summed and fitted by itself, and only one is in memory at a time."""
    series = Series([[] for _ in stored], [])
    history, span = scope.history, scope.asked or scope.view.span
    if history is None or span is None or not (stored or request.sum):
        return series
    for view in history.series(*span, to_seconds(request.step), groups=scope.group is not None):
        start, end = view.span or span
        fitted = view.fitted(request.estimator, request.population, scope.group)
        summary = fitted.summarize(stored, request.level)
        columns = summary.estimate.tolist(), summary.lower.tolist(), summary.upper.tolist()
        for points, *numbers in zip(series.tokens, *columns, strict=True):
            points.append(Point(start, end, *numbers))
        if request.sum:
            total = total_of(fitted, stored, request)
            series.total.append(
                Point(start, end, total.estimate or 0, total.lower or 0, total.upper or 0)
            )
    return series
