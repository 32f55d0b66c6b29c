"""log p(ℓ; c, a): the posterior of a count ℓ from one counter c, with a = α/J.

Both forms take ℓ and the rest, c − ℓ, apart, so that neither loses digits beside a large c. They
are analytic in ℓ, which need not be whole.
"""

import functools
import math

import numpy as np

from estimators.compiled.jit import inline
from estimators.models.arguments import Floats

# log(z K₁(z) e^z) is tabled over log z. It is 0 below the table, and a straight line above.
_TABLE_LOW, _TABLE_HIGH, _TABLE_DENSITY = -20.0, 20.0, 128
# From here on, two terms of Stirling's series are good to 10^-8.
_STIRLING_FROM = 10.0


@functools.cache
def bessel_table() -> Floats:
    from scipy.special import k1e

    z = np.exp(np.arange(_TABLE_LOW, _TABLE_HIGH, 1 / _TABLE_DENSITY))
    table: Floats = np.log(z * k1e(z))
    return table


@inline
def _log_scaled_bessel(table: Floats, log_z: float) -> float:
    position = (log_z - _TABLE_LOW) * _TABLE_DENSITY
    if position <= 0:
        return 0.0
    index = int(position) if position < len(table) - 2 else len(table) - 2
    return table[index] + (position - index) * (table[index + 1] - table[index])  # type: ignore[no-any-return]


@inline
def _stirling_rest(x: float) -> float:
    """log Γ(x) − (x − ½) log x + x − ½ log 2π."""
    if x < _STIRLING_FROM:
        return math.lgamma(x) - (x - 0.5) * math.log(x) + x - 0.5 * math.log(2 * math.pi)
    return (1 - 1 / (30 * x * x)) / (12 * x)


@inline
def dp_log_p(count: float, rest: float, a: float) -> float:
    """log Γ(c − ℓ + a) − log Γ(c − ℓ + 1), which is log p but for a term free of ℓ."""
    top, bottom = rest + a, rest + 1
    ratio = (a - 1) / bottom
    log_ratio = math.log1p(ratio) if ratio > -0.5 else math.log(top / bottom)
    # Dividing by a^(a-1) keeps the digits that depend on ℓ when a is the larger by far.
    return (
        (bottom - 0.5) * log_ratio
        + (a - 1) * math.log1p(rest / a)
        + _stirling_rest(top)
        - _stirling_rest(bottom)
    )


@inline
def _log_beta_constant(x: float) -> float:
    """log Γ(x + ½) − x log x + x − ½ log 2π."""
    return x * math.log1p(0.5 / x) - 0.5 + _stirling_rest(x + 0.5)


@inline
def nigp_log_p(count: float, rest: float, a: float, table: Floats) -> float:
    """The paper's Proposition 2, but for a term free of ℓ.

    With A = c − ℓ + ½, B = ℓ + ½, r = (1 − x)/x and z = a √(1 + r), p is proportional to
    C(c, ℓ) ∫ x^A (1 − x)^B e^a z K₁(z) d log r. The integrand has one peak and is analytic, so
    the trapezoid rule, walked outward from the peak, converges geometrically.
    """
    big_a, big_b, log_a = rest + 0.5, count + 0.5, math.log(a)
    r = big_b / big_a
    for _ in range(40):
        # At the peak r = B / (A + z K₀/K₁ / 2), and z K₀/K₁ is close to z² / (z + ½).
        z = a * math.sqrt(1 + r)
        change = big_b / (big_a + 0.5 * z * z / (z + 0.5)) / r
        r *= change
        if abs(change - 1) < 1e-3 / math.sqrt(big_b):
            break
    # The peak's curvature is 1 to 2 times B / (1 + r); a step is at most one standard deviation.
    step = 0.7 * math.sqrt((1 + r) / big_b)
    if step > 0.6:
        step = 0.6

    # The beta kernel is taken relative to its own peak, from the side that does not cancel.
    minor, sign = (big_b, 1.0) if big_b < big_a else (big_a, -1.0)
    both, centre = big_a + big_b, math.log(r * big_a / big_b)
    peak, total, node = 0.0, 0.0, 0
    while node > -400:
        offset = sign * (centre + node * step)
        here = r * math.exp(node * step)
        root = math.sqrt(1 + here)
        value = (
            minor * offset
            - both * math.log1p(minor / both * math.expm1(offset))
            - a * here / (root + 1)
            + _log_scaled_bessel(table, log_a + math.log(root))
        )
        if node == 0:
            peak = value
        term = math.exp(value - peak) if value < peak + 50 else 0.0
        total += term
        if term > 1e-7 * total and node < 400:
            node += 1 if node >= 0 else -1
        elif node > 0:
            node = -1
        else:
            break
    return peak + math.log(total * step) - _log_beta_constant(big_a) - _log_beta_constant(big_b)
