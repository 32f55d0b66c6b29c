"""The inner products of two streams with each other and themselves, less their collisions."""

import math

import numpy as np

from estimators.models.arguments import Floats
from estimators.sketch.split import Split


class Gram:
    """The 2 x 2 matrix of inner products, from two splits over the same tokens.

    With counts k + r, of which k is known and r lies in the counters, the product is
    k·k + k·r + r·k + r·r. Counters less their row's mean give the last three without bias (Thorup
    and Zhang, 2004). Their error comes from collisions alone, and its variance is known.
    """

    def __init__(self, a: Split, b: Split) -> None:
        self._known = known = np.array([a.known, b.known], np.float64)
        self._open = ~np.array([a.whole, b.whole])
        self._keys = getattr(a, "keys", 2.0**64)
        counters = np.array([a.counters, b.counters], np.float64)
        _, depth, width = counters.shape
        self._samples = depth * max(width - 1, 1)
        self.blind = width == 1 and bool(counters.any())
        """Whether the counters are too few to tell anything but their totals."""

        rows = np.arange(depth)
        centred = counters - counters.mean(axis=2, keepdims=True)
        scale = width / max(width - 1, 1)
        self._rest = scale * centred[:, rows, a.columns].mean(axis=2) * self._open
        self._noise = scale * np.einsum("xnj,ynj->xy", centred, centred) / depth
        exact, mixed = known @ known.T, known @ self._rest.T

        at_most = known @ (counters[:, rows, a.columns].min(axis=2) * self._open).T
        plain = np.einsum("xnj,ynj->nxy", counters, counters).min(axis=0)
        self.most: Floats = exact + at_most + at_most.T + plain
        """Count-min's products, which the true ones never exceed."""
        # Every count is at least 1, so a stream's product with itself is at least its total.
        least = exact + np.diag(counters[:, 0].sum(axis=1))
        self.products: Floats = np.clip(exact + mixed + mixed.T + self._noise, least, self.most)

    def sd(self, slopes: Floats) -> float:
        """The standard error of the sum of `slopes * products`, for symmetric slopes."""
        if self.blind:
            return math.inf
        noise, pulls = self._noise, 2 * slopes @ self._known * self._open
        # Pairs that meet in a counter: a known part with a remainder, and two remainders.
        variance = np.sum(pulls * (noise @ (pulls + 4 * slopes @ self._rest)))
        variance = max(variance, 0) + 2 * np.trace(slopes @ noise @ slopes @ noise)
        # Pairs that share an entry.
        shared = 2 * np.trace(slopes @ self.products @ slopes @ self.products) / self._keys
        return math.sqrt(max(variance / self._samples + shared, 0))
