"""The cosine of two streams that share no counters, from their heavy tokens."""

import math

import numpy as np

from estimators.compare.shares import Moments
from estimators.compare.sums import CORRELATION
from estimators.sketch.products.estimates import Estimate


def cosine_of_heads(
    sides: tuple[Moments, Moments], totals: tuple[int, int], floors: tuple[int, int], level: float
) -> Estimate:
    """The cosine from the posteriors of the heavy tokens, for streams that share no counters.

    No other token was counted more often than its side's floor, which bounds what they add.
    """
    means, sds = np.array([s.mean for s in sides]), np.sqrt([s.variance for s in sides])
    norms = np.sqrt((means**2).sum(axis=1))
    if not norms.all():
        return Estimate.about(0.0, math.inf, level, 1.0)
    units = means / norms[:, None]
    cosine = float(units[0] @ units[1])
    errors = (units[::-1] - cosine * units) / norms[:, None] * sds
    variance = (errors**2).sum() + CORRELATION * np.abs(errors.sum(axis=1)).sum() ** 2
    head = Estimate.about(cosine, math.sqrt(variance), level, 1.0)
    unlisted = np.maximum(np.array(totals) - (means - sds).clip(0).sum(axis=1), 0)
    tails = (unlisted * np.array(floors) + (sds**2).sum(axis=1)) / norms**2
    lower = head.lower / math.sqrt((1 + tails).prod())
    return Estimate(head.estimate, lower, min(head.upper + math.sqrt(tails.prod()), 1.0))
