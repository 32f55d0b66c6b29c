"""Answers requests from the newest views."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime
from itertools import islice
from typing import Any, NamedTuple

from msgspec.structs import replace

from estimators.ranges import KINDS
from estimators.ranges.prefixes import check_within
from streamproc.errors import InputError
from streamproc.messages import (
    Point,
    Problem,
    QueryError,
    Reply,
    Request,
    RequestKind,
    Result,
    Span,
)
from streamproc.messages.fields import as_texts
from streamproc.messages.limits import MAX_DISTRIBUTIONS
from streamproc.queries import caveats, coverage
from streamproc.queries.cost import Cost, cost_of
from streamproc.queries.figures import figures, most_varied_groups
from streamproc.queries.results import describe, describe_groups, describe_sum, threshold_of
from streamproc.queries.scope import Scope, asked_span, key_of, panes_of, scope_of
from streamproc.queries.series import SeriesMaker, check_points
from streamproc.records import RecordReader
from streamproc.settings import Settings
from streamproc.settings.checks import to_seconds
from streamproc.settings.times import to_rate
from streamproc.storage.keys import ViewKey
from streamproc.views.view import View

_TOKEN_WARNINGS = 3
_MOST_FRAMES = 64
_FRAME_SECONDS = 1.0
"""A frame is made anew after this long even for the same views, which may have become stale."""


class _Found(NamedTuple):
    """The part of a reply that depends on the request's kind."""

    results: list[Result]
    sum: Result | None = None
    complete: bool | None = None
    caveats: tuple[str | None, ...] = ()


class _Frame(NamedTuple):
    """The rest of a reply. It is `complete` if its span was counted in full."""

    request: Request
    scope: Scope
    reply: Reply
    made_at: float

    def filled(self, found: _Found) -> Reply:
        reply, notes = self.reply, found.caveats
        return replace(
            reply,
            params=dict(reply.params),
            results=found.results,
            sum=found.sum,
            complete=found.complete and reply.complete,
            warning=caveats.joined([reply.warning, *notes]) if any(notes) else reply.warning,
        )


class Answerer:
    """Answers for every way of asking, from memory alone. Threads may share one.

    `views` is kept current by its owner, and lacks no key.
    """

    def __init__(
        self,
        settings: Settings,
        views: Mapping[ViewKey, View],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._settings, self._views, self._clock = settings, views, clock
        self._readers = {name: RecordReader(sketch) for name, sketch in settings.sketches.items()}
        self._series = SeriesMaker()
        self._frames: dict[tuple[object, ...], _Frame] = {}

    def answer(self, request: Request) -> Reply:
        """Takes as long as `cost` says. Raises QueryError."""
        frame = self._frame(request)
        return frame.filled(self._find(frame.scope, request))

    def look_up(self, tokens: object, options: Mapping[str, Any]) -> Reply:
        """As `answer`, for a caller that asks with the same options for event after event.

        The options are checked once, and the reply's frame is kept until its views are replaced.
        """
        key = *options.items(), *map(type, options.values())
        try:
            frame = self._frames.get(key)
        except TypeError:  # an option is a list
            frame = None
        texts = None if tokens is None else as_texts(tokens)
        if frame and texts and len(texts) <= MAX_DISTRIBUTIONS and self._is_current(frame):
            return frame.filled(self._look_up(frame.scope, frame.request, texts))
        if frame or len(self._frames) >= _MOST_FRAMES:
            self._frames = {}
        frame = self._frame(request := Request.of(tokens=texts, **options))
        if request.kind is RequestKind.LOOKUP and not (request.reads_history or request.figures):
            with contextlib.suppress(TypeError):
                self._frames[key] = frame
        return frame.filled(self._find(frame.scope, request))

    def _is_current(self, frame: _Frame) -> bool:
        scope = frame.scope
        is_fresh = 0 <= self._clock() - frame.made_at < _FRAME_SECONDS
        return is_fresh and self._views[scope.key] is scope.view

    def _frame(self, request: Request) -> _Frame:
        now = self._now()
        self._points(request, now)
        scope = scope_of(self._settings, self._views, request, now)
        is_timed = request.is_past or (request.baseline and request.against != "all")
        if is_timed and scope.whole.as_of and scope.history is None:
            raise QueryError(
                "unavailable",
                "the stored view keeps no such times yet; ask again once every worker runs with "
                "these settings",
            )
        view, fitted = scope.view, scope.fitted(request.estimator, request.population)
        uncounted, overall = list(coverage.uncounted(scope)), figures(scope, request, self._series)
        notes = *self._caveats(scope, request, now), *overall.caveats
        reply = Reply(
            id=request.id,
            sketch=scope.key.sketch,
            estimator=request.estimator,
            population=request.population,
            level=request.level,
            total=scope.counts.total,
            as_of=view.as_of,
            params=fitted.params,
            window=scope.key.window,
            span=Span(*view.span) if view.span else None,
            threshold=threshold_of(scope, request),
            top_floor=scope.counts.top_floor if request.kind is RequestKind.TOP else None,
            warning=caveats.joined([fitted.warning, *uncounted, *notes]),
            results=[],
            complete=not uncounted,
            group=request.group,
            records=scope.records,
            seconds=scope.seconds,
            threshold_rate=to_rate(request.threshold),
            step=request.step,
            against=request.against,
            weighted=scope.settings.count_field is not None,
            **overall.fields,
        )
        return _Frame(request, scope, _compared(reply, scope), now.timestamp())

    def cost(self, request: Request) -> Cost:
        """Quick, and never blocks. Raises QueryError."""
        key, now = key_of(self._settings, request), self._now()
        view, ranges = self._views[key], self._settings.sketches[key.sketch].has_ranges
        is_fitted = view.is_fitted(request.estimator, request.population, request.group)
        points, panes = self._points(request, now), panes_of(request, view, now)
        return cost_of(request, is_fitted=is_fitted, points=points, panes=panes, ranges=ranges)

    def _now(self) -> datetime:
        return datetime.fromtimestamp(self._clock(), UTC)

    def _points(self, request: Request, now: datetime) -> int:
        """The steps of a series, which are refused before any work if they are too many."""
        if request.step is None:
            return 0
        key = key_of(self._settings, request)
        if key.window:
            return check_points(request, to_seconds(key.window))
        start, end = asked_span(request, self._views[key], now)
        return check_points(request, (end - start).total_seconds())

    def _find(self, scope: Scope, request: Request) -> _Found:
        match request.kind:
            case RequestKind.LOOKUP:
                return self._look_up(scope, request, request.tokens or [])
            case RequestKind.TOP:
                return (self._list_risers if request.baseline else self._list)(scope, request)
            case RequestKind.GROUPS if request.distinct:
                results, complete, caveat = most_varied_groups(scope, request)
                return _Found(results, complete=complete, caveats=(caveat,))
            case RequestKind.GROUPS:
                results, complete = describe_groups(scope, request.size)
                return _Found(results, complete=complete)

    def _caveats(self, scope: Scope, request: Request, now: datetime) -> Iterator[str | None]:
        interval = self._settings.snapshot_interval
        yield caveats.staleness(scope.view, now, interval)
        yield caveats.backlog(scope, interval)
        yield from caveats.about_counts(scope)
        yield from caveats.about_span(scope, request)
        yield from caveats.about_groups(scope, request)

    def _look_up(self, scope: Scope, request: Request, tokens: list[str]) -> _Found:
        reader = self._readers[scope.key.sketch]
        stored: dict[str, bytes] = {}
        results: dict[str, Result] = {}
        for token in dict.fromkeys(tokens):
            try:
                stored[token] = scope.whole.spellings.stored(token, reader)
            except InputError as error:
                results[token] = _refused(token, error)
        found = self._described(scope, request, list(stored.values()))
        for token, result in zip(stored, found.results, strict=True):
            results[token] = result if result.token == token else replace(result, token=token)
        notes = [
            *found.caveats,
            *islice(filter(None, map(reader.warning, stored)), _TOKEN_WARNINGS),
        ]
        if request.sum:
            notes.append(caveats.about_overlap(scope, set(stored.values())))
        if request.sum and len(stored) < len(results):
            notes.append("the sum leaves out the tokens that have an error")
        return _Found([results[token] for token in tokens], found.sum, None, tuple(notes))

    def _list(self, scope: Scope, request: Request) -> _Found:
        within = self._within(scope, request)
        stored, complete = scope.top(request.size, request.population, request.prefix, within)
        found = self._listed(scope, request, stored, complete)
        found.results.sort(key=lambda result: -(result.estimate or 0))
        return found

    def _list_risers(self, scope: Scope, request: Request) -> _Found:
        prefix, within = request.prefix, self._within(scope, request)
        stored = scope.risers(request.size, request.level, 1.0, prefix, within)
        return self._listed(scope, request, stored, scope.tries_all(prefix, within))

    def _within(self, scope: Scope, request: Request) -> bytes | None:
        """The range that a list is confined to, in its stored form."""
        if request.within is None:
            return None
        try:
            within = self._readers[scope.key.sketch].normalise(request.within)
            check_within(KINDS[scope.settings.tokenizer], within, request.prefix)
        except (InputError, ValueError) as error:
            raise QueryError("bad_request", str(error)) from None
        return within

    def _listed(
        self, scope: Scope, request: Request, stored: list[bytes], complete: bool
    ) -> _Found:
        found = self._described(scope, request, stored)
        caveat = None if complete else caveats.about_list(scope, request)
        notes = *found.caveats, caveat, caveats.about_revisions(scope)
        return found._replace(complete=complete, caveats=notes)

    def _described(self, scope: Scope, request: Request, stored: list[bytes]) -> _Found:
        results = describe(scope, request, stored)
        total = describe_sum(scope, request, stored) if request.sum else None
        if request.step is None:
            return _Found(results, total)
        series = self._series.series(scope, request, stored)
        one: list[Point] = next(iter(series.tokens), series.total)
        return _Found(
            [replace(r, series=points) for r, points in zip(results, series.tokens, strict=True)],
            total and replace(total, series=series.total),
            caveats=tuple(caveats.about_steps(request, one)),
        )


def _compared(reply: Reply, scope: Scope) -> Reply:
    if (comparison := scope.comparison) is None:
        return reply
    span = Span(*scope.base.span) if scope.base and scope.base.span else None
    reply = replace(reply, against_total=comparison.base_total, against_span=span)
    if not comparison.possible:
        return reply
    cosine = comparison.similarity(reply.level)
    return replace(
        reply,
        similarity=cosine.estimate,
        similarity_lower=cosine.lower,
        similarity_upper=cosine.upper,
    )


def _refused(token: str, error: InputError) -> Result:
    problem = Problem("bad_token", str(error))
    return Result(token, None, None, None, None, None, None, None, None, None, error=problem)
