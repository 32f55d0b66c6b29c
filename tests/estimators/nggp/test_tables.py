"""The parts of the default estimator, each against a plain computation."""

import numpy as np
import pytest
from scipy.stats import poisson

from estimators import POPULATIONS, Sketch, fit
from estimators.models.histogram import in_order
from estimators.models.nggp.noise import noise_density
from estimators.models.nggp.process import Process
from estimators.models.nggp.steps import Steps
from estimators.simulate import hash_counts, zipf


def heights(steps, at):
    return steps.heights[np.searchsorted(steps.starts, at, side="right") - 1]


@pytest.mark.parametrize("population", POPULATIONS)
def test_cells_give_the_sum_over_every_count(population):
    counters, rows = hash_counts(zipf(1.3, 200_000, seed=0), 256, 3, seed=0)
    model = fit(counters, population=population)
    prior, noise = Steps(*model._tables[:2]), Steps(*model._tables[2:])
    for row in rows[[0, 5, 30, 100, 1000, -1]]:
        counts = np.arange(row.min() + 1)
        weights = heights(prior, counts) * heights(noise, row[:, None] - counts).prod(axis=0)
        cdf = np.cumsum(weights) / weights.sum()
        assert np.abs(model.posterior(row).cdf(counts) - cdf).max() < 0.02


@pytest.mark.parametrize("mean", [0.1, 3, 50, 10_000])
def test_the_noise_of_singletons_is_poisson(mean):
    noise = noise_density(np.sort(np.random.default_rng(0).poisson(mean, 40_000)), depth=4)
    counts = np.arange(int(2 * mean) + 20)
    assert (noise.heights > 0).all()
    assert np.abs(np.cumsum(heights(noise, counts)) - poisson.cdf(counts, mean)).max() < 0.02


@pytest.mark.parametrize("sigma", [0.1, 0.5, 0.9])
def test_the_spectrum_has_the_processs_laplace_exponent(sigma):
    alpha, tau, width, t = 30.0, 1e-3, 100, 0.002
    counts = np.arange(1.0, 50_000)
    found = Process(alpha, sigma, tau).tokens_per_bucket(counts, width) @ -np.expm1(-t * counts)
    theta = alpha / (2 * sigma * width * tau**sigma)
    assert found == pytest.approx(theta * ((tau + 1 - np.exp(-t)) ** sigma - tau**sigma), rel=1e-5)


@pytest.mark.parametrize("largest", [0, 2**31 - 1, 2**31, 2**63 - 1])
def test_counts_of_any_size_are_put_in_order(largest):
    counts = np.array([[largest, 0], [largest // 2, largest // 3]])
    assert in_order(counts).tolist() == sorted(counts.ravel().tolist())
    assert counts[0, 0] == largest


@pytest.mark.parametrize("shape", [{"width": 256}, {"memory": "16KiB"}])
def test_an_answer_does_not_depend_on_what_else_is_asked(shape):
    sketch = Sketch(top=256, **shape)
    for draws in np.random.default_rng(0).zipf(1.1, (4, 20_000)):
        shard = Sketch(top=256, **shape)
        shard.update(map(str, draws))
        sketch.merge(shard)
    tokens = [str(rank) for rank in range(600, 0, -7)]
    together, fitted = sketch.fit().summarize(tokens), sketch.fit()
    assert (together.lower < together.upper).any()
    assert [fitted.summarize([token]).mean[0] for token in tokens] == together.mean.tolist()
