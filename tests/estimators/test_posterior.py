"""A posterior's statistics, against those that scipy derives from its pmf."""

import numpy as np
import pytest
from scipy.stats import rv_discrete

from estimators import fit
from estimators.simulate import hash_counts, zipf

COUNTERS, _ = hash_counts(zipf(1.3, 100_000, seed=0), width=128, depth=2, seed=0)


@pytest.fixture(scope="module", params=["nggp", "nigp", "dp"])
def model(request):
    return fit(COUNTERS, request.param)


@pytest.mark.parametrize("row", [[0, 9], [1, 1], [40, 55], [300, 310], [5000, 9000]], ids=str)
def test_every_statistic_follows_from_the_pmf(model, row):
    posterior, counts = model.posterior(row), np.arange(min(row) + 1)
    pmf = posterior.pmf(counts)
    assert pmf.sum() == pytest.approx(1, abs=1e-12)
    exact = rv_discrete(values=(counts, pmf))

    assert posterior.mean == pytest.approx(exact.mean())
    assert posterior.sd == pytest.approx(exact.std())
    assert posterior.median == exact.median()
    assert pmf[posterior.mode] == pytest.approx(pmf.max())
    assert posterior.cdf(counts) == pytest.approx(np.cumsum(pmf), abs=1e-12)
    shares = [0.001, 0.2, 0.77, 0.999]
    assert posterior.ppf(shares).tolist() == exact.ppf(shares).tolist()
    for level in (0.5, 0.9, 0.99):
        low, high = exact.interval(level)
        assert posterior.interval(level) == (min(low, posterior.mode), max(high, posterior.mode))
    for threshold in (-1, 0, 0.5, min(row) // 2, min(row) - 1, min(row), np.inf, -np.inf):
        assert posterior.p_above(threshold) == pytest.approx(pmf[counts > threshold].sum())


@pytest.mark.parametrize("row", [[40, 55], [10**12, 10**12 + 70]], ids=str)
def test_a_summary_says_the_same(model, row):
    threshold = min(row) - 30
    posterior, summary = model.posterior(row), model.summarize([row], 0.8, threshold)
    assert (summary.lower[0], summary.upper[0]) == posterior.interval(0.8)
    assert (summary.median[0], summary.mode[0]) == (posterior.median, posterior.mode)
    assert [summary.mean[0], summary.sd[0], summary.p_above[0]] == pytest.approx(
        [posterior.mean, posterior.sd, posterior.p_above(threshold)]
    )
    assert summary.estimate == (summary.median if model.estimator == "nggp" else summary.mean)


def test_a_count_of_10_to_the_12_takes_few_cells(model):
    posterior = model.posterior([10**12, 10**12])
    assert len(posterior.mass) < 10_000
    assert (posterior.starts[0], posterior.ends[-1]) == (0, 10**12)
    assert posterior.mass.sum() == pytest.approx(1)


def test_outside_the_support(model):
    posterior = model.posterior([40, 55])
    assert posterior.pmf([-1, 2.5, 41, np.inf]).tolist() == [0, 0, 0, 0]
    assert posterior.cdf([-np.inf, -0.5, 40, 1e30, np.inf]).tolist() == [0, 0, 1, 1, 1]
    assert posterior.cdf(2.5) == posterior.cdf(2)
    assert (posterior.ppf(0), posterior.ppf(1)) == (0, 40)


@pytest.mark.parametrize(
    ("method", "value", "message"),
    [
        ("pmf", "3", "count must be a number"),
        ("cdf", np.nan, "count must be a number"),
        ("ppf", 1.5, "q must lie from 0 to 1, not 1.5"),
        ("ppf", np.nan, "q must lie from 0 to 1, not nan"),
        ("interval", 95, "level must be a number above 0 and below 1, not 95"),
        ("p_above", np.nan, "threshold must be a number, not nan"),
    ],
)
def test_bad_arguments_are_named(method, value, message):
    with pytest.raises(ValueError, match=message):
        getattr(fit(COUNTERS).posterior([40, 55]), method)(value)
