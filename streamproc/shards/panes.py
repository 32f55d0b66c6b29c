"""Which panes a record falls in, and how long they are kept.

Panes come in tiers, such as minutes, hours and days. A record is counted in its pane of every
tier, and the finer tiers expire sooner. So the past rolls up, although no count ever moves.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.compiled.arrays import Integers
from streamproc.records.notes import NO_TIME
from streamproc.settings import SketchSettings
from streamproc.shards.parts import DamagedError, Kind

CLOCK_SKEW_MS = 60_000
"""How far ahead of the worker's clock a record may be dated and still get a pane."""

MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000

_FEWEST_STEPS = 12
"""A window starts in the coarser tier only if it is this many of that tier's steps long."""

_NAME = re.compile(
    rf"{Kind.PANE}-([1-9][0-9]{{0,17}})-([0-9]{{1,18}}B?)-([0-9]{{1,18}})"
    r"(?:@([1-9][0-9]{0,8})-([1-9][0-9]{0,17}))?"
)

EVERY_STEP = 0
"""In a horizon, the key of the time before which no tier is complete."""

Horizon = dict[int, int]
"""By step, the Unix ms from which the panes of that step have been kept without a break."""


class Pane(NamedTuple):
    """The record times from `start` for `step`, in Unix ms."""

    step: int
    shape: str
    """Its sketch's width, as "8192", or memory, as "262144B". Only equal shapes are merged."""
    start: int
    frozen: tuple[int, int] | None = None
    """For a pane that earlier settings made, their revision and their finest step."""

    @classmethod
    def parse(cls, name: str) -> "Pane":
        if not (match := _NAME.fullmatch(name)):
            raise DamagedError(f"{name!r} is not the name of a pane")
        frozen = (int(match[4]), int(match[5])) if match[4] else None
        return cls(int(match[1]), match[2], int(match[1]) * int(match[3]), frozen)

    @property
    def name(self) -> str:
        suffix = "@{}-{}".format(*self.frozen) if self.frozen else ""
        return f"{Kind.PANE}-{self.step}-{self.shape}-{self.start // self.step}{suffix}"

    @property
    def stop(self) -> int:
        return self.start + self.step


class Grid(NamedTuple):
    """The panes that some counts were stored in."""

    shape: str
    steps: tuple[int, ...]
    """Finest first."""


class Tier(NamedTuple):
    """The panes of one step, and how long they are kept, both in ms."""

    step: int
    keep: int


@dataclass(frozen=True)
class Panes:
    """A sketch's panes. `step` and `longest` describe the finest tier."""

    step: int
    width: int
    longest: int
    memory: int | None = None
    coarser: tuple[Tier, ...] = ()
    """The other tiers, finest first. Each step is a multiple of the one before."""

    @classmethod
    def of(cls, settings: SketchSettings) -> "Panes | None":
        """
        >>> panes = Panes.of(SketchSettings(windows=["5m"], history="30d"))
        >>> [(step // MINUTE, keep // HOUR) for step, keep in panes.tiers]
        [(1, 2), (60, 168), (1440, 720)]
        """
        seconds = filter(None, (*settings.window_seconds.values(), settings.history_seconds))
        if not (spans := [round(s * 1000) for s in seconds]):
            return None
        step = max(1, round(settings.pane_seconds * 1000))
        return cls._serving(spans, step, settings.window_width, settings.window_memory)

    def in_grid(self, grid: Grid) -> "Panes":
        """Panes of another shape and finest step, which are kept as long as these."""
        size = int(grid.shape.rstrip("B"))
        memory = size if grid.shape.endswith("B") else None
        return self._serving([tier.keep for tier in self.tiers], grid.steps[0], size, memory)

    @classmethod
    def _serving(cls, spans: Sequence[int], step: int, width: int, memory: int | None) -> "Panes":
        tiers, reach = [], max(spans)
        for unit, usual in ((MINUTE, 120 * step), (HOUR, 2 * HOUR), (DAY, 7 * DAY)):
            if step < unit and reach > usual:
                coarser = math.ceil(unit / step) * step
                short = (span for span in spans if span < _FEWEST_STEPS * coarser)
                tiers.append(Tier(step, max(usual, *short, 0)))
                step = coarser
            elif step < unit:
                break
        finest, *others = *tiers, Tier(step, max([reach, *(tier.keep for tier in tiers)]))
        return cls(finest.step, width, finest.keep, memory, tuple(others))

    @property
    def tiers(self) -> tuple[Tier, ...]:
        return Tier(self.step, self.longest), *self.coarser

    @property
    def grid(self) -> Grid:
        shape = f"{self.memory}B" if self.memory else str(self.width)
        return Grid(shape, tuple(tier.step for tier in self.tiers))

    def fits(self, grid: Grid | None) -> bool:
        """Whether counts that were stored in `grid` can be added to these panes."""
        return grid is not None and (grid.shape, grid.steps[:1]) == (self.grid.shape, (self.step,))

    def oldest(self, now: float) -> dict[int, int]:
        """By step, where the kept panes begin. A tier expires a whole coarser pane at a time."""
        tiers = self.tiers
        return {
            tier.step: max(0, math.floor((now * 1000 - tier.keep) / unit.step) * unit.step)
            for tier, unit in zip(tiers, (*tiers[1:], tiers[-1]), strict=True)
        }

    def horizon(self, before: Mapping[int, int], now: float) -> Horizon:
        """The horizon `before`, moved on past the panes that have expired by `now`.

        If `history` is raised later, the horizon keeps answers from claiming the times that an
        earlier, shorter history has dropped.
        """
        begins = {step: max(at, before.get(step, 0)) for step, at in self.oldest(now).items()}
        whole = max(min(begins.values()), before.get(EVERY_STEP, 0))
        return {**before, **begins, EVERY_STEP: whole}

    def admitted(self, now: float) -> range:
        """The record times that get a pane."""
        ahead = math.floor((now * 1000 + CLOCK_SKEW_MS) / self.step) + 1
        return range(min(self.oldest(now).values()), ahead * self.step)

    @property
    def lateness(self) -> int:
        """By how many ms an event may be older than the newest, and still find its windows."""
        return min(60 * self.step, max(self.step, HOUR))

    def window_starts(self, times: Integers, window: int) -> Integers:
        """Where a window of so many ms begins for a request at each of the `times`."""
        return self._window_starts(times, window)[0]

    def windows(
        self, times: Integers, window: int, clocks: Integers
    ) -> tuple[Integers, NDArray[np.bool_]]:
        """The `window_starts`, and whether each window has all its panes, expired at its clock."""
        (starts, tiers), begins = self._window_starts(times, window), self._begins(clocks)
        return starts, (starts >= np.choose(tiers, begins)) & (times >= begins[0])

    def _window_starts(self, times: Integers, window: int) -> tuple[Integers, Integers]:
        """The starts, and for each the index of the finest tier that still has that time."""
        starts, tiers = np.maximum(times - window, 0), np.zeros(len(times), np.int64)
        for begin in self._begins(times)[:-1]:
            tiers += starts < begin
        return starts - starts % np.array(self.grid.steps)[tiers], tiers

    def _begins(self, clocks: Integers) -> list[Integers]:
        """`oldest` for many times at once, in ms."""
        tiers = self.tiers
        pairs = zip(tiers, (*tiers[1:], tiers[-1]), strict=True)
        return [(clocks - tier.keep) // unit.step * unit.step for tier, unit in pairs]


def by_the_log(times: Integers, stamps: Integers, now: float) -> Integers:
    """The times that get a pane in a shard that serves an enrichment, and NO_TIME for the others.

    A time is judged by its record's Kafka timestamp in `stamps`, so that a replay judges alike.
    Only a timestamp that is missing, or further ahead than brokers allow, gives way to `now`.
    """
    latest = round(now * 1000) + HOUR
    limits = np.where((stamps > 0) & (stamps < latest), stamps, latest) + CLOCK_SKEW_MS
    return np.where(times > limits, NO_TIME, times)
