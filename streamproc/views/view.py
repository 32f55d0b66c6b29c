"""The summed counts that queries are answered from."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Protocol, TypeVar

from estimators import Fitted, Sketch
from estimators.groups import FittedGroup, Group, Groups
from streamproc.settings import Settings
from streamproc.status import Refusal, Tally
from streamproc.storage.keys import ViewKey

T = TypeVar("T")
Span = tuple[datetime, datetime]

_MOST_CACHED = 32


def view_keys(settings: Settings) -> list[ViewKey]:
    sketches = settings.sketches.items()
    return [ViewKey(name, window) for name, s in sketches for window in (None, *s.windows)]


def is_near(fitted: int, total: int) -> bool:
    """Whether a fit to `fitted` tokens still serves a sketch of `total`."""
    return abs(total - fitted) <= fitted / 4


class Past(Protocol):
    """What a view offers of other spans of time. `History` describes each member."""

    as_of: datetime
    oldest: datetime

    def span(self, start: datetime, end: datetime, without: Span | None = None) -> "View": ...

    def series(
        self, start: datetime, end: datetime, seconds: float, *, groups: bool = False
    ) -> Iterator["View"]: ...


@dataclass(frozen=True)
class View:
    """The sum of a sketch's shards, or of some of their panes. Threads may share it."""

    sketch: Sketch
    params: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """By estimator. One that is missing is fitted when it is first asked for."""
    as_of: datetime | None = None
    """When the shards were summed; None until there is a first view."""
    span: Span | None = None
    """The record times that it really covers, unless it is for all time."""
    models: dict[Any, Any] = field(default_factory=dict, repr=False)
    """What `fitted` and `group` have made."""
    groups: Groups | None = None
    records: int | None = None
    """Under `once_per_record`, how many were counted."""
    tally: Tally = field(default_factory=Tally)
    """This, and all down to `refusal`, is the whole sketch's, as in its status."""
    lag: int = 0
    problems: Sequence[str] = ()
    advice: Sequence[str] = ()
    refusal: Refusal | None = None
    history: Past | None = field(default=None, repr=False)
    """Gives the views of other spans, as of the same moment."""
    digest: str = ""
    """The same for the same counts."""

    def fitted(
        self, estimator: str = "nggp", population: str = "stream", group: str | None = None
    ) -> Fitted | FittedGroup:
        def make() -> Fitted | FittedGroup:
            if group is not None:
                return self.group(group).fit(estimator, population)
            return self.sketch.fit(estimator, population, **self.params.get(estimator, {}))

        return self._cached((estimator, population, group), make)

    def is_fitted(self, estimator: str, population: str, group: str | None = None) -> bool:
        return (estimator, population, group) in self.models

    def group(self, name: str) -> Group:
        if (groups := self.groups) is None:
            raise ValueError("this view has no groups")
        return self._cached((name,), lambda: groups.group(name))

    def _cached(self, key: tuple[str | None, ...], make: Callable[[], T]) -> T:
        value: T | None = self.models.get(key)
        if value is None:
            value = self.models[key] = make()
            of_groups = [key for key in list(self.models) if key[-1] is not None]
            for old in of_groups[:-_MOST_CACHED]:
                with contextlib.suppress(KeyError):  # another thread was quicker
                    del self.models[old]
        return value
