"""The summed counts that queries are answered from."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Protocol, TypeVar

from estimators import Fitted, Sketch
from estimators.compare.combined import Combined, FittedSum, Term
from estimators.groups import FittedGroup, Group, Groups
from estimators.groups.core import GroupTotal
from estimators.ranges import tree_of
from estimators.ranges.tree import Tree
from estimators.sketch.reports.diversity import Vocabulary
from streamproc.settings import Settings
from streamproc.shards.counts import Counts
from streamproc.shards.definition import Definition
from streamproc.shards.lapses import Lapse
from streamproc.status import Refusal, Tally
from streamproc.storage.keys import ViewKey
from streamproc.views.spelling import Spellings

T = TypeVar("T")
Span = tuple[datetime, datetime]
AnyFit = Fitted | FittedGroup | FittedSum

_MOST_CACHED = 32


def view_keys(settings: Settings) -> list[ViewKey]:
    sketches = settings.sketches.items()
    return [ViewKey(name, window) for name, s in sketches for window in (None, *s.windows)]


def is_near(fitted: int, total: int) -> bool:
    """Whether a fit to `fitted` tokens still serves a sketch of `total`."""
    return abs(total - fitted) <= fitted / 4


@dataclass(frozen=True)
class Sum:
    """Counts that no longer change, and the estimators that have been fitted to them."""

    counts: Counts
    digest: str
    """Equal for two sums only if their counts are equal, those of `earlier` included."""
    definition: Definition = field(default_factory=dict)
    earlier: tuple["Sum", ...] = ()
    """Frozen counts that cannot be merged into these, as their size or their tokenizer differs."""
    fits: dict[Any, Any] = field(default_factory=dict)


class Past(Protocol):
    """What a view offers of other spans of time. `History` describes each member."""

    as_of: datetime
    oldest: datetime

    def panes(self, start: datetime, end: datetime) -> int: ...

    def span(
        self, start: datetime, end: datetime, without: Span | None = None, *, groups: bool = True
    ) -> "View": ...

    def series(
        self, start: datetime, end: datetime, seconds: float, *, groups: bool = False
    ) -> Iterator["View"]: ...


@dataclass(frozen=True)
class View:
    """The sum of a sketch's shards, or of some of their panes. Threads may share it.

    After a change of the settings, `sketch` and `groups` may lack the counts of `earlier`. The
    methods, `total` and `records` cover them all.
    """

    sketch: Sketch
    params: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Fitted parameters by estimator. Missing ones are fitted when they are first asked for."""
    as_of: datetime | None = None
    """When the shards were summed; None until there is a first view."""
    span: Span | None = None
    """The record times that the view really covers. None for all time."""
    models: dict[Any, Any] = field(default_factory=dict, repr=False)
    """What `fitted` and `group` have made."""
    groups: Groups | None = None
    records: int | None = None
    """Under `once_per_record`, how many were counted."""
    tally: Tally = field(default_factory=Tally)
    """This field, and all down to `lapses`, describe the whole sketch, as in its status."""
    lag: int = 0
    problems: Sequence[str] = ()
    advice: Sequence[str] = ()
    refusal: Refusal | None = None
    newest: int | None = None
    """The latest time of any record, in ms, where the checkpoints tell it."""
    lapses: Sequence[Lapse] = ()
    history: Past | None = field(default=None, repr=False)
    """Gives the views of other spans, as of the same moment."""
    digest: str = ""
    """Equal for two views only if their counts are equal, so it serves as a key of caches."""
    definition: Definition = field(default_factory=dict, repr=False)
    """The definition of the revision whose tokenizer made the tokens of `sketch`."""
    earlier: Sequence["View"] = ()
    """A view for each frozen layer that has counts, and could not be merged into `sketch`."""
    spellings: Spellings = field(default_factory=Spellings, repr=False)

    def showing(self, found: Sum) -> "View":
        """A view of other counts of this sketch, with the same tally, lag and problems."""
        counts, earlier = found.counts, [self.showing(frozen) for frozen in found.earlier]
        records = counts.records
        if records is not None:
            records += sum(view.records or 0 for view in earlier)
        return replace(
            self, sketch=counts.sketch, groups=counts.groups, records=records, params={},
            models=found.fits, digest=found.digest, definition=found.definition, earlier=earlier,
        )  # fmt: skip

    @property
    def parts(self) -> list["View"]:
        """The views whose `sketch` has counts, newest first; or else this one alone."""
        return [self, *self.earlier] if self.sketch.total or not self.earlier else [*self.earlier]

    @property
    def total(self) -> int:
        return self.sketch.total + sum(view.sketch.total for view in self.earlier)

    def counts(self, group: str | None = None) -> Sketch | Group | Combined:
        """All its counts, or those of one group."""
        parts = self._each(group)
        return parts[0] if len(parts) == 1 else Combined(parts)

    def vocabulary(self, group: str | None = None) -> Vocabulary:
        """What its distinct tokens are worked out from, or those of one group."""
        return Vocabulary.joined([own.vocabulary for own in self._each(group)])

    def tree(self, group: str | None = None) -> Tree | None:
        """What its prefixes and quantiles are worked out from. None without a range's tokenizer."""
        return self._cached(("tree", group), lambda: tree_of(self._each(group)))

    def _each(self, group: str | None) -> list[Sketch | Group]:
        return [view.sketch if group is None else view.group(group) for view in self.parts]

    @property
    def group_floor(self) -> int:
        """The most tokens that a group which is not held can have."""
        return sum(view.groups.floor for view in self.parts if view.groups is not None)

    def listing(self) -> list[GroupTotal]:
        """The groups that are held, largest first."""
        tables = [view.groups for view in self.parts if view.groups is not None]
        if len(tables) == 1:
            return tables[0].listing()
        floor = self.group_floor
        found: dict[bytes, GroupTotal] = {}
        for table in tables:
            for name, total, records, missed in table.listing():
                old = found.get(name, GroupTotal(name, 0, 0, floor))
                missed += old.missed - table.floor
                found[name] = GroupTotal(name, old.total + total, old.records + records, missed)
        return sorted(found.values(), key=lambda group: (-group.total, group.name))

    def fitted(
        self, estimator: str = "nggp", population: str = "stream", group: str | None = None
    ) -> AnyFit:
        key = estimator, population, group
        if not (self.spellings.differ or len(self.parts) > 1):
            return self.parts[0]._own_fit(*key)

        def add_up() -> FittedSum:
            terms = [Term(v._own_fit(*key), self.spellings.spell(v.definition)) for v in self.parts]
            counts = self.counts(group)
            return FittedSum(terms, counts if isinstance(counts, Combined) else Combined([counts]))

        return self._cached(("sum", *key), add_up)

    def _own_fit(self, estimator: str, population: str, group: str | None) -> Fitted | FittedGroup:
        def make() -> Fitted | FittedGroup:
            if group is not None:
                return self.group(group).fit(estimator, population)
            return self.sketch.fit(estimator, population, **self.params.get(estimator, {}))

        return self._cached((estimator, population, group), make)

    def is_fitted(self, estimator: str, population: str, group: str | None = None) -> bool:
        return all((estimator, population, group) in view.models for view in self.parts)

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
