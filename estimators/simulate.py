"""Simulated streams, each given as the counts of its distinct tokens.

Those counts are all that a hashed sketch's accuracy depends on.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimators.models.arguments import LARGEST, Floats, Ints, as_counts, check_between, check_whole
from estimators.sketch.checks import exact_sum

Seed = int | np.random.Generator | None

_CHUNK = 1 << 20
_MAX_DISTINCT = 50_000_000
_LEAST_SIGMA = 1e-9  # stands for the limit σ = 0


def zipf(exponent: float, tokens: int, seed: Seed = None) -> Ints:
    """Counts of `tokens` draws with P(rank k) ∝ k^-exponent, largest first.

    >>> counts = zipf(1.5, 10_000, seed=0)
    >>> int(counts.sum())
    10000
    """
    check_between("exponent", exponent, 1, math.inf)
    check_whole("tokens", tokens, 0)
    rng = np.random.default_rng(seed)
    common, rare = np.zeros(_CHUNK, np.int64), [np.empty(0, np.int64)]
    for start in range(0, tokens, _CHUNK):
        ranks = rng.zipf(exponent, min(_CHUNK, tokens - start))
        common += np.bincount(ranks[ranks < _CHUNK], minlength=_CHUNK)
        rare.append(ranks[ranks >= _CHUNK])
    counts = np.append(common[common > 0], np.unique(np.concatenate(rare), return_counts=True)[1])
    return np.sort(counts)[::-1].copy()


def generalised_gamma(alpha: float, sigma: float, tokens: int, seed: Seed = None) -> Ints:
    """Counts of `tokens` draws from the normalised generalised gamma process, largest first.

    σ = ½ is the prior of `nigp`, and σ = 0 the Dirichlet process of mass α/2. The draw is exact,
    and its cost grows with the number of distinct tokens, not with `tokens`.

    >>> counts = generalised_gamma(20.0, 0.5, 10**6, seed=0)
    >>> int(counts.sum()), round(float((counts == 1).mean()), 1)  # a share σ is seen once
    (1000000, 0.5)
    """
    check_between("alpha", alpha, 0, math.inf)
    if sigma != 0:
        check_between("sigma", sigma, 0, 1)
    check_whole("tokens", tokens, 0)
    _distinct_by(alpha, sigma, tokens / alpha)  # the jumps sum to α on average
    rng = np.random.default_rng(seed)

    # Each of the process's jumps ξ emits tokens at the rate ξ, and the stream is the first of
    # them in time. Run the clock on until there are enough, then choose the last ones at random.
    rates, counts, now = np.empty(0), np.empty(0, np.int64), 0.0
    while True:
        later = now + max(now / 4, 0.5 / max(alpha, 1))
        new_rates, waits = _first_emissions(rng, alpha, sigma, now, later)
        rates = np.append(rates, new_rates)
        spans = np.append(np.full(len(counts), later - now), later - waits)
        added = rng.poisson(rates * spans)
        added[len(counts) :] += 1
        counts = np.append(counts, np.zeros(len(new_rates), np.int64))
        missing = tokens - int(counts.sum())
        if added.sum() >= missing:
            counts += _earliest(rng, added, spans, len(new_rates), missing)
            return np.sort(counts[counts > 0])[::-1].copy()
        counts += added
        now = later


def hash_counts(counts: ArrayLike, width: int, depth: int, seed: Seed = None) -> tuple[Ints, Ints]:
    """A sketch's counters under ideal hashing, and each token's row of them.

    >>> counters, rows = hash_counts([5, 2, 1], width=64, depth=2, seed=0)
    >>> counters.shape, rows.tolist()
    ((2, 64), [[5, 5], [2, 2], [1, 1]])
    """
    weights = as_counts("counts", counts)
    if weights.ndim != 1:
        raise ValueError(f"counts must be a list of numbers, not of the shape {weights.shape}")
    if (total := exact_sum(weights)) > LARGEST:
        raise ValueError(f"counts must add up to at most 2**63 - 1, not {total}")
    check_whole("width", width, 1)
    check_whole("depth", depth, 1)
    rng = np.random.default_rng(seed)
    counters, rows = np.zeros((depth, width), np.int64), np.empty((len(weights), depth), np.int64)
    for n in range(depth):
        buckets = rng.integers(0, width, len(weights))
        np.add.at(counters[n], buckets, weights)
        rows[:, n] = counters[n, buckets]
    return counters, rows


def _distinct_by(alpha: float, sigma: float, time: float) -> float:
    """How many jumps are expected to have emitted by then. Refuses more than memory holds."""
    power = max(sigma, _LEAST_SIGMA)
    distinct = alpha / 2 * math.expm1(power * math.log1p(2 * time)) / power
    if distinct > _MAX_DISTINCT:
        raise ValueError(
            f"alpha={alpha:g} and sigma={sigma:g} give over {_MAX_DISTINCT:,} distinct tokens; "
            "lower one of them, or the number of tokens"
        )
    return distinct


def _first_emissions(
    rng: np.random.Generator, alpha: float, sigma: float, start: float, end: float
) -> tuple[Floats, Floats]:
    """The jumps that first emit between two times, and when.

    First emissions are a Poisson process of the rate α (1 + 2t)^(σ−1), and a jump that first
    emits at t is Gamma(1 − σ) with the rate ½ + t.
    """
    power = max(sigma, _LEAST_SIGMA)
    low, high = _distinct_by(alpha, sigma, start), _distinct_by(alpha, sigma, end)
    levels = rng.uniform(low, high, rng.poisson(high - low)) * 2 / alpha
    times = np.clip(np.expm1(np.log1p(power * levels) / power) / 2, start, end)
    return rng.gamma(1 - sigma, 1 / (0.5 + times)), times


def _earliest(rng: np.random.Generator, added: Ints, spans: Floats, new: int, wanted: int) -> Ints:
    """How many of each jump's `added` emissions are among the first `wanted`, by bisection.

    A jump's emissions are uniform over the last `spans` of the period; the last `new` jumps have
    one of them at the start of their span.
    """
    firsts = np.arange(len(added)) >= len(added) - new
    taken, left = np.zeros_like(added), added - firsts
    early, late = float(spans.max(initial=0)) * 1.001, 0.0  # as times before the period's end
    while wanted:
        middle = (early + late) / 2
        before = np.minimum(spans, early)
        share = (before - middle).clip(0) / (before - late).clip(1e-300)
        starting, emitted = firsts & (spans > middle), rng.binomial(left, share)
        if (size := int(emitted.sum() + starting.sum())) > wanted:
            left, firsts, late = emitted, starting, middle
        else:
            taken += emitted + starting
            left, firsts, early, wanted = left - emitted, firsts & ~starting, middle, wanted - size
    return taken
