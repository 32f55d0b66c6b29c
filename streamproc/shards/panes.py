"""Which pane a record falls in, and which panes make a window."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamproc.settings import SketchSettings

CLOCK_SKEW_MS = 60_000
"""How far ahead of the worker's clock a record may be dated and still get a pane."""


@dataclass(frozen=True)
class Panes:
    """A sketch's panes. Pane i holds the record times in [i·step, (i+1)·step), in Unix ms."""

    step: int
    width: int
    longest: int
    """The longest window, in ms."""

    @classmethod
    def of(cls, settings: SketchSettings) -> "Panes | None":
        if not settings.windows:
            return None
        step = max(1, round(settings.pane_seconds * 1000))
        longest = round(max(settings.window_seconds.values()) * 1000)
        return cls(step, settings.window_width, longest)

    def covering(self, seconds: float, now: float) -> range:
        """The fewest panes that cover the last `seconds`."""
        first, last = (math.floor(time * 1000 / self.step) for time in (now - seconds, now))
        return range(first, last + 1)

    def kept(self, now: float) -> range:
        """The panes that the wall clock admits."""
        ahead = math.floor((now * 1000 + CLOCK_SKEW_MS) / self.step)
        return range(self.covering(self.longest / 1000, now).start, ahead + 1)

    def index_of(self, timestamps: NDArray[np.int64]) -> NDArray[np.int64]:
        return timestamps // self.step

    def name(self, index: int) -> str:
        """A pane's name as a part. It has the geometry, so that unlike panes are never summed."""
        return f"pane-{self.step}-{self.width}-{index}"

    def keeps(self, name: str, now: float) -> bool:
        """Whether the part so named is a pane of this geometry that has not expired."""
        index = int(name.rpartition("-")[2])
        return name == self.name(index) and index >= self.kept(now).start
