"""`Sketch(memory=...)` against exact counts, whatever the stream's shape and order."""

import functools

import numpy as np
import pytest

from estimators import ESTIMATORS, Sketch, fit, size_for_memory
from estimators.simulate import generalised_gamma
from estimators.sketch.tokens import Tokens
from tests.support.strict import no_warnings

pytestmark = [no_warnings, pytest.mark.slow]

NAMES = Tokens.of(range(120_000))


def ranked(exponent, distinct, tokens):
    shares = np.arange(1.0, distinct + 1) ** -exponent
    counts = np.random.default_rng(0).multinomial(tokens, shares / shares.sum())
    return counts[counts > 0]


def shuffled(counts):
    return np.random.default_rng(0).permutation(np.repeat(np.arange(len(counts)), counts)), None


def at_once(counts):
    return np.random.default_rng(0).permutation(len(counts)), counts


def in_runs(counts):
    return np.repeat(np.arange(len(counts)), np.random.default_rng(0).permutation(counts)), None


def changing(counts):
    first = shuffled(counts)[0]
    return np.append(first, first + len(counts)), None


def with_sizes(counts):
    ids = shuffled(counts)[0]
    return ids, np.random.default_rng(0).lognormal(9, 1.5, len(ids)).astype(np.int64) + 1


def words():
    return ranked(1.05, 20_000, 200_000)


STREAMS = {
    "words": lambda: shuffled(words()),
    "urls": lambda: shuffled(ranked(0.7, 100_000, 200_000)),
    "sorted": lambda: in_runs(words()),
    "falling": lambda: (np.sort(shuffled(words())[0]), None),
    "rising": lambda: (np.sort(shuffled(words())[0])[::-1], None),
    "changing": lambda: changing(words()),
    "weighted": lambda: with_sizes(words()),
    "one token": lambda: shuffled([12345]),
    "singletons": lambda: shuffled(np.ones(50_000, int)),
    "uniform": lambda: shuffled(ranked(0, 5000, 200_000)),
    "constant": lambda: at_once(np.full(50_000, 1000)),
    "flood": lambda: shuffled(np.append(np.arange(50, 350), np.ones(100_000, int))),
    "1e12 words": lambda: at_once(ranked(1.1, 50_000, 10**12)),
    "1e12 uniform": lambda: at_once(ranked(0, 50_000, 10**12)),
}


@functools.cache
def counted(name, shards=1, **size):
    """The sketch, the tokens, and their exact counts."""
    (ids, weights), sketch = STREAMS[name](), Sketch(**size, audit=0)
    owner = np.arange(len(ids)) // 200 % shards
    for shard in range(shards):
        part, own = Sketch(**size, audit=0), owner == shard
        part.update(NAMES.take(ids[own]), None if weights is None else weights[own])
        sketch.merge(part)
    exact = np.zeros(ids.max() + 1, np.int64)
    np.add.at(exact, ids, 1 if weights is None else weights)
    return sketch, NAMES.take(slice(len(exact))), exact


def answers(name, population, shards=1, **size):
    sketch, tokens, exact = counted(name, shards, **size)
    # Coverage is an average over seeds. With one seed, no single token's luck may decide it.
    shares = np.minimum(exact / exact.sum(), 0.02) if population == "stream" else exact > 0
    asked = np.random.default_rng(1).choice(len(exact), 2000, p=shares / shares.sum())
    return sketch.estimate(tokens.take(asked), population=population), exact[asked]


@pytest.mark.parametrize(("memory", "shards"), [(4096, 1), (4096, 8), (32768, 1)])
@pytest.mark.parametrize("name", STREAMS)
def test_stream_intervals_cover(name, memory, shards):
    summary, exact = answers(name, "stream", shards, memory=memory)
    assert np.mean((summary.lower <= exact) & (exact <= summary.upper)) >= 0.92
    assert (exact <= summary.count_min).all()


@pytest.mark.parametrize("name", ["words", "urls", "sorted", "changing", "weighted", "flood"])
def test_vocabulary_intervals_cover(name):
    summary, exact = answers(name, "vocabulary", memory=32768)
    assert np.mean((summary.lower <= exact) & (exact <= summary.upper)) >= 0.92


@pytest.mark.parametrize("name", ["words", "sorted", "changing", "weighted", "1e12 words"])
def test_the_error_is_a_fraction_of_that_of_counters_of_the_same_size(name):
    ours, plain = (
        np.abs(summary.estimate - exact).mean()
        for summary, exact in (
            answers(name, "stream", memory=32768),
            answers(name, "stream", **size_for_memory(32768)._asdict()),
        )
    )
    assert ours < 0.2 * plain


def test_a_vocabulary_that_fits_is_counted_exactly():
    sketch, tokens, exact = counted("words", 8, memory=2**20)
    summary = sketch.estimate(tokens)
    assert summary.lower.tolist() == summary.upper.tolist() == exact.tolist()
    assert not sketch.estimate([f"absent {i}" for i in range(1000)]).upper.any()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_gains_from_the_known_part(estimator):
    sketch, tokens, exact = counted("words", memory=32768)
    summary = sketch.estimate(tokens.take(slice(20)), estimator)
    assert summary.estimate == pytest.approx(exact[:20], abs=40)


@pytest.mark.parametrize("memory", [4096, 65536])
@pytest.mark.parametrize("sigma", [0.3, 0.5, 0.7])
def test_the_parameters_are_those_of_the_whole_stream(sigma, memory):
    counts = generalised_gamma(200, sigma, 200_000, seed=0)
    sketch, wide = Sketch(memory=memory), Sketch(16384)
    for each in (sketch, wide):
        each.update(NAMES.take(shuffled(counts)[0]))
    ours, theirs = sketch.fit().params, fit(wide.counters).params
    assert ours["sigma"] == pytest.approx(sigma, abs=0.06)
    assert ours["alpha"] == pytest.approx(theirs["alpha"], rel=0.4)
