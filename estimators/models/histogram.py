"""Counters reduced to a few weighted values, so that a fit's cost does not grow with the width."""

from typing import NamedTuple

import numpy as np

from estimators.models.arguments import Floats, Ints

# Merged values differ by at most 1/64 of their distance from the smallest. A sum of smooth terms
# over a group's mean is then off by about (1/64)² / 24, one part in 100,000.
_RESOLUTION = 64
_EXACT_UP_TO = 256


class Histogram(NamedTuple):
    values: Floats
    """Ascending."""
    counts: Floats

    def quantile(self, share: float) -> float:
        below = np.cumsum(self.counts)
        return float(self.values[np.searchsorted(below, share * below[-1])])


def in_order(counts: Ints) -> Ints:
    """All the counts, sorted. Narrow numbers sort faster."""
    if counts.max(initial=0) >= 2**31:
        return np.sort(counts, axis=None)
    narrow = counts.astype(np.int32).ravel()
    narrow.sort()
    return narrow.astype(np.int64)


def histogram(ordered: Ints) -> Histogram:
    """The distinct values of a sorted array; where they are many, the means of close ones."""
    firsts = _run_starts(ordered)
    values = ordered[firsts].astype(np.float64)
    counts = np.diff(firsts, append=len(ordered)).astype(np.float64)
    if len(values) <= _EXACT_UP_TO:
        return Histogram(values, counts)
    groups = _run_starts((_RESOLUTION * np.log1p(values - values[0])).astype(np.int64))
    merged = np.add.reduceat(counts, groups)
    return Histogram(np.add.reduceat(values * counts, groups) / merged, merged)


def _run_starts(ordered: Ints) -> Ints:
    return np.concatenate([[0], np.flatnonzero(ordered[1:] != ordered[:-1]) + 1])
