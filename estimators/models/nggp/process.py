"""The generalised gamma process as it shows in a sketch, and its fit to the counters.

For a long stream a counter C is compound Poisson, with λ(ℓ) tokens of count ℓ in a bucket:

    −log E[exp(−tC)] = θ [(τ + 1 − e^(−t))^σ − τ^σ]
    λ(ℓ) = θ σ Γ(ℓ − σ) / (Γ(1 − σ) ℓ!) · (1 + τ)^(σ − ℓ),    α = 2 σ J θ τ^σ
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.models.arguments import Floats
from estimators.models.histogram import Histogram

_SIGMAS = (0.01, 0.99)
_MIN_EFFECTIVE_SAMPLES = 20
# No real stream follows the model to better than a few percent, however many counters there are.
_MISFIT = 0.02
_ZOOMS, _GRID = 12, np.linspace(0, 1, 15)


class Process(NamedTuple):
    alpha: float
    """The mass: with σ, how many distinct tokens a stream of a given length has."""
    sigma: float
    """The power law: the number of distinct tokens grows as the stream's length to the σ."""
    tau: float
    """The cut-off: tokens of a count far above 1/τ are exponentially rare."""

    def tokens_per_bucket(self, counts: Floats, width: int) -> Floats:
        """λ(ℓ), for counts of 1 or more."""
        alpha, sigma, tau = self
        # log Γ(ℓ − σ) / ℓ!; for large ℓ, where the two would cancel, its asymptote.
        log_shape = -(1 + sigma) * np.log(counts - sigma / 2)
        small = counts < 1000
        log_shape[small] = [math.lgamma(c - sigma) - math.lgamma(c + 1) for c in counts[small]]
        scale = math.log(alpha / (2 * width)) - sigma * math.log(tau) - math.lgamma(1 - sigma)
        return np.exp(scale + log_shape + (sigma - counts) * math.log1p(tau))


def fit_process(
    counters: Histogram,
    width: int,
    known: Histogram | None = None,
    /,
    alpha: float | None = None,
    sigma: float | None = None,
    tau: float | None = None,
) -> Process:
    """Fit the parameters that are not given, by least squares on the log Laplace exponent.

    `known` are the counts of further tokens of the stream, which are not in the counters.
    """
    known = known or Histogram(np.zeros(1), np.zeros(1))
    largest = max(counters.values[-1], known.values[-1])
    if not largest or (alpha and sigma and tau):
        return Process(alpha or 1.0, sigma or 0.5, tau or 1.0)
    t, observed, weights = _laplace_exponent(counters, width, known, largest)

    # With ψ written as α/2J · [(1 + (1 − e^(−t))/τ)^σ − 1] / σ, log α is a weighted mean.
    sigma_range = (sigma, sigma) if sigma else _SIGMAS
    tau_range = math.log(tau or 1e-3 / largest), math.log(tau or 1e2)
    sigmas, log_taus = _grid(*sigma_range), _grid(*tau_range)
    drops, scaled = -np.expm1(-t), observed + math.log(2 * width)
    for zoom in range(_ZOOMS, 0, -1):
        stretch = np.log1p(drops / np.exp(log_taus)[:, None])
        powers = sigmas[:, None, None]
        residuals = scaled - np.log(np.expm1(powers * stretch) / powers)
        log_alphas = np.full(residuals.shape[:2], math.log(alpha)) if alpha else residuals @ weights
        loss = (residuals - log_alphas[..., None]) ** 2 @ weights
        row, column = divmod(int(loss.argmin()), len(log_taus))
        if zoom > 1:
            sigmas = _closer(sigmas, row, *sigma_range)
            log_taus = _closer(log_taus, column, *tau_range)
    return Process(
        alpha or math.exp(log_alphas[row, column]),
        sigma or float(sigmas[row]),
        tau or math.exp(log_taus[column]),
    )


def _grid(low: float, high: float) -> Floats:
    return low + (high - low) * _GRID if low < high else np.array([low])


def _closer(grid: Floats, best: int, low: float, high: float) -> Floats:
    """A grid of half the reach, around the best point."""
    reach = (grid[-1] - grid[0]) / 4
    return _grid(max(grid[best] - reach, low), min(grid[best] + reach, high))


def _laplace_exponent(
    counters: Histogram, width: int, known: Histogram, largest: float
) -> tuple[Floats, Floats, Floats]:
    """t, log ψ(t) for ψ = −log mean exp(−tC), and weights that sum to 1."""
    values, size = counters.values, counters.counts.sum()
    shares = counters.counts / size
    t = np.exp(np.arange(math.log(0.1 / largest), math.log(5), 0.4))
    drops = -np.expm1(-t[:, None] * (values - values[0]))
    drop = drops @ shares
    spread = (drops - drop[:, None]) ** 2 @ shares / (1 - drop) ** 2
    exponent = t * values[0] - np.log1p(-drop)

    usable = size / (1 + spread) >= min(_MIN_EFFECTIVE_SAMPLES, size / 2)
    # In the counters, a token of count ℓ would have added (1 − e^(−tℓ)) / J to ψ.
    each = -np.expm1(-t[:, None] * known.values)
    exponent += each @ known.counts / width
    spread += each**2 @ known.counts / width
    # The rows hold the same tokens, so N rows are worth little more than one.
    weights = usable / (spread / width / exponent**2 + _MISFIT**2)
    return t, np.log(exponent), weights / weights.sum()
