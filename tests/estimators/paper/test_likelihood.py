"""The likelihood of α, and its maximum."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from scipy.stats import dirichlet_multinomial

from estimators import fit
from estimators.models.paper.likelihood import dp_row, log_likelihood, nigp_row
from estimators.simulate import generalised_gamma, hash_counts, zipf


def test_reference_fit():
    counters = np.array(
        [
            [96, 127, 27, 61, 18, 36, 17, 936, 167, 22, 292, 114, 13, 17, 12, 45],
            [113, 23, 298, 88, 22, 908, 69, 9, 146, 21, 14, 34, 146, 7, 43, 59],
        ]
    )
    assert fit(counters, "nigp").params["alpha"] == pytest.approx(4.404, rel=1e-3)
    assert fit(counters, "dp").params["alpha"] == pytest.approx(10.603, rel=1e-3)
    assert log_likelihood(nigp_row, counters, 4.404) == pytest.approx(-163.0965, abs=1e-3)


@pytest.mark.parametrize("row_likelihood", [nigp_row, dp_row])
@pytest.mark.parametrize(("total", "width", "alpha"), [(1, 3, 2), (5, 3, 0.05), (70, 2, 300)])
def test_the_likelihood_sums_to_1(row_likelihood, total, width, alpha):
    rows = (r for r in itertools.product(range(total + 1), repeat=width) if sum(r) == total)
    found = sum(np.exp(log_likelihood(row_likelihood, np.array([r]), alpha)) for r in rows)
    assert found == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(("row", "alpha"), [([3, 0, 1], 0.8), ([45, 2, 31], 20.0)])
def test_the_papers_integral_in_mpmath(row, alpha):
    m, width, a = sum(row), len(row), mp.mpf(alpha) / len(row)

    def integrand(log_x):
        x = mp.exp(log_x)
        bessels = mp.fprod(mp.besselk(c - 0.5, a * mp.sqrt(1 + 2 * x)) for c in row)
        return x**m * bessels / (1 + 2 * x) ** (m / 2 - width / 4)

    constant = m * a ** (m + width / 2) * mp.exp(alpha) / (mp.pi / 2) ** (width / 2)
    integral = mp.fsum(map(integrand, np.arange(-6, 9, 0.2))) * 0.2
    expected = mp.log(constant * integral / mp.fprod(map(mp.factorial, row)))
    found = log_likelihood(nigp_row, np.array([row]), alpha)
    assert found == pytest.approx(float(expected), abs=1e-4)


def test_dp_on_a_wide_sketch_against_scipy():
    # Thousands of distinct values, so that close ones are grouped.
    counters, _ = hash_counts(zipf(1.1, 200_000, seed=0) * 37 + 1, 4096, 2, seed=0)

    def exact(alpha):
        masses = np.full(4096, alpha / 4096)
        return dirichlet_multinomial.logpmf(counters, masses, counters[0].sum()).sum()

    alpha = fit(counters, "dp").params["alpha"]
    assert log_likelihood(dp_row, counters, alpha) == pytest.approx(exact(alpha), rel=1e-5)
    assert exact(alpha * 0.998) < exact(alpha) > exact(alpha * 1.002)


@pytest.mark.parametrize(("name", "sigma", "factor"), [("nigp", 0.5, 1), ("dp", 0, 0.5)])
@pytest.mark.parametrize("tokens", [10**4, 10**7])
def test_alpha_is_recovered_from_streams_under_the_prior(name, sigma, factor, tokens):
    found = []
    for seed in range(7):
        counters, _ = hash_counts(generalised_gamma(200, sigma, tokens, seed), 512, 2, seed)
        found.append(fit(counters, name).params["alpha"])
    assert np.median(found) == pytest.approx(200 * factor, rel=0.1)
