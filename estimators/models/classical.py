"""Count-min and count-mean-min, which have bounds but no posterior."""

import numpy as np

from estimators.models.arguments import Ints
from estimators.models.model import Model, Summary
from estimators.models.posterior import Posterior


class CountMin(Model):
    """The smallest counter (Cormode and Muthukrishnan, 2005)."""

    estimator = "cms"

    def __init__(self, counters: Ints, population: str) -> None:
        super().__init__(counters, population)
        self._totals = counters.sum(axis=1, dtype=np.float64)

    def _summarize(self, rows: Ints, level: float, threshold: int | None) -> Summary:
        least = rows.min(axis=1)
        lower = self._lower(least, level)
        return Summary(estimate=least.copy(), lower=lower, upper=least.copy(), count_min=least)

    def _lower(self, least: Ints, level: float) -> Ints:
        """By Markov's inequality, all N rows overcount by k·m/J with probability at most k^-N."""
        slack = self._totals.max() / self.width * (1 - level) ** (-1 / self.depth)
        return np.maximum(least - min(int(slack), np.iinfo(np.int64).max), 0)

    def _posterior(self, row: Ints) -> Posterior:
        raise ValueError(f"{self.estimator} has no posterior; fit nggp, nigp or dp for one")


class CountMeanMin(CountMin):
    """The median counter, each less the mean of the others in its row (Deng and Rafiei, 2007)."""

    estimator = "cmm"

    def _summarize(self, rows: Ints, level: float, threshold: int | None) -> Summary:
        least = rows.min(axis=1)
        noise = (self._totals - rows) / (self.width - 1) if self.width > 1 else 0.0
        estimate = np.clip(np.median(rows - noise, axis=1), 0, least)
        lower = self._lower(least, level)
        outside = estimate < lower
        lower[outside] = estimate[outside]
        return Summary(estimate=estimate, lower=lower, upper=least.copy(), count_min=least)
