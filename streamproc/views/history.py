"""The views of any span of record time."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import islice

from streamproc.shards.panes import Pane
from streamproc.views.replica import Keep, Replica
from streamproc.views.timeline import Timeline
from streamproc.views.view import Span, Sum, View

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


class History:
    """A sketch's summed panes as of one moment. Threads may share it.

    It needs no database, but a call that sums many panes is too slow for an event loop.
    """

    def __init__(self, replica: Replica, whole: View, as_of: datetime) -> None:
        """`whole` is the all-time view. Each view of a span copies its tally, lag and problems."""
        stored = replica.publication
        assert stored.panes is not None
        self.as_of = as_of
        self._replica, self._whole = replica, whole
        now = (_ms(as_of) + 0.5) / 1000
        since, finer = stored.panes_since, stored.finer_since
        self._timeline = Timeline(replica.layers, now, since, finer, replica.has_counts)
        self.oldest = self._moment(self._timeline.oldest)
        """The earliest record time that the panes hold."""

    def windows(self, lengths: Iterable[float]) -> list[View]:
        """For each number of seconds, the span that ends now. The loader alone calls it."""
        end = _ms(self.as_of)
        starts = [_ms(self.as_of - timedelta(seconds=seconds)) for seconds in lengths]
        sums = self._replica.windows([list(self._timeline.cover(at, end)) for at in starts])
        edges = (self._timeline.widen(start, end) for start in starts)
        return [self._view(found, *span) for found, span in zip(sums, edges, strict=True)]

    def panes(self, start: datetime, end: datetime) -> int:
        """How many panes a span is made of, up to a few thousand. It is quick."""
        return sum(1 for _ in islice(self._timeline.cover(_ms(start), _ms(end)), 4096))

    def span(
        self, start: datetime, end: datetime, without: Span | None = None, *, groups: bool = True
    ) -> View:
        """The counts of a span, which is widened to whole panes and cut to what is held.

        The times in `without` are left out, as a baseline leaves out the span that it is for.
        `groups=False` leaves out the groups, which saves most of the time and of the memory.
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
        return self._view(self._replica.sum(cover, groups=groups), first, last)

    def series(
        self, start: datetime, end: datetime, seconds: float, *, groups: bool = False
    ) -> Iterator[View]:
        """A view for each step of `seconds`. Where the panes are longer, a step is one pane."""
        step = max(1, round(seconds * 1000))
        for first, last in self._timeline.steps(_ms(start), _ms(end), step):
            cover = list(self._timeline.between(first, last))
            yield self._view(self._replica.sum(cover, groups=groups, keep=Keep.NOT), first, last)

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
