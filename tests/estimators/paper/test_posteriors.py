"""The posteriors of `dp` and `nigp`, against quadratures and the paper's formulas in mpmath."""

import mpmath as mp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import k1e

from estimators import fit


def posterior(name, row, a):
    """With one bucket a row, α is a."""
    return fit(np.transpose([row]), name, alpha=a).posterior(row)


def dp_p(count, c, a):
    g = mp.gamma
    return a * g(c + 1) * g(c - count + mp.mpf(a)) / (g(c - count + 1) * g(c + mp.mpf(a) + 1))


def nigp_p(count, c, a):
    """Proposition 2, with x = sin² u, which removes the singularity at 1."""

    def integrand(u):
        sin, cos = mp.sin(u), mp.cos(u)
        return (
            2
            * mp.exp(a)
            * mp.besselk(1, a / sin)
            * sin ** (2 * (c - count) - 1)
            * cos ** (2 * count)
        )

    integral = mp.quad(integrand, [0, mp.pi / 2], maxdegree=4)
    return mp.binomial(c, count) * a / mp.pi * integral


# From a quadrature of 600,001 points.
@pytest.mark.parametrize(
    ("name", "row", "a", "mean", "sd", "median", "mode"),
    [
        ("nigp", [3], 0.5, 1.096091, 1.113303, 1, 0),
        ("dp", [3], 0.5, 2.0, 1.095445, 2, 3),
        ("nigp", [5], 3.0, 0.896884, 1.199087, 0, 0),
        ("dp", [5], 3.0, 1.25, 1.299038, 1, 0),
        ("nigp", [12, 40], 0.05, 3.255176, 4.085647, 1, 0),
        ("dp", [12, 40], 0.05, 11.521075, 1.670824, 12, 12),
        ("nigp", [60, 75], 0.3, 12.757108, 17.778038, 3, 0),
        ("dp", [60, 75], 0.3, 51.15722, 13.587642, 58, 60),
        ("nigp", [30, 31, 55, 400], 0.02, 0.857938, 3.951666, 0, 0),
        ("dp", [30, 31, 55, 400], 0.02, 29.950767, 0.604409, 30, 30),
        ("nigp", [150, 9000], 1.5, 13.534748, 25.051907, 2, 0),
        ("dp", [150, 9000], 1.5, 59.912246, 39.590154, 55, 0),
    ],
)
def test_reference_posteriors(name, row, a, mean, sd, median, mode):
    found = posterior(name, row, a)
    assert (found.mean, found.sd) == pytest.approx((mean, sd), rel=1e-4)
    assert (found.median, found.mode) == (median, mode)


@pytest.mark.parametrize(
    ("counter", "a", "count", "log_probability"),
    [
        (3, 0.5, 0, -0.87609546),
        (3, 0.5, 3, -1.83328626),
        (5, 3.0, 2, -2.05014892),
        (5, 3.0, 5, -4.52160601),
        (1000, 0.01, 0, -4.01662879),
        (1000, 0.01, 1000, -4.47170672),
        (1000, 20.0, 7, -3.91729147),
        (1000000, 0.3, 10, -9.00313689),
        (1000000, 0.3, 900000, -13.92828064),
    ],
)
def test_reference_probabilities(counter, a, count, log_probability):
    found = posterior("nigp", [counter], a).pmf(count)
    assert np.log(found) == pytest.approx(log_probability, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "row", "a"),
    [
        ("nigp", [4], 0.7),
        ("nigp", [2, 7], 40.0),
        ("dp", [4], 0.7),
        ("dp", [20, 25, 10**12], 0.001),
        ("dp", [150, 170], 30.0),
    ],
)
def test_the_product_of_the_rows_in_mpmath(name, row, a):
    counts, p = range(min(row) + 1), {"dp": dp_p, "nigp": nigp_p}[name]
    with mp.workdps(30 if name == "dp" else 8):
        weights = [mp.fprod(p(count, c, a) for c in row) for count in counts]
        expected = [float(weight / sum(weights)) for weight in weights]
    assert posterior(name, row, a).pmf(counts) == pytest.approx(expected, rel=1e-4, abs=1e-12)


@pytest.mark.parametrize("c", [1, 1000, 10**6, 10**12])
@pytest.mark.parametrize("a", [1e-4, 0.3, 5.0, 1e4])
def test_one_row_of_dp_is_beta_binomial(c, a):
    found = posterior("dp", [c], a)
    assert found.mean == pytest.approx(c / (1 + a), rel=1e-4)
    assert found.sd**2 == pytest.approx(c * a * (1 + a + c) / (1 + a) ** 2 / (2 + a), rel=1e-3)


@pytest.mark.parametrize("c", [1, 1000, 10**6, 10**12])
@pytest.mark.parametrize("a", [1e-6, 0.3, 5.0, 1e3])
def test_the_moments_of_one_row_of_nigp(c, a):
    # Under Proposition 2, ℓ is binomial(c, tanh² t), and t has the density (2a/π) eᵃ K₁(a cosh t).
    def moment(power):
        def integrand(t):
            z = a * np.cosh(t)
            return 2 * a / np.pi * k1e(z) * np.exp(a - z) * np.tanh(t) ** (2 * power)

        return quad(integrand, 0, np.arccosh(1 + 50 / a), epsabs=0)[0]

    assert moment(0) == pytest.approx(1)
    first, second, found = moment(1), moment(2), posterior("nigp", [c], a)
    assert found.mean == pytest.approx(c * first, rel=1e-4)
    assert found.sd**2 == pytest.approx(c * (first - second + c * (second - first**2)), rel=1e-3)
