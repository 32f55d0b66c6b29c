"""The likelihood of α given the counters, rows taken as independent, as in the paper."""

import math
from collections.abc import Callable

import numpy as np

from estimators.models.arguments import Floats, Ints
from estimators.models.histogram import Histogram, histogram

RowLikelihood = Callable[[Histogram, float], float]

_DEBYE_FROM = 30
_PEAK_NODES = 25
_NEGLIGIBLE = 25.0  # nats below the peak

_BESSEL_POLYNOMIALS = np.array(
    [
        [2**k * math.comb(n, k) / math.perm(2 * n, min(k, n)) for k in range(_DEBYE_FROM)]
        for n in range(_DEBYE_FROM)
    ]
)
"""Row n is e^z R at ν = n + ½: the reverse Bessel polynomial of degree n, scaled to 1 at 0."""


def log_likelihood(row_likelihood: RowLikelihood, counters: Ints, alpha: float) -> float:
    """log P(counters | α), given each row's total."""
    return _total(row_likelihood, _rows(counters), alpha / counters.shape[1])


def best_alpha(row_likelihood: RowLikelihood, counters: Ints) -> float:
    """The α of the greatest likelihood; 1 where the counters say nothing about it."""
    from scipy.optimize import minimize_scalar

    rows, width = _rows(counters), counters.shape[1]
    if not rows or width == 1:
        return 1.0
    # Past a = 1000 times the mean counter, both models are as good as multinomial. Past 10^9,
    # rounding hides what slope is left.
    bounds = math.log(1e-3 / width), math.log(min(1e3 * counters.mean(), 1e9))
    best = minimize_scalar(
        lambda log_a: -_total(row_likelihood, rows, math.exp(log_a)),
        bounds=bounds,
        method="bounded",
        options={"xatol": 3e-4},
    )
    return float(width * math.exp(best.x))


def dp_row(row: Histogram, a: float) -> float:
    """The Dirichlet-multinomial log probability of one row."""
    total, alpha = row.values @ row.counts, a * row.counts.sum()
    terms = _log_multiset(
        np.append(row.values, total), np.append(np.full_like(row.values, a), alpha)
    )
    return float(terms[:-1] @ row.counts - terms[-1])


def nigp_row(row: Histogram, a: float) -> float:
    """The log of one row's factor in the paper's likelihood, in a form that does not cancel.

    That factor is m ∫ ∏ q(c_j) d log x. With z = a √(1 + 2x), q(0) = e^(a − z), and otherwise
    q(c) = e^a z R(z) (2x / (1 + 2x))^c Γ(c − ½) / (2 √π c!), for R of `_log_bessel_ratio`.
    """
    filled = row.values > 0
    values, counts, empty = row.values[filled], row.counts[filled], row.counts[~filled].sum()
    total, occupied = values @ counts, counts.sum()

    def log_integrand(log_2x: Floats) -> Floats:
        twice = np.exp(log_2x)
        root = np.sqrt(1 + twice)
        z = a * root
        terms: Floats = (
            (_log_bessel_ratio(values, z[:, np.newaxis]) * counts).sum(axis=1)
            + occupied * (a + np.log(z))
            - empty * a * twice / (root + 1)
            - total * np.log1p(1 / twice)
        )
        return terms

    # 2x is near 2m/α where that is small, and near its square where it is large.
    scale = math.log(2 * total / (a * (occupied + empty)))
    integral = _log_integral(log_integrand, min(scale, 0) - 30, 2 * max(scale, 0) + 30)
    constant = (_log_gamma_ratio(values + 1, -1.5) - math.log(2 * math.sqrt(math.pi))) @ counts
    return float(math.log(total) + constant + integral)


def _rows(counters: Ints) -> list[Histogram]:
    return [histogram(row) for row in np.sort(counters, axis=1) if row[-1]]


def _total(row_likelihood: RowLikelihood, rows: list[Histogram], a: float) -> float:
    return sum(row_likelihood(row, a) for row in rows)


def _log_integral(log_f: Callable[[Floats], Floats], low: float, high: float) -> float:
    """Close in on the one peak of exp(`log_f`), then apply the trapezoid rule across it."""
    for _ in range(30):
        nodes = np.linspace(low, high, _PEAK_NODES)
        values = log_f(nodes)
        inside = np.flatnonzero(values >= values.max() - _NEGLIGIBLE)
        low, high = nodes[max(inside[0] - 1, 0)], nodes[min(inside[-1] + 1, _PEAK_NODES - 1)]
        if len(inside) > _PEAK_NODES * 0.6:
            break
    if high - low > 5:  # a broad peak, as from a few tokens, is lopsided and needs more nodes
        nodes = np.linspace(low, high, int(4 * (high - low)) + _PEAK_NODES)
        values = log_f(nodes)
    step = (nodes[-1] - nodes[0]) / (len(nodes) - 1)
    return float(values.max() + np.log(np.exp(values - values.max()).sum() * step + 1e-300))


def _log_bessel_ratio(counts: Floats, z: Floats) -> Floats:
    """log R, where R = 2 (z/2)^ν K_ν(z) / Γ(ν) at ν = c − ½, for ascending c and a column of z.

    R is 1 at z = 0 and falls, so it overflows at no order.
    """
    split = np.searchsorted(counts, _DEBYE_FROM, side="right")
    result = np.empty((len(z), len(counts)))
    if split:
        # Beyond 10^10 the powers would overflow, and their logarithm is lost beside z.
        powers = np.minimum(z, 1e10) ** np.arange(_DEBYE_FROM)
        coefficients = _BESSEL_POLYNOMIALS[counts[:split].astype(np.int64) - 1]
        result[:, :split] = np.log(powers @ coefficients.T) - z

    order = counts[split:] - 0.5
    excess = (z / order) ** 2
    excess /= 1 + np.sqrt(1 + excess)  # √(1 + z²/ν²) − 1
    p = 1 / (1 + excess)
    series = _debye_series(p, order) / _debye_series(np.ones(1), order)
    result[:, split:] = order * (np.log1p(excess / 2) - excess) + np.log(series * np.sqrt(p))
    return result


def _debye_series(p: Floats, order: Floats) -> Floats:
    """Three terms of Debye's expansion of K; the next is below 10^-6 past order 30."""
    square = p * p
    second = square * (81 + square * (385 * square - 462)) / 1152
    return 1 - (p * (3 - 5 * square) / 24 - second / order) / order


def _log_gamma_ratio(x: Floats, shift: Floats | float) -> Floats:
    """log Γ(x + shift) − log Γ(x), by Stirling's series where the two terms would cancel."""
    from scipy.special import gammaln

    top = x + shift
    stirling = (x - 0.5) * np.log1p(shift / x) + shift * (np.log(top) - 1 - 1 / (12 * x * top))
    ratio: Floats = np.where(np.minimum(x, top) > 1000, stirling, gammaln(top) - gammaln(x))
    return ratio


def _log_multiset(count: Floats, mass: Floats) -> Floats:
    """log Γ(count + mass) / (Γ(mass) count!)."""
    from scipy.special import gammaln

    small, large = np.minimum(count + 1, mass), np.maximum(count + 1, mass)
    terms: Floats = _log_gamma_ratio(large, small) - np.log(count + mass) - gammaln(small)
    return terms
