"""Which counts a request is about: the sketch, the span, the group, and what to compare with."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

from estimators import Ranking, Sketch
from estimators.compare import Comparison
from estimators.compare.combined import Combined
from estimators.groups import Group
from estimators.ranges.prefixes import Prefix, top_prefixes
from streamproc.errors import SettingsError
from streamproc.messages import QueryError, Request, RequestKind
from streamproc.settings import Settings, SketchSettings
from streamproc.settings.checks import prefix_problem, to_seconds
from streamproc.settings.times import to_moment
from streamproc.storage.keys import ViewKey
from streamproc.views.view import AnyFit, Past, View

Interval = tuple[datetime, datetime]

_TRIED_PREFIXES = 300
"""So many of a span's heaviest are tested for a rise."""


@dataclass(frozen=True)
class Scope:
    """The counts that one reply is made from, all of one moment."""

    key: ViewKey
    settings: SketchSettings
    whole: View
    """Of all time."""
    view: View
    group: str | None = None
    asked: Interval | None = None
    """The request's own start and end."""
    base: View | None = None
    """What `against` names. All time still holds the span; any other base leaves it out."""
    wanted: Interval | None = None
    wanted_base: Interval | None = None
    """The times that `view` and `base` would cover, if nothing of them were missing."""

    @property
    def counts(self) -> Sketch | Group | Combined:
        return self._counts_of(self.view)

    @property
    def groups(self) -> list[Group]:
        """The request's group in each part of the view; none for a request without a group."""
        return [] if self.group is None else [part.group(self.group) for part in self.view.parts]

    @property
    def history(self) -> Past | None:
        return self.view.history or self.whole.history

    @property
    def records(self) -> int | None:
        if self.group is not None and self.settings.once_per_record:
            return sum(group.records for group in self.groups)
        return self.view.records

    @property
    def seconds(self) -> float | None:
        """How much of the span has passed."""
        span = self.view.span
        return (span[1] - span[0]).total_seconds() if span else None

    def fitted(self, estimator: str = "nggp", population: str = "stream") -> AnyFit:
        return self.view.fitted(estimator, population, self.group)

    @cached_property
    def comparison(self) -> Comparison | None:
        if self.base is None:
            return None
        return Comparison(
            self.counts,
            self._counts_of(self.base),
            within=self.base.span is None,
            weighted=self.settings.count_field is not None,
            fits=(self.fitted(), self.base.fitted(group=self.group)),
            records=(self.view.counts(), self.base.counts()),
        )

    def top(self, k: int, population: str, prefix: Prefix | None, within: bytes | None) -> Ranking:
        """By the default estimator, so that every estimator describes the same tokens."""
        if (prefix or within) and (tree := self.view.tree(self.group)):
            return top_prefixes(tree, k, prefix, within)
        return self.fitted(population=population).top(k)

    def risers(
        self,
        k: int,
        level: float,
        above: float = 1.0,
        prefix: Prefix | None = None,
        within: bytes | None = None,
    ) -> list[bytes]:
        """The tokens or prefixes whose share has surely grown by more than the factor `above`."""
        if not (self.comparison and self.comparison.possible):
            return []
        if prefix or within:
            tried = self.top(_TRIED_PREFIXES, "stream", prefix, within).tokens
            return self.comparison.risers(k, level, above, tried, only_extra=True)
        return self.comparison.risers(k, level, above, self._counts_of(self.whole).candidates())

    def tries_all(self, prefix: Prefix | None, within: bytes | None) -> bool:
        """Whether `risers` tests every token or prefix of the span."""
        if not (prefix or within):
            return not self.counts.top_floor
        tried, complete = self.top(_TRIED_PREFIXES, "stream", prefix, within)
        return complete and len(tried) < _TRIED_PREFIXES

    def _counts_of(self, view: View) -> Sketch | Group | Combined:
        return view.counts(self.group)


def key_of(settings: Settings, request: Request) -> ViewKey:
    """The stored view that the request starts from. Raises QueryError."""
    try:
        name = settings.sketch_name(request.sketch)
    except SettingsError as error:
        raise QueryError("unknown_sketch", str(error)) from None
    sketch = settings.sketches[name]
    if not sketch.group_by and (request.group is not None or request.kind is RequestKind.GROUPS):
        raise QueryError("no_groups", f"{name!r} has no groups; set group_by in its settings")
    if request.prefix and (problem := prefix_problem(request.prefix, sketch.tokenizer)):
        raise QueryError("bad_request", f"for {name!r}, {problem}")
    if request.within is not None and not sketch.has_ranges:
        raise QueryError(
            "bad_request",
            "within needs the tokenizer 'address', 'path' or 'number', "
            f"and {name!r} has {sketch.tokenizer!r}",
        )
    if request.quantiles and sketch.tokenizer != "number":
        raise QueryError(
            "bad_request",
            f"quantiles need the tokenizer 'number', and {name!r} has {sketch.tokenizer!r}",
        )
    if (request.is_past or (request.baseline and not request.against)) and not _reach(sketch):
        raise QueryError(
            "no_history", f"{name!r} keeps no times; set history = '30d' in its settings"
        )
    if to_seconds(request.against) > _reach(sketch):
        raise _unknown_window(name, sketch, request.against)
    if request.window is None:
        return ViewKey(name)
    for window, seconds in sketch.window_seconds.items():  # "300s" finds "5m"
        if seconds == to_seconds(request.window):
            return ViewKey(name, window)
    raise _unknown_window(name, sketch, request.window)


def scope_of(
    settings: Settings, views: Mapping[ViewKey, View], request: Request, now: datetime
) -> Scope:
    """A span of the past is summed here, which takes a while. Raises QueryError."""
    key = key_of(settings, request)
    whole, view = views[ViewKey(key.sketch)], views[key]
    history, asked = whole.history, None
    length = timedelta(seconds=to_seconds(key.window or 0))
    if request.is_past:
        asked = asked_span(request, whole, now)
        length = asked[1] - asked[0]
        view = history.span(*asked, groups=request.reads_groups) if history else whole
    elif history and request.baseline and view.as_of != whole.as_of:  # they are being loaded
        view = history.span(history.as_of - length, history.as_of)
    wanted = asked or ((view.as_of - length, view.as_of) if view.as_of else None)
    sketch = settings.sketches[key.sketch]
    scope = Scope(key, sketch, whole, view, request.group, asked, wanted=wanted)
    if request.baseline is None:
        return scope
    span = _baseline(request, whole, view, length, now)
    if span is None or history is None:
        return replace(scope, base=whole)
    base = history.span(*span, without=view.span, groups=request.reads_groups)
    return replace(scope, base=base, wanted_base=span)


def asked_span(request: Request, whole: View, now: datetime) -> Interval:
    """With no `start`, it begins where the history does. Raises QueryError."""
    return _interval(request.start, request.end, whole, now)


def panes_of(request: Request, view: View, now: datetime) -> int:
    """About how many panes the answer has to sum. It is quick. Raises QueryError."""
    if view.history is None or not request.reads_history:
        return 0
    spans = [asked_span(request, view, now)] if request.is_past else []
    if request.against_start or request.against_end:
        spans.append(_interval(request.against_start, request.against_end, view, now, "against_"))
    elif (seconds := to_seconds(request.against)) > 0:
        spans.append((now - timedelta(seconds=seconds), now))
    return sum(view.history.panes(*span) for span in spans)


def _interval(
    start: str | None, end: str | None, whole: View, now: datetime, prefix: str = ""
) -> Interval:
    last = to_moment(end or "now", now) or now
    if start is None:
        return min(whole.history.oldest if whole.history else now, last), last
    first = to_moment(start, now) or now
    if first >= last:
        raise QueryError(
            "bad_request",
            f"{prefix}start must lie before {prefix}end, but {start!r} is not before "
            f"{end or 'now'!r}",
        )
    return first, last


def _baseline(
    request: Request, whole: View, view: View, length: timedelta, now: datetime
) -> Interval | None:
    """The times that the view's span is compared with; None for all time."""
    if (against := request.against) is None:
        start, end = _interval(request.against_start, request.against_end, whole, now, "against_")
        if request.against_end is None and view.span and start < view.span[0]:
            end = view.span[0]
        return start, end
    if against == "all":
        return None
    longer = timedelta(seconds=to_seconds(against))
    if longer <= length:
        raise QueryError(
            "bad_request",
            f"against must be longer than the {length.total_seconds():,.0f} s that are asked "
            f"for, or 'all', not {against!r}",
        )
    if whole.history is None or view.span is None:
        return None
    # The longer window ends now if it then holds the span, and otherwise where the span ends.
    end = whole.history.as_of
    if view.span[0] < end - longer:
        end = view.span[1]
    return end - longer, end


def _reach(sketch: SketchSettings) -> float:
    """How many seconds back the sketch keeps times."""
    return max([sketch.history_seconds or 0, *sketch.window_seconds.values()])


def _unknown_window(name: str, sketch: SketchSettings, asked: str | None) -> QueryError:
    windows = ", ".join(sketch.windows)
    known = f"known: {windows}" if windows else "add it to the sketch's windows"
    if to_seconds(asked) <= _reach(sketch) and sketch.history:
        known += f", or ask for start = '-{asked}'"
    return QueryError("unknown_window", f"{name!r} has no window {asked!r}; {known}")
