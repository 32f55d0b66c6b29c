"""The prior of a token's count: the fitted process, corrected by the counters."""

import math

import numpy as np

from estimators.arguments import Floats, Ints
from estimators.nggp.process import Process
from estimators.nggp.steps import LAST_START, Steps, geometric

_STEP_RATIO = 1.15
_ROUNDS = 20
# The vocabulary prior's weight on the rare tokens being absent, and on the asked token being so.
_DOUBT = 0.3
_UNSEEN = 0.05


def spectrum(process: Process, noise: Steps, ordered: Ints, width: int) -> Steps:
    """λ(ℓ), the number of tokens of count ℓ in a bucket.

    A compound Poisson counter obeys c g(c) = Σ ℓ λ(ℓ) g(c − ℓ). Richardson-Lucy rounds move the
    process's λ toward that identity. They change what the counters resolve, such as the tail or
    a crowd of tokens of one count, and keep the power law's shape below the noise's spread.
    """
    reach = min(2.0 * ordered[-1] + 2, LAST_START / 4)
    edges = np.unique(np.append(geometric(1, reach, _STEP_RATIO), int(reach)))
    counts, widths = _centres(edges), np.diff(edges)
    median = ordered[len(ordered) // 2]

    points = np.union1d(noise.starts[noise.starts <= edges[-1]], edges + median)
    points = np.union1d(points[points > 0], [1])
    at, weights = _centres(points), np.diff(points)
    observed = noise.at(at)
    beyond = noise.mass_from(at[:, None] - edges + 1)
    kernel = np.diff(beyond, axis=1).clip(0) * counts / at[:, None]
    exposure = weights @ kernel + 1e-300

    # A large token stands alone in its bucket, so λ(ℓ) ≈ g(ℓ + median). The process alone may
    # leave nothing there for the rounds to scale.
    alone = -np.diff(noise.mass_from(edges + float(median))) / widths
    large = counts > ordered[len(ordered) * 9 // 10] - median
    tokens = process.tokens_per_bucket(counts, width) + alone * np.where(large, 0.5, 1e-3) + 1e-100
    for _ in range(_ROUNDS if width > 1 else 0):
        tokens *= (weights * observed / (kernel @ tokens + 1e-200)) @ kernel / exposure
        tokens = np.maximum(tokens, 1e-2 * alone * large + 1e-100)

    far = np.unique(np.append(edges[-1], geometric(2 * edges[-1], LAST_START, 2)))
    starts = np.concatenate([[0], edges[:-1], far])
    return Steps(starts, np.concatenate([[0], tokens, tokens[-1] * (far / edges[-1]) ** -2.0]))


def stream_prior(tokens: Steps) -> Steps:
    """For a token met in traffic: ℓ λ(ℓ) if it is counted already, (ℓ + 1) λ(ℓ + 1) if not yet."""
    widths = tokens.widths
    counted = tokens.heights * (tokens.starts + (widths - 1) / 2)
    following = np.append(counted[1:], counted[-1])
    return Steps(tokens.starts, counted + (following - counted) / (2 * widths))


def vocabulary_prior(tokens: Steps, ordered: Ints) -> Steps:
    """For a token from a list of distinct ones: λ(ℓ), and λ(1) for one that never came.

    In a crowded sketch the rare end of λ is an extrapolation, as the rare tokens could all be
    missing and the counters look alike. Part of the weight goes to λ cut off at each such count.
    """
    remaining = np.cumsum((tokens.heights * tokens.widths)[::-1])[::-1]
    # With k tokens in a bucket, e^-k of the buckets are empty, which bounds what may be cut.
    empty = max(int(np.searchsorted(ordered, 1)), 1)
    cuts = (remaining >= math.log(len(ordered) / empty) / 2) & (tokens.starts > 0)
    weights = cuts * np.log1p(tokens.widths / np.maximum(tokens.starts, 1))
    weights *= _DOUBT / max(weights.sum(), 1) if empty == 1 else 0
    weights[1] += 1 - weights.sum()
    heights = tokens.heights * np.cumsum(weights / remaining)
    heights[0] = max(heights[1], _UNSEEN)
    return Steps(tokens.starts, heights)


def _centres(edges: Ints) -> Floats:
    return edges[:-1] + (np.diff(edges) - 1) / 2
