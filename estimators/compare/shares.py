"""The ratio of a token's shares in two streams, from doubtful counts.

A count is Poisson about its share of the total, so the share's posterior is a gamma distribution.
The sketch's error widens that gamma by its variance. The ratio of two gammas is a beta prime.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # it loads `special`, which takes longer than a lookup, at the first use

from estimators.models.arguments import Floats

LARGEST_RATIO = 1e15

_JEFFREYS = 0.5
_MEDIAN_OF_CHI_SQUARED = 0.4549


class Moments(NamedTuple):
    """The mean and variance of each token's count, given the sketch."""

    mean: Floats
    variance: Floats

    def less(self, part: "Moments") -> "Moments":
        """What is left of these counts without `part`, given that it is not negative."""
        left = self.mean - part.mean
        sd = np.sqrt(self.variance + part.variance)
        z = np.clip(left / np.maximum(sd, 1e-9), -30, 30)
        hazard = math.sqrt(2 / math.pi) / scipy.special.erfcx(-np.minimum(z, 20) / math.sqrt(2))
        mean = np.maximum(left + sd * hazard, 0)
        # An error in `part` moves both sides of the ratio, in opposite directions.
        linked = 2 * part.variance * mean / (part.mean + 1)
        return Moments(mean, sd**2 * np.maximum(1 - hazard * (z + hazard), 0) + linked)


class Ratios(NamedTuple):
    """A token's share of the span over its share of the baseline. Each field is an array."""

    ratio: Floats
    lower: Floats
    upper: Floats
    p_above: Floats
    """P(ratio > `above`)."""


class Shares(NamedTuple):
    """Some tokens' counts in a span and in its baseline."""

    now: Moments
    base: Moments
    exposure: float
    """The span's total over the baseline's."""
    dispersion: Floats | float = 1.0
    """The variance of a count over its mean: 1 if occurrences come singly and independently."""

    def ratios(self, level: float, above: float) -> Ratios:
        """Each bound has the more cautious of two priors: Jeffreys's, and one centred on 1.

        Beside a long baseline, Jeffreys's alone would find a rise in a token that never came.
        """
        part, tail = self.exposure / (1 + self.exposure), (1 - level) / 2
        rest = 1 / (1 + self.exposure)
        a, b, scale = self._beta_prime(min(part, _JEFFREYS), _JEFFREYS)
        lower, p_above = (
            scale * _odds(a, b, tail),
            scipy.special.betainc(b, a, scale / (scale + above)),
        )
        a, b, scale = self._beta_prime(_JEFFREYS, min(rest, _JEFFREYS))
        upper = scale / np.maximum(_odds(b, a, tail), scale / LARGEST_RATIO)
        ratio = (self.now.mean + part * self.dispersion) / (self.base.mean + rest * self.dispersion)
        lower = np.minimum(lower, upper)
        return Ratios(np.clip(ratio / self.exposure, lower, upper), lower, upper, p_above)

    def p_values(self, above: float) -> Floats:
        """Of the ratio being at most `above`. For exact counts this is the exact binomial test."""
        a, b, scale = self._beta_prime(1e-9, 1.0, cautious=True)
        p_values: Floats = scipy.special.betainc(a, b, above / (scale + above))
        return p_values

    def _beta_prime(
        self, now_prior: float, base_prior: float, cautious: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """The two shapes and the scale, for priors that are worth so many occurrences."""
        a, now_scale = self._gamma(self.now, now_prior, False)
        b, base_scale = self._gamma(self.base, base_prior, cautious)
        return a, b, now_scale / base_scale / self.exposure

    def _gamma(self, counts: Moments, prior: float, keep_tail: bool) -> tuple[Floats, Floats]:
        """A shape below the prior's is raised to it. Then the mean is kept, or else the tail."""
        mean = counts.mean + prior * self.dispersion
        variance = self.dispersion * mean + counts.variance
        shape = np.maximum(mean**2 / variance, prior)
        return shape, np.sqrt(variance / shape) if keep_tail else mean / shape


def measured_dispersion(now: Floats, base: Floats) -> float:
    """The variance over the mean of counts of which most have kept their proportions.

    It is taken from the median squared difference of their roots, as in genomic control (Devlin
    and Roeder, 1999).
    """
    both = (now > 0) & (base > 0)
    if not both.any():
        return float(np.median(now + base))  # each token may be one occurrence
    usual = float(np.median(now[both] / base[both]))
    squares = 4 * (np.sqrt(now) - np.sqrt(usual * base)) ** 2 / (1 + usual)
    return float(np.median(squares)) / _MEDIAN_OF_CHI_SQUARED


def _odds(a: Floats, b: Floats, q: float) -> Floats:
    """The quantile of a beta prime distribution."""
    share = scipy.special.betaincinv(a, b, q)
    odds: Floats = share / np.maximum(1 - share, 1e-16)
    return odds
