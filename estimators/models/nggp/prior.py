"""The prior of a token's count: the fitted process, corrected by the counters."""

import math

import numpy as np

from estimators.models.arguments import Floats, Ints
from estimators.models.histogram import Histogram
from estimators.models.nggp.process import Process
from estimators.models.nggp.steps import LAST_START, STEP_RATIO, Steps, geometric

FEW_COUNTERS = 16
"""A row narrower than this is too small to learn from."""

_ROUNDS = 200
# Added to both sides of each bin, in counters a row. Where a bin rests on a few tokens, as in
# the tail, the rounds then move slowly, and do not sharpen λ around those very tokens.
_INERTIA = 30
# The bins' spacing in log c, nearly twice that of λ's steps.
_BIN_SPACING = 0.25
# The vocabulary prior's weight on the rare tokens being absent, and on the asked token being so.
_DOUBT = 0.3
_UNSEEN = 0.05


def spectrum(process: Process, noise: Steps, counters: Histogram, width: int) -> Steps:
    """λ(ℓ), the number of tokens of count ℓ in a bucket.

    A compound Poisson counter obeys c g(c) = Σ ℓ λ(ℓ) g(c − ℓ). Richardson-Lucy rounds move the
    process's λ toward that identity. They change what the counters resolve, such as the tail or
    a crowd of tokens of one count, and keep the power law's shape below the noise's spread.
    """
    edges = _edges(counters)
    widths = np.diff(edges)
    counts = edges[:-1] + (widths - 1) / 2

    # A large token stands alone in its bucket, so λ(ℓ) ≈ g(ℓ + median). The process alone may
    # leave nothing there for the rounds to scale.
    median = counters.quantile(0.5)
    alone = -np.diff(noise.mass_from(edges.astype(np.float64) + median)) / widths
    large = counts > counters.quantile(0.9) - median
    tokens = process.tokens_per_bucket(counts, width) + alone * np.where(large, 0.5, 1e-3) + 1e-100

    observed, kernel = _identity(counters, counts, counts * widths)
    inertia, shares, floor = _INERTIA / width, kernel / kernel.sum(axis=0), alone * large / 100
    observed, floor = observed + inertia, floor + 1e-100
    inertias = np.full_like(observed, inertia)  # an array is quicker to add than a number
    for _ in range(_ROUNDS if width > 1 and counters.values.any() else 0):
        tokens *= (observed / (kernel.dot(tokens) + inertias)).dot(shares)
        tokens = np.maximum(tokens, floor)

    far = np.unique(np.append(edges[-1], geometric(2 * edges[-1], LAST_START, 2)))
    starts = np.concatenate([[0], edges[:-1], far])
    return Steps(starts, np.concatenate([[0], tokens, tokens[-1] * (far / edges[-1]) ** -2.0]))


def stream_prior(tokens: Steps) -> Steps:
    """For a token met in traffic: ℓ λ(ℓ) if it is counted already, (ℓ + 1) λ(ℓ + 1) if not yet."""
    widths = tokens.widths
    counted = tokens.heights * (tokens.starts + (widths - 1) / 2)
    following = np.append(counted[1:], counted[-1])
    return Steps(tokens.starts, counted + (following - counted) / (2 * widths))


def vocabulary_prior(tokens: Steps, counters: Histogram) -> Steps:
    """For a token from a list of distinct ones: λ(ℓ), and λ(1) for one that never came.

    In a crowded sketch the rare end of λ is an extrapolation, as the rare tokens could all be
    missing and the counters look alike. Part of the weight goes to λ cut off at each such count.
    """
    remaining = np.cumsum((tokens.heights * tokens.widths)[::-1])[::-1]
    # With k tokens in a bucket, e^-k of the buckets are empty. That bounds what may be cut, and
    # some tens of empty buckets measure k and leave no doubt.
    empty = float(counters.counts[counters.values == 0].sum())
    fewest = math.log((counters.counts.sum() + 1) / (empty + 1)) / 2
    # Deep cuts weigh most: shallow ones hardly move an interval.
    weights = np.log1p(tokens.widths / np.maximum(tokens.starts, 1)) * fewest / remaining
    weights[(remaining < fewest) | (tokens.starts == 0)] = 0
    weights *= _DOUBT / max(weights.sum(), 1) / (1 + empty / 20)
    weights[1] += 1 - weights.sum()
    heights = tokens.heights * np.cumsum(weights / remaining)
    heights[0] = max(heights[1], _UNSEEN)
    return Steps(tokens.starts, heights)


def with_doubt(prior: Steps, width: int, largest: int) -> Steps:
    """A few counters cannot tell one heavy token from many light ones, whatever is fitted to them.

    So a share of 1 / width² of the prior is spread evenly up to the largest counter.
    """
    if width >= FEW_COUNTERS:
        return prior
    reached = prior.starts <= largest
    flat = float(prior.heights[reached] @ prior.widths[reached]) / (largest + 1.0)
    return Steps(prior.starts, (1 - width**-2) * prior.heights + width**-2 * flat)


def _edges(counters: Histogram) -> Ints:
    """The edges of λ's steps."""
    reach = min(2.0 * counters.values[-1] + 2, LAST_START / 4)
    edges = np.unique(np.append(geometric(1, reach, STEP_RATIO), int(reach)))
    # Far below the noise's spread the counters tell no counts apart. Wide steps lose nothing
    # there, and keep a query's cost from growing with the length of the stream.
    lowest = counters.values[0]
    blur = min(lowest, counters.quantile(0.1) - lowest) / 16
    kept: Ints = edges[(edges <= 4) | (edges > blur) | (np.arange(len(edges)) % 5 == 0)]
    return kept


def _identity(counters: Histogram, counts: Floats, volumes: Floats) -> tuple[Floats, Floats]:
    """Both sides of g(c) = Σ λ(ℓ) g(c − ℓ) ℓ/c: g, and the matrix that multiplies λ.

    `volumes` are the sums of ℓ over λ's steps. Each c is shared between its two nearest bins.
    """
    values, shares = counters.values, counters.counts / counters.counts.sum()
    sums = values[:, None] + np.append(0, counts)
    weights = shares[:, None] * np.append(0, volumes) / np.maximum(sums, 1)
    weights[:, 0] = shares * (values > 0)
    part, below = np.modf(np.log1p(sums - values[0]) / _BIN_SPACING)
    columns = sums.shape[1]
    cells = (below.astype(np.int64) * columns + np.arange(columns)).ravel()
    size = (int(below.max()) + 2) * columns
    binned = np.bincount(cells, (weights * (1 - part)).ravel(), size)
    binned += np.bincount(cells + columns, (weights * part).ravel(), size)
    table = binned.reshape(-1, columns).astype(np.float64)
    return table[:, 0], table[:, 1:].copy()
