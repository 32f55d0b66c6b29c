"""A count of which sure bounds, a mean and a variance are known, and its posterior."""

import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from estimators.models.model import Summary
from estimators.models.posterior import Posterior

# The edges of the posterior's cells, as multiples of its scale.
_EDGES = np.sinh(np.linspace(-3.2, 3.2, 81))


class Count(NamedTuple):
    """The count of a range."""

    least: int
    most: int
    mean: float
    variance: float
    excess: float = 0.0
    """What the variance is raised by on the upper side."""

    def plus(self, other: "Count") -> "Count":
        return Count._make(map(operator.add, self, other))

    def posterior(self) -> Posterior:
        """A Laplace distribution about `mean`, each half of which is cut at its bound.

        The errors of ranges have heavier tails than a normal distribution has.
        """
        least, most = min(self.least, self.most), self.most
        centre = min(max(self.mean - least, 0), most - least)
        down, up = (max(math.sqrt((self.variance + x) / 2), 1e-3) for x in (0, self.excess))
        inner = centre + np.where(_EDGES < 0, down, up) * _EDGES
        inner = np.rint(np.clip(inner, 0, most - least)).astype(np.int64)
        edges = np.unique(np.append(inner, [inner[0] - 1, round(centre) - 1]))
        far = edges + 0.5 - centre
        room = np.where(far < 0, centre, most - least - centre) + 0.5
        scale = np.where(far < 0, down, up)
        below = np.sign(far) * np.expm1(-abs(far) / scale) / np.expm1(-room / scale)
        ends = np.append(least + edges, most)
        mass, keep = np.concatenate([[0], np.diff(below), [0]]), np.diff(ends, prepend=-1) > 0
        return Posterior(ends[keep], mass[keep])


def with_counts(
    summary: Summary, rows: Sequence[int], counts: Sequence[Count],
    estimator: str, level: float, threshold: float | None,
) -> Summary:  # fmt: skip
    """`summary` with these rows replaced. Under `cms` and `cmm`, the interval is the bounds."""
    for row, count in zip(rows, counts, strict=True):
        posterior = count.posterior()
        lower, upper = posterior.interval(level)
        if summary.mean is None:
            lower, upper = min(count.least, lower), count.most
        numbers: dict[str, Any] = {
            "estimate": count.most if estimator == "cms" else posterior.median,
            "lower": lower,
            "upper": upper,
            "p_above": None if threshold is None else posterior.p_above(threshold),
        }
        for name in ("count_min", "mean", "median", "mode", "sd"):
            numbers[name] = getattr(posterior, name)
        for name, number in numbers.items():
            if (column := getattr(summary, name)) is not None:
                column[row] = number
    return summary
