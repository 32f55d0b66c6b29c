"""The inner products of two streams with each other and themselves, less their collisions."""

import math

import numpy as np

from estimators.models.arguments import Floats
from estimators.sketch.products.peaks import LeastNoise, take_peaks
from estimators.sketch.products.split import Split

# Peaks may be mismatched between rows. To allow for it, their noise's variance is doubled, and
# this share stays of the variance that their collisions would have brought.
_MISMATCHED = 0.02


class Gram:
    """The 2 x 2 matrix of inner products, from two splits over the same tokens.

    With counts k + r, of which k is known and r lies in the counters, the product is
    k·k + k·r + r·k + r·r. Counters less their row's mean give the last three without bias (Thorup
    and Zhang, 2004). Their error comes from collisions alone, and its variance is known.
    """

    def __init__(self, a: Split, b: Split) -> None:
        self._known = known = np.array([a.known, b.known], np.float64)
        self._open = ~np.array([a.whole, b.whole])
        self._keys = min(a.keys, b.keys)
        counters = np.array([a.counters, b.counters], np.float64)
        _, depth, width = counters.shape
        self.samples = depth * (width - 1) if counters.any() else math.inf
        """How many counters' worth of evidence the errors are judged by. One column gives none."""

        own, exact = counters[:, np.arange(depth), a.columns], known @ known.T
        at_most = known @ (own.min(axis=2) * self._open).T
        plain = np.einsum("xnj,ynj->nxy", counters, counters).min(axis=0)
        self.most: Floats = exact + at_most + at_most.T + plain
        """Count-min's products, which the true ones never exceed."""
        # Every count is at least 1, so a stream's product with itself is at least its total.
        least = exact + np.diag(counters[:, 0].sum(axis=1))

        noise = LeastNoise.of(counters)
        self._rest, self._rest_error = _remainders(counters, own, noise)
        self._rest *= self._open
        self._peaks = take_peaks(counters, noise)
        self._peak_sd = np.sqrt(2 * noise.variance)
        self._light = _centred_products(counters)
        mixed, heavy = known @ self._rest.T, self._peaks @ self._peaks.T
        products = exact + mixed + mixed.T + heavy + self._light
        self.products: Floats = np.clip(products, least, self.most)

    def sd(self, slopes: Floats) -> float:
        """The standard error of the sum of `slopes * products`, for symmetric slopes."""
        if not self.samples:
            return math.inf
        pulls = 2 * slopes @ self._known * self._open
        known = np.sum(pulls * (self._rest_error @ (pulls + 4 * slopes @ self._rest)))
        peaks = np.sum((self._peak_sd @ np.abs(2 * slopes @ self._peaks)) ** 2)
        light = _pair_variance(slopes, self._light)
        mismatched = _MISMATCHED * _pair_variance(slopes, self._light + self._peaks @ self._peaks.T)
        shared_entries = _pair_variance(slopes, self.products) / self._keys
        return math.sqrt(
            max(known, 0) + peaks + (light + mismatched) / self.samples + shared_entries
        )


def _centred_products(counters: Floats) -> Floats:
    _, depth, width = counters.shape
    centred = counters - counters.mean(axis=2, keepdims=True)
    scale = width / (depth * max(width - 1, 1))
    products: Floats = scale * np.einsum("xnj,ynj->xy", centred, centred)
    return products


def _remainders(counters: Floats, own: Floats, noise: LeastNoise) -> tuple[Floats, Floats]:
    """Unbiased estimates of what tokens have in their `own` counters, and the errors' covariance.

    The mean of a token's counters serves best where the noise is even, and the least where not.
    """
    _, depth, width = counters.shape
    others = max(width - 1, 1)
    by_mean = (own.mean(axis=2) - counters.mean(axis=(1, 2))[:, None]) * width / others
    covariance = _centred_products(counters) / (depth * others)
    skewed = noise.variance < np.diag(covariance) / 2
    shrink = np.sqrt(np.divide(noise.variance, np.diag(covariance), out=np.ones(2), where=skewed))
    estimates = np.where(skewed[:, None], own.min(axis=2) - noise.mean[:, None], by_mean)
    return estimates, covariance * np.outer(shrink, shrink)


def _pair_variance(slopes: Floats, products: Floats) -> float:
    """What collisions add to the variance, over the chance that two tokens collide."""
    return max(2 * float(np.trace(slopes @ products @ slopes @ products)), 0)
