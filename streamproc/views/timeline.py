"""Which panes make a span of time."""

import math
from collections.abc import Iterator, Mapping

from streamproc.shards.panes import Pane, Panes


class Timeline:
    """The panes that are kept at one moment. Its times are Unix milliseconds.

    >>> from streamproc.settings import SketchSettings
    >>> panes = Panes.of(SketchSettings(history="30d"))
    >>> timeline = Timeline(panes, now=100 * 86400 + 5400.0)  # at half past one
    >>> [pane.step // 60_000 for pane in timeline.cover(timeline.now - 93 * 60_000, timeline.now)]
    [1, 1, 1, 1440]
    """

    def __init__(
        self, panes: Panes, now: float, since: float = 0.0, finer: Mapping[int, float] | None = None
    ) -> None:
        """`since` and `finer` are a registration's `panes_since` and `finer_since`."""
        self.now = math.floor(now * 1000)
        self._shape = panes.grid.shape
        self._begins = {
            step: max(oldest, round((finer or {}).get(step, 0) * 1000))
            for step, oldest in panes.oldest(now).items()
        }
        self.oldest = min(max(min(self._begins.values()), round(since * 1000)), self.now)

    def widen(self, start: int, end: int) -> tuple[int, int]:
        """The span that whole panes make of this one, within what is kept."""
        if start > self.now or end <= self.oldest or (end <= start < self.now):
            edge = min(max(start, self.oldest), self.now)
            return edge, edge
        return max(self._floor(start), self.oldest), min(self._ceiling(end), self.now)

    def cover(self, start: int, end: int) -> Iterator[Pane]:
        """The fewest panes that make the widened span. The last may reach past now."""
        if start > self.now or end <= self.oldest or (end <= start < self.now):
            return
        is_open = end >= self.now
        at, stop = self._floor(start), self.now + 1 if is_open else self._ceiling(end)
        while at < stop:
            aligned = (step for step in self._begins if at % step == 0)
            step = max(step for step in aligned if is_open or at + step <= stop)
            yield Pane(step, self._shape, at)
            at += step

    def steps(self, start: int, end: int, step: int) -> list[tuple[int, int]]:
        """The widened span in pieces of `step`, or of one pane where panes are longer."""
        start, end = self.widen(start, end)
        origin, pieces = self._floor(start), []
        while start < end:
            due = origin + ((start - origin) // step + 1) * step
            pieces.append((start, start := min(self._ceiling(due), end)))
        return pieces

    def _step_at(self, time: int) -> int:
        """That of the finest tier which has the time."""
        having = (step for step, begin in self._begins.items() if time >= begin)
        return next(having, max(self._begins))

    def _floor(self, time: int) -> int:
        time = max(time, self.oldest)
        return time - time % self._step_at(time)

    def _ceiling(self, time: int) -> int:
        return time + -time % self._step_at(time - 1)
