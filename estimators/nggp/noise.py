"""g, the distribution of what other tokens add to a counter.

Under random hashing that is the distribution of a counter, so the sketch holds N·J samples of
it (Ting, KDD 2018). They are binned by rank, and each bin is given a slope from its neighbours.
"""

import numpy as np

from estimators.arguments import Floats, Ints
from estimators.nggp.steps import LAST_START, Steps, geometric

# Bins hold more samples toward the middle, since the smallest of N counters lies in a tail.
_BIN_GROWTH = 1.4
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
    size = len(ordered)
    # A bin holds several tokens' worth of counters: were a giant's own N counters a bin, they
    # would look like common noise, and its estimate would collapse.
    count, ranks = max(3.0 * depth, 8.0), [0]
    fullest = max(count, size / 48, 2 * size**0.5)
    while ranks[-1] + 1.5 * count <= size / 2:
        ranks.append(ranks[-1] + int(count))
        count = min(count * _BIN_GROWTH, fullest)
    cuts = ordered[[*ranks, size // 2, *(size - rank for rank in ranks[:0:-1]), size - 1]]
    # A value that fills a bin by itself is an atom, such as 0 in a sparse sketch.
    atoms = cuts[1:][cuts[1:] == cuts[:-1]]
    zero = [1] if cuts[0] == 0 else []
    # The last bin reaches well past the largest counter, which would otherwise sit on a cliff.
    end = cuts[-1] + 1 + (cuts[-1] - cuts[-2]) // 2
    return np.unique(np.concatenate([cuts[:-1], atoms + 1, np.array([*zero, end])]))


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
