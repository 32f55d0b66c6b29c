"""The inner product and the cosine of two streams' counts."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from estimators.compare.gram import Gram
from estimators.compare.shares import Moments
from estimators.compare.sums import CORRELATION
from estimators.models.arguments import check_level
from estimators.sketch.core import Sketch


class Estimate(NamedTuple):
    """A number, and its interval at the level asked for."""

    estimate: float
    lower: float
    upper: float

    @classmethod
    def about(
        cls, centre: float, sd: float, level: float, most: float, samples: float = math.inf
    ) -> "Estimate":
        """Student's interval, for a number that lies from 0 to `most`."""
        # Counters are far from normal, so each is taken for a fraction of a degree of freedom.
        freedom = min(max(samples / 8, 1), 1e6)
        reach = float(stdtrit(freedom, (1 + check_level(level)) / 2)) * sd
        centre = min(max(centre, 0.0), most)
        return cls(centre, max(centre - reach, 0.0), min(centre + reach, most))


def inner(a: Sketch, b: Sketch, level: float = 0.95) -> Estimate:
    """The sum, over all tokens, of the count in `a` times the count in `b`: a join's size.

    >>> a, b = Sketch(), Sketch()
    >>> a.update(["x", "y"], counts=[3, 4])
    >>> b.update(["y", "z"], counts=[5, 12])
    >>> round(inner(a, b).estimate), round(similarity(a, b).estimate, 3)
    (20, 0.308)
    """
    gram = Gram(*a.split_with(b))
    sd = gram.sd(np.array([[0, 0.5], [0.5, 0]]))
    return Estimate.about(
        float(gram.products[0, 1]), sd, level, float(gram.most[0, 1]), gram.samples
    )


def similarity(a: Sketch, b: Sketch, level: float = 0.95) -> Estimate:
    """The cosine of the two streams' counts: 1 for like proportions, 0 for no token in common."""
    splits = a.split_with(b)
    if not (a.total and b.total):
        raise ValueError("an empty sketch has no similarity to another; count some tokens first")
    gram = Gram(*splits)
    (aa, ab), (_, bb) = gram.products.tolist()
    norm = math.sqrt(aa * bb)
    cosine = min(ab / norm, 1.0)
    slopes = np.array([[-cosine / aa, 1 / norm], [1 / norm, -cosine / bb]]) / 2
    return Estimate.about(cosine, gram.sd(slopes), level, 1.0, gram.samples)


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
