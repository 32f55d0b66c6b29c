"""From two sketches' products to an estimate with an interval."""

import math
from typing import NamedTuple

import numpy as np

from estimators.models.arguments import check_level
from estimators.sketch.products.gram import Gram
from estimators.sketch.products.split import Split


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
        from scipy.special import stdtrit  # here, since the import takes longer than a lookup

        # Counters are far from normal, so each is taken for a fraction of a degree of freedom.
        freedom = min(max(samples / 8, 1), 1e6)
        reach = float(stdtrit(freedom, (1 + check_level(level)) / 2)) * sd
        centre = min(max(centre, 0.0), most)
        return cls(centre, max(centre - reach, 0.0), min(centre + reach, most))


def inner(a: Split, b: Split, level: float) -> Estimate:
    """The sum, over all tokens, of the count in `a` times the count in `b`: a join's size."""
    gram = Gram(a, b)
    sd = gram.sd(np.array([[0, 0.5], [0.5, 0]]))
    return Estimate.about(
        float(gram.products[0, 1]), sd, level, float(gram.most[0, 1]), gram.samples
    )


def cosine(a: Split, b: Split, level: float) -> Estimate:
    """The cosine of the two streams' counts: 1 for like proportions, 0 for no token in common."""
    gram = Gram(a, b)
    (aa, ab), (_, bb) = gram.products.tolist()
    norm = math.sqrt(aa * bb)
    found = min(ab / norm, 1.0)
    slopes = np.array([[-found / aa, 1 / norm], [1 / norm, -found / bb]]) / 2
    return Estimate.about(found, gram.sd(slopes), level, 1.0, gram.samples)
