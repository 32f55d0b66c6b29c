"""The simulators, against the distributions that they claim."""

from collections import Counter

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gamma, zeta
from scipy.stats import chisquare

from estimators.simulate import generalised_gamma, hash_counts, zipf


@pytest.mark.parametrize("sigma", [0, 0.3, 0.75])
def test_partitions_of_three_tokens_follow_the_papers_formula(sigma):
    alpha, power, draws = 1.5, max(sigma, 1e-7), 600

    def v(k):
        def integrand(x):
            tilt = alpha / (2 * power) * np.expm1(power * np.log1p(2 * x))
            return x**2 * np.exp(-tilt) / (1 + 2 * x) ** (3 - k * sigma)

        return alpha**k * 2 ** (3 - k) / gamma(3) * quad(integrand, 0, np.inf)[0]

    shares = np.array([v(1) * (1 - sigma) * (2 - sigma), 3 * v(2) * (1 - sigma), v(3)])
    assert shares.sum() == pytest.approx(1, abs=1e-4)
    rng = np.random.default_rng(0)
    seen = Counter(len(generalised_gamma(alpha, sigma, 3, rng)) for _ in range(draws))
    assert chisquare([seen[1], seen[2], seen[3]], draws * shares / shares.sum()).pvalue > 0.001


@pytest.mark.parametrize("sigma", [0.25, 0.75])
def test_a_long_stream_has_the_limiting_shares_of_rare_tokens(sigma):
    counts = generalised_gamma(500, sigma, 10**6, seed=0)
    shares = [(counts == 1).mean(), (counts == 2).mean()]
    assert shares == pytest.approx([sigma, sigma * (1 - sigma) / 2], abs=0.04)


def test_zipf_has_the_zeta_distribution():
    counts = zipf(1.6, 1_500_000, seed=0)
    assert counts[:5] / 1_500_000 == pytest.approx(np.arange(1, 6) ** -1.6 / zeta(1.6), rel=0.02)


@pytest.mark.parametrize("tokens", [0, 1, 12345, 10**12])
def test_a_stream_has_its_length_and_repeats_with_its_seed(tokens):
    for draw in [
        lambda: generalised_gamma(2.0, 0.2, tokens, seed=1),
        lambda: zipf(1.2, min(tokens, 20_000), seed=1),
    ]:
        counts = draw()
        assert counts.sum() in (tokens, 20_000)
        assert (counts > 0).all()
        assert counts.tolist() == sorted(draw(), reverse=True)


def test_hashed_rows_hold_every_token():
    counts = zipf(1.5, 5000, seed=0)
    counters, rows = hash_counts(counts, 32, 3, seed=0)
    assert counters.sum(axis=1).tolist() == [5000] * 3
    assert (rows >= counts[:, None]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: zipf(1, 10), "exponent must be a number above 1"),
        (lambda: zipf(2, 1.5), "tokens must be a whole number of at least 0, not 1.5"),
        (lambda: generalised_gamma(0, 0.5, 10), "alpha"),
        (lambda: generalised_gamma(1, 1, 10), "sigma"),
        (lambda: generalised_gamma(1e9, 0.9, 10**12), "over 50,000,000 distinct tokens"),
        (lambda: hash_counts([1], 0, 1), "width"),
        (lambda: hash_counts([[1]], 4, 1), "counts must be a list"),
        (lambda: hash_counts([2**62, 2**62], 4, 1), "counts must add up to at most"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
