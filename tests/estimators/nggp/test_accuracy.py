"""The default estimator against exact counts, with a power law and without one."""

import functools

import numpy as np
import pytest

from estimators import POPULATIONS, Sketch, fit
from estimators.simulate import generalised_gamma, hash_counts, zipf


def ranked(exponent, distinct, tokens):
    shares = np.arange(1.0, distinct + 1) ** -exponent
    counts = np.random.default_rng(0).multinomial(tokens, shares / shares.sum())
    return counts[counts > 0]


def ones(size):
    return np.ones(size, np.int64)


STREAMS = {
    "zipf": lambda: zipf(1.3, 200_000, seed=0),
    "words": lambda: ranked(1.0, 30_000, 10**6),
    "urls": lambda: ranked(0.7, 100_000, 300_000),
    "lognormal": lambda: np.ceil(np.random.default_rng(0).lognormal(2, 2, 20_000)).astype(int),
    "one token": lambda: np.array([12345]),
    "five tokens": lambda: np.array([1000, 500, 200, 50, 3]),
    "singletons": lambda: ones(50_000),
    "uniform": lambda: ranked(0, 1000, 10**6),
    "constant": lambda: 1000 * ones(50_000),
    "flood": lambda: np.append(np.linspace(500, 5000, 300).astype(int), ones(100_000)),
    "3e10 zipf": lambda: ranked(1.1, 50_000, 3 * 10**10),
    "3e10 uniform": lambda: ranked(0, 50_000, 3 * 10**10),
    "3e10 weighted": lambda: ranked(1.0, 30_000, 10**6) * 30_000,
}
POWER_LAWS = list(STREAMS)[:4]
SHAPES = [(320, 2), (1024, 4), (8000, 4)]


@functools.cache
def stream(name):
    return STREAMS[name]()


def trials(name, shape, population, seeds=6):
    """For each hash seed: a model, the exact counts of 500 asked tokens, and their counters."""
    truth = stream(name)
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        counters, rows = hash_counts(truth, *shape, rng)
        asked = rng.choice(
            len(truth), 500, p=truth / truth.sum() if population == "stream" else None
        )
        yield fit(counters, population=population), counters, truth[asked], rows[asked]


def coverage(name, shape, population, level=0.95):
    hits = []
    for model, _, exact, rows in trials(name, shape, population):
        summary = model.summarize(rows, level)
        hits.append((summary.lower <= exact) & (exact <= summary.upper))
    return np.mean(hits)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("name", STREAMS)
def test_stream_intervals_cover(name, shape):
    assert coverage(name, shape, "stream") >= 0.92


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("name", [*POWER_LAWS, "one token", "singletons", "flood", "3e10 zipf"])
def test_vocabulary_intervals_cover(name, shape):
    assert coverage(name, shape, "vocabulary") >= 0.90


def test_intervals_are_not_merely_wide():
    assert 0.45 < coverage("words", (1024, 4), "stream", level=0.5) < 0.65


@pytest.mark.parametrize("population", POPULATIONS)
@pytest.mark.parametrize("name", POWER_LAWS)
def test_no_simple_estimator_is_more_accurate(name, population):
    errors = []
    for model, counters, exact, rows in trials(name, (1024, 4), population):
        least, cmm = rows.min(axis=1), fit(counters, "cmm").summarize(rows).estimate
        debiased = np.maximum(least - np.median(counters.min(axis=0)), 0)
        estimates = np.array([model.summarize(rows).estimate, least, cmm, debiased])
        errors.append(np.abs(estimates - exact).mean(axis=1))
    ours, *others = np.mean(errors, axis=0)
    assert ours <= 1.05 * min(others)


@pytest.mark.parametrize("depth", [1, 2, 4, 8])
@pytest.mark.parametrize("giant", [10**5, 10**12])
def test_a_giant_is_not_taken_for_noise(giant, depth):
    counters, rows = hash_counts(np.append(giant, stream("zipf")), 1024, depth, seed=0)
    assert fit(counters).summarize(rows[:1]).estimate[0] == pytest.approx(giant, rel=0.01)


@pytest.mark.parametrize("population", POPULATIONS)
@pytest.mark.parametrize("distinct", [1, 10, 1000])
def test_a_nearly_empty_sketch_is_exact(distinct, population):
    truth, sketch = stream("words")[:: 30_000 // distinct], Sketch()
    tokens = [f"token {i}" for i in range(len(truth))]
    sketch.update(tokens, truth)
    summary = sketch.estimate(tokens, population=population)
    assert summary.lower.tolist() == summary.upper.tolist() == truth.tolist()
    assert summary.mean == pytest.approx(truth, abs=0.01)


def test_the_default_shape_ranks_the_top_100():
    truth = stream("words")
    counters, rows = hash_counts(truth, 65536, 4, seed=0)
    top = np.argsort(-fit(counters).summarize(rows).estimate)[:100]
    assert truth[top].tolist() == sorted(truth, reverse=True)[:100]


@pytest.mark.parametrize("sigma", [0.25, 0.5, 0.75])
@pytest.mark.parametrize("shape", [(320, 2), (4096, 4)], ids=str)
def test_sigma_is_recovered(sigma, shape):
    found = []
    for seed in range(5):
        counters, _ = hash_counts(generalised_gamma(50, sigma, 200_000, seed), *shape, seed)
        found.append(fit(counters).params["sigma"])
    assert np.median(found) == pytest.approx(sigma, abs=0.05)


def test_at_sigma_one_half_alpha_is_nigps():
    ratios = []
    for seed in range(9):
        counters, _ = hash_counts(generalised_gamma(50, 0.5, 200_000, seed), 1024, 4, seed)
        ratios.append(fit(counters).params["alpha"] / fit(counters, "nigp").params["alpha"])
    assert np.median(ratios) == pytest.approx(1, abs=0.15)
