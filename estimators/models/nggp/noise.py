"""g, the distribution of what other tokens add to a counter.

Under random hashing that is the distribution of a counter, so the sketch holds N·J samples of
it (Ting, KDD 2018). They are binned, and each bin is given a slope from its neighbours.
"""

from itertools import pairwise

import numpy as np

from estimators.models.arguments import Floats, Ints
from estimators.models.nggp.steps import LAST_START, STEP_RATIO, Steps, geometric

# Bins hold more samples toward the middle, since the smallest of N counters lies in a tail.
_BIN_SHARE = 0.3
# A bin is cut into steps whose heights differ by at most this, in logarithms.
_STEP = 0.15
# How fast g falls below the smallest counter, and above the largest.
_LOWER_POWER, _UPPER_POWER = 8.0, 2.5


def noise_density(ordered: Ints, depth: int) -> Steps:
    """g from all the counters, sorted. It is positive everywhere."""
    if len(ordered) == depth:  # with one bucket a row, any part of a counter may be noise
        return Steps(np.zeros(1, np.int64), np.array([2.0**-63]))
    ordered = np.minimum(ordered, LAST_START // 2)
    edges = _bin_edges(ordered, depth)
    # An empty bin is unlikely, not impossible.
    mass = np.maximum(np.diff(np.searchsorted(ordered, edges)), 0.5) / len(ordered)
    lowest = int(edges[0])
    scale = max(float(edges[1] - lowest), 1)
    body = _sloped(edges, mass, origin=max(lowest - scale, 0))

    rare = 1 / len(ordered)
    parts = [body, _upper_tail(int(edges[-1]), lowest, rare / 4)]
    if lowest:
        parts.insert(0, _lower_tail(lowest, scale, rare * depth**0.5))
    return Steps(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _bin_edges(ordered: Ints, depth: int) -> Ints:
    """Geometric in the distance from the smallest counter, and merged where samples are few."""
    size, lowest, reach = len(ordered), int(ordered[0]), int(ordered[-1] - ordered[0]) + 1
    fine = lowest + np.append(0, geometric(1, 2 * reach, STEP_RATIO))
    ranks = np.searchsorted(ordered, fine).tolist()
    # A bin holds several tokens' worth of counters: were a giant's own N counters a bin, they
    # would look like common noise, and its estimate would collapse.
    least = max(3 * depth, 8)
    kept = [0] if lowest or reach == 1 else [0, 1]  # an empty counter is a case of its own
    for edge, (rank, following) in enumerate(pairwise(ranks[len(kept) :]), start=len(kept)):
        if size - rank < least:
            break
        wanted = max(least, min(_BIN_SHARE * min(rank, size - rank), 2 * size**0.5))
        # A bin also ends before a crowd, which must not be spread over the gap below it.
        if max(rank - ranks[kept[-1]], (following - rank) / 2) >= wanted:
            kept.append(edge)
    # The last bin reaches well past the largest counter, which would otherwise sit on a cliff.
    end = lowest + reach
    return np.append(fine[kept], end + (end - fine[kept[-1]]) // 2)


def _sloped(edges: Ints, mass: Floats, origin: float) -> Steps:
    """Spread each bin's mass as a power of the distance from `origin`."""
    widths = np.diff(edges)
    near = edges[:-1] - origin + 0.5
    spans = np.log1p(widths / near)
    slopes = _limited_slopes(np.log(mass / widths), spans)

    pieces = np.clip(np.ceil(np.abs(slopes) * spans / _STEP), 1, 64).astype(np.int64)
    bins = np.repeat(np.arange(len(mass)), pieces)
    share = (np.arange(len(bins)) - (np.cumsum(pieces) - pieces)[bins]) / pieces[bins]
    offsets = np.round(near[bins] * np.expm1(share * spans[bins])).astype(np.int64)
    starts, kept = np.unique(edges[bins] + np.minimum(offsets, widths[bins] - 1), return_index=True)
    bins, sizes = bins[kept], np.diff(starts, append=edges[-1])

    heights = np.exp(slopes[bins] * np.log1p((starts - edges[bins] + sizes / 2) / near[bins]))
    return Steps(starts, heights * (mass / np.bincount(bins, heights * sizes))[bins])


def _limited_slopes(log_density: Floats, spans: Floats) -> Floats:
    """Central slopes, cut so that no bin overshoots a neighbour: peaks and gaps stay flat."""
    if len(spans) == 1:
        return np.zeros(1)
    rises, gaps = np.diff(log_density), (spans[1:] + spans[:-1]) / 2
    # The outer bins fall away toward the tails, or are flat.
    left, right = np.append(max(rises[0], 0), rises), np.append(rises, min(rises[-1], 0))
    central = (left + right) / (np.append(gaps[0], gaps) + np.append(gaps, gaps[-1]))
    limit = 2 * np.minimum(np.abs(left), np.abs(right)) / spans
    return np.where(left * right > 0, np.clip(central, -limit, limit), 0.0)


def _lower_tail(lowest: int, scale: float, mass: float) -> Steps:
    """Below the smallest counter: `mass` in all, most of it within `scale`."""
    far = np.append(geometric(max(scale / 16, 1), lowest, 1.3), lowest)
    far = np.unique(np.minimum(far, lowest))
    beyond = (1 + np.append(0, far) / (3 * scale)) ** (1 - _LOWER_POWER)
    heights = mass * np.maximum(-np.diff(beyond), 1e-100) / np.diff(far, prepend=0)
    return Steps(lowest - far[::-1], heights[::-1])


def _upper_tail(end: int, lowest: int, mass: float) -> Steps:
    """Past the last bin: `mass` in all, as a power of the distance from the smallest counter."""
    reach = end - lowest
    far = np.unique(np.append(reach, geometric(2 * reach, LAST_START - lowest, 2)))
    return Steps(lowest + far, mass / reach * (far / reach) ** -_UPPER_POWER)
