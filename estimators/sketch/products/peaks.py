"""The heaviest tokens of two sketches, found in their counters without knowing their names.

Collisions with those few tokens make most of an inner product's error. Such a token shows as a
like pair of peaks in every row, and the least of them has met the least noise.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.models.arguments import Floats

# A peak must stand this many times as far above the median counter as the upper quartile does.
_PROMINENCE = 12
# How far a token's counters may differ between rows, in standard deviations of the least noise.
_SLACK = 8


class LeastNoise(NamedTuple):
    """What other tokens add to the smallest of a token's counters, in each of the two sketches."""

    mean: Floats
    variance: Floats

    @classmethod
    def of(cls, counters: Floats) -> "LeastNoise":
        """The counters, of the shape (2, depth, width), are a sample of the noise (Ting, 2018)."""
        ordered = np.sort(counters.reshape(2, -1))
        chances = -np.diff(np.linspace(1, 0, ordered.shape[1] + 1) ** counters.shape[1])
        mean = ordered @ chances
        return cls(mean, (ordered - mean[:, None]) ** 2 @ chances)


def take_peaks(counters: Floats, noise: LeastNoise) -> Floats:
    """Subtract the peaks from `counters` in place, and return their counts: (2, peaks)."""
    _, depth, width = counters.shape
    # Further down, tokens lie closer together than the noise, and matching them brings a bias.
    most = min(math.isqrt(width) // 3, 20) if depth > 1 else 0
    scales = 1 / np.maximum(counters.std(axis=(1, 2)), 1e-9)
    heights, rows = np.tensordot(scales, counters, 1), np.arange(depth)
    median, quartile = np.quantile(heights, [0.5, 0.75])
    columns = np.argsort(-heights, axis=1)[:, : 4 * most]
    tall = counters[:, rows[:, None], columns]
    peaks, slack = [], _SLACK * np.sqrt(noise.variance) + 0.5
    for _ in range(most):
        # A collision can only raise a row's highest counter, so the lowest of those is the purest.
        heights = np.tensordot(scales, tall, 1)
        row = heights.max(axis=1).argmin()
        if heights[row].max() <= median + _PROMINENCE * (quartile - median):
            break
        gaps = tall - tall[:, row, heights[row].argmax(), None, None]
        distances = np.tensordot(scales, np.abs(gaps), 1)
        # Noise only adds, so a counter well below the token's usual one is another token's.
        usual = np.quantile(gaps[:, rows, distances.argmin(axis=1)], 0.5, axis=1, method="lower")
        distances[(gaps < (usual - slack)[:, None, None]).any(axis=0)] = np.inf
        if np.isinf(distances.min(axis=1)).any():
            break
        nearest = distances.argmin(axis=1)
        peaks.append(tall[:, rows, nearest].min(axis=1) - noise.mean)
        tall[:, rows, nearest] -= peaks[-1][:, None]
    counters[:, rows[:, None], columns] = tall
    return np.reshape(peaks, (-1, 2)).T
