"""Which counts a request is about: the sketch, the span, the group, and what to compare with."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

from estimators import Fitted, Sketch
from estimators.compare import Comparison
from estimators.groups import FittedGroup, Group
from streamproc.errors import SettingsError
from streamproc.messages import QueryError, Request, RequestKind
from streamproc.settings import Settings, SketchSettings
from streamproc.settings.checks import to_seconds
from streamproc.settings.times import to_moment
from streamproc.storage.keys import ViewKey
from streamproc.views.view import Past, View

Interval = tuple[datetime, datetime]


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

    @property
    def counts(self) -> Sketch | Group:
        return self._counts_of(self.view)

    @property
    def history(self) -> Past | None:
        return self.view.history or self.whole.history

    @property
    def records(self) -> int | None:
        if isinstance(counts := self.counts, Group) and self.settings.once_per_record:
            return counts.records
        return self.view.records

    @property
    def seconds(self) -> float | None:
        """How much of the span has passed."""
        span = self.view.span
        return (span[1] - span[0]).total_seconds() if span else None

    def fitted(self, estimator: str = "nggp", population: str = "stream") -> Fitted | FittedGroup:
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
        )

    def risers(self, k: int, level: float, above: float = 1.0) -> list[bytes]:
        """The tokens whose share has surely grown by more than the factor `above`."""
        if not (self.comparison and self.comparison.possible):
            return []
        return self.comparison.risers(k, level, above, self._counts_of(self.whole).candidates())

    def _counts_of(self, view: View) -> Sketch | Group:
        return view.sketch if self.group is None else view.group(self.group)


def key_of(settings: Settings, request: Request) -> ViewKey:
    """The stored view that the request starts from. Raises QueryError."""
    try:
        name = settings.sketch_name(request.sketch)
    except SettingsError as error:
        raise QueryError("unknown_sketch", str(error)) from None
    sketch = settings.sketches[name]
    if not sketch.group_by and (request.group is not None or request.kind is RequestKind.GROUPS):
        raise QueryError("no_groups", f"{name!r} has no groups; set group_by in its settings")
    if request.is_past and not _reach(sketch):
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
        view = history.span(*asked) if history else whole
    elif history and request.against and view.as_of != whole.as_of:  # they are being loaded
        view = history.span(history.as_of - length, history.as_of)
    scope = Scope(key, settings.sketches[key.sketch], whole, view, request.group, asked)
    if request.against is None:
        return scope
    return replace(scope, base=_base(whole, view, request.against, length))


def asked_span(request: Request, whole: View, now: datetime) -> Interval:
    """With no `start`, it begins where the history does. Raises QueryError."""
    end = to_moment(request.end or "now", now) or now
    if request.start is None:
        return min(whole.history.oldest if whole.history else now, end), end
    start = to_moment(request.start, now) or now
    if start >= end:
        raise QueryError(
            "bad_request",
            f"start must lie before end, but {request.start!r} is not before "
            f"{request.end or 'now'!r}",
        )
    return start, end


def _base(whole: View, view: View, against: str, length: timedelta) -> View:
    if against == "all":
        return whole
    longer = timedelta(seconds=to_seconds(against))
    if longer <= length:
        raise QueryError(
            "bad_request",
            f"against must be longer than the {length.total_seconds():,.0f} s that are asked "
            f"for, or 'all', not {against!r}",
        )
    if whole.history is None or view.span is None:
        return whole
    end = whole.history.as_of
    if view.span[0] < end - longer:
        end = view.span[1]
    return whole.history.span(end - longer, end, without=view.span)


def _reach(sketch: SketchSettings) -> float:
    """How many seconds back the sketch keeps times."""
    return max([sketch.history_seconds or 0, *sketch.window_seconds.values()])


def _unknown_window(name: str, sketch: SketchSettings, asked: str | None) -> QueryError:
    windows = ", ".join(sketch.windows)
    known = f"known: {windows}" if windows else "add it to the sketch's windows"
    if to_seconds(asked) <= _reach(sketch) and sketch.history:
        known += f", or ask for start = '-{asked}'"
    return QueryError("unknown_window", f"{name!r} has no window {asked!r}; {known}")
