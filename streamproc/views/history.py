"""The views of any span of record time."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from streamproc.shards.panes import Pane
from streamproc.views.replica import Replica
from streamproc.views.timeline import Timeline
from streamproc.views.view import Span, Sum, View

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


class History:
    """A sketch's summed panes as of one moment. Threads may share it.

    It needs no database, but a call that sums many panes is too slow for an event loop.
    """

    def __init__(self, replica: Replica, whole: View, as_of: datetime) -> None:
        """Its views say of the sketch what `whole` says."""
        stored = replica.publication
        assert stored.panes is not None
        self.as_of = as_of
        self._replica, self._whole = replica, whole
        now = (_ms(as_of) + 0.5) / 1000
        since, finer = stored.panes_since, stored.finer_since
        self._timeline = Timeline(replica.layers, now, since, finer, replica.has_counts)
        self.oldest = self._moment(self._timeline.oldest)
        """The earliest time that it holds."""

    def span(self, start: datetime, end: datetime, without: Span | None = None) -> View:
        """The counts of a span, which is widened to whole panes and cut to what is held.

        They leave out another view's span, if that is given as `without`.
        """
        first, last = self._timeline.widen(_ms(start), _ms(end))
        cover = list(self._timeline.cover(_ms(start), _ms(end)))
        if without and cover and without[0] < without[1]:
            gap_start, gap_end = map(_ms, without)
            cover = self._around(first, last, gap_start, gap_end)
            if gap_start <= first < gap_end:
                first = min(gap_end, last)
            elif gap_start < last <= gap_end:
                last = gap_start
        return self._view(self._replica.sum(cover), first, last)

    def series(
        self, start: datetime, end: datetime, seconds: float, *, groups: bool = False
    ) -> Iterator[View]:
        """A view for each step, which is longer than `seconds` where the panes are."""
        step = max(1, round(seconds * 1000))
        for first, last in self._timeline.steps(_ms(start), _ms(end), step):
            cover = list(self._timeline.between(first, last))
            yield self._view(self._replica.sum(cover, groups=groups, keep=False), first, last)

    def _around(self, first: int, last: int, gap_start: int, gap_end: int) -> list[Pane]:
        sides = (first, min(last, gap_start)), (max(first, gap_end), last)
        return [pane for a, b in sides if a < b for pane in self._timeline.between(a, b)]

    def _view(self, found: Sum, first: int, last: int) -> View:
        span = self._moment(first), self._moment(last)
        return replace(self._whole.showing(found), span=span, history=self)

    def _moment(self, time: int) -> datetime:
        return self.as_of if time == self._timeline.now else _EPOCH + time * _MILLISECOND


def _ms(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND
