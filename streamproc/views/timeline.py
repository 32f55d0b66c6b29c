"""Which panes make a span of time."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from streamproc.shards.layout import Layout
from streamproc.shards.panes import Pane


class _Layer:
    """The panes that one layer keeps at one moment."""

    def __init__(self, layout: Layout, now: float, finer: Mapping[int, float]) -> None:
        assert layout.panes is not None
        self._shape, self._frozen = layout.panes.grid.shape, layout.frozen
        self.begins = {
            step: max(oldest, round(finer.get(step, 0) * 1000))
            for step, oldest in layout.panes.oldest(now).items()
        }

    def pane_at(self, time: int) -> Pane:
        """The pane of the finest tier that has the time."""
        having = (step for step, begin in self.begins.items() if time >= begin)
        step = next(having, max(self.begins))
        return Pane(step, self._shape, time - time % step, self._frozen)

    def cover(self, start: int, stop: int, is_open: bool) -> Iterator[Pane]:
        """The fewest panes that hold a span. If it `is_open`, ending now, the last may be a day."""
        at, stop = self.pane_at(start).start, stop if is_open else self.pane_at(stop - 1).stop
        while at < stop:
            aligned = (step for step in self.begins if at % step == 0)
            step = max(step for step in aligned if is_open or at + step <= stop)
            yield Pane(step, self._shape, at, self._frozen)
            at += step


class Timeline:
    """The panes that are kept at one moment. Its times are Unix milliseconds.

    >>> from streamproc.settings import SketchSettings
    >>> layout = Layout.of(SketchSettings(history="30d"))
    >>> timeline = Timeline([layout], now=100 * 86400 + 5400.0)  # at half past one
    >>> [pane.step // 60_000 for pane in timeline.cover(timeline.now - 93 * 60_000, timeline.now)]
    [1, 1, 1, 1440]
    """

    def __init__(
        self,
        layers: Sequence[Layout],
        now: float,
        since: float = 0.0,
        finer: Mapping[int, float] | None = None,
        has_counts: Callable[[Pane], bool] = lambda pane: True,
    ) -> None:
        """The current layer comes first. `since` and `finer` are a publication's horizon."""
        self.now, self._has_counts = math.floor(now * 1000), has_counts
        self._layers = [_Layer(layout, now, finer or {}) for layout in layers]
        self.oldest = min(max(min(self._layers[0].begins.values()), round(since * 1000)), self.now)

    def widen(self, start: int, end: int) -> tuple[int, int]:
        """The span that whole panes make of this one, within what is kept."""
        if start > self.now or end <= self.oldest or (end <= start < self.now):
            edge = min(max(start, self.oldest), self.now)
            return edge, edge
        return max(self._floor(start), self.oldest), min(self._ceiling(end), self.now)

    def cover(self, start: int, end: int) -> Iterator[Pane]:
        """The fewest panes of each layer that make the widened span. Some may reach past now."""
        if not (start > self.now or end <= self.oldest or (end <= start < self.now)):
            is_open = end >= self.now
            yield from self.between(
                self._floor(start), self.now if is_open else self._ceiling(end), is_open
            )

    def between(self, first: int, last: int, is_open: bool | None = None) -> Iterator[Pane]:
        """The panes between two times that `widen` or `steps` has put on the edges of panes."""
        is_open = last >= self.now if is_open is None else is_open
        for layer in self._layers:
            yield from layer.cover(max(first, self.oldest), last + is_open, is_open)

    def steps(self, start: int, end: int, step: int) -> list[tuple[int, int]]:
        """The widened span in pieces of `step`, or of one pane where panes are longer."""
        origin, pieces = self._floor(start), []
        start, end = self.widen(start, end)
        while start < end:
            due = origin + ((start - origin) // step + 1) * step
            pieces.append((start, start := min(self._ceiling(due), end)))
        return pieces

    def _floor(self, time: int) -> int:
        time = self._layers[0].pane_at(max(time, self.oldest)).start
        while time > self.oldest and (pane := self._cut_by(time)):
            time = pane.start
        return time

    def _ceiling(self, time: int) -> int:
        time = self._layers[0].pane_at(time - 1).stop
        while time < self.now and (pane := self._cut_by(time)):
            time = pane.stop
        return time

    def _cut_by(self, time: int) -> Pane | None:
        """A pane with counts that has `time` inside it, as when the length of panes has changed."""
        if len(self._layers) == 1:
            return None
        panes = (layer.pane_at(time) for layer in self._layers)
        return next((pane for pane in panes if pane.start < time and self._has_counts(pane)), None)
