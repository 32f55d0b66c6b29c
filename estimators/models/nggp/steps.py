"""Step functions on the whole numbers, the form in which the noise and the prior are tabled."""

from typing import NamedTuple

import numpy as np

from estimators.models.arguments import Floats, Ints

LAST_START = 2**62
"""StepTables stop here, and their last step runs on."""

STEP_RATIO = 1.15
"""How fast steps widen. The noise must resolve no more than the prior does: if it showed a comb
of nearly equal counts, and the prior a blur, the tooth at 0 would take all the weight."""


class Steps(NamedTuple):
    starts: Ints
    """Ascending from 0. A step reaches to the next one's start."""
    heights: Floats

    @property
    def widths(self) -> Floats:
        edges = self._edges
        return np.maximum(edges[1:] - edges[:-1], 1)

    @property
    def _edges(self) -> Floats:
        return np.concatenate([self.starts, [2.0**63]])

    def at(self, x: Ints) -> Floats:
        return self.heights[np.searchsorted(self.starts, x, side="right") - 1]

    def mass_from(self, x: Floats) -> Floats:
        """The sum of the function from `x` on. Summed from the right, it is exact in the tail."""
        mass = np.cumsum((self.heights * self.widths)[::-1])[::-1]
        return np.asarray(np.interp(x, self._edges, np.concatenate([mass, [0]])))


def geometric(first: float, last: float, ratio: float) -> Ints:
    """Distinct whole numbers from `first` to below `last`, in about the given ratio."""
    points = np.exp(np.arange(np.log(first), np.log(min(last, LAST_START)), np.log(ratio)))
    return np.unique(np.round(points).astype(np.int64))
