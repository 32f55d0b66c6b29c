"""`fit`, from a sketch's counters to a model, and the two models that have no posterior."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from estimators.models.arguments import Ints, as_counts, check_between
from estimators.models.model import Model, Summary
from estimators.models.nggp.model import GeneralisedGamma
from estimators.models.paper.models import Dirichlet, InverseGaussian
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


_MODELS: dict[str, type[Model]] = {
    model.estimator: model
    for model in (GeneralisedGamma, InverseGaussian, Dirichlet, CountMin, CountMeanMin)
}
ESTIMATORS = tuple(_MODELS)
POPULATIONS = ("stream", "vocabulary")

_RANGES = {"alpha": (1e-100, 1e100), "sigma": (0.0, 1.0), "tau": (1e-100, 1e100)}


def fit(
    counters: ArrayLike,
    estimator: str = "nggp",
    *,
    population: str = "stream",
    **params: float | None,
) -> Model:
    """Fit an estimator to a sketch's counters, an array of the shape (depth, width).

    `population` says how the tokens to be asked about are chosen: `"stream"` for tokens met in
    traffic, `"vocabulary"` for a list of distinct ones. Only `nggp` uses it. Any of the prior's
    parameters may be given, and the rest are fitted: `alpha` for `dp` and `nigp`; `alpha`,
    `sigma` and `tau` for `nggp`.

    >>> from estimators import Sketch
    >>> sketch = Sketch()
    >>> sketch.update("to be or not to be".split())
    >>> summary = fit(sketch.counters).summarize(sketch.lookup(["be", "or", "question"]))
    >>> summary.estimate.tolist(), summary.lower.tolist(), summary.upper.tolist()
    ([2, 1, 0], [2, 1, 0], [2, 1, 0])
    """
    given = checked_params(estimator, population, params)
    array = as_counts("counters", counters)
    if array.ndim != 2 or not array.size:
        raise ValueError(
            f"counters must have the shape (depth, width), both at least 1, not {np.shape(array)}"
        )
    return _MODELS[estimator](array, population, **given)


def checked_params(
    estimator: str, population: str, params: Mapping[str, float | None]
) -> dict[str, float]:
    """The parameters that are given, if they and the two names are valid."""
    if estimator not in ESTIMATORS:
        raise ValueError(f"estimator must be one of {', '.join(ESTIMATORS)}, not {estimator!r}")
    if population not in POPULATIONS:
        raise ValueError(f"population must be {' or '.join(POPULATIONS)}, not {population!r}")
    model = _MODELS[estimator]
    for name in sorted(params.keys() - model.parameters):
        known = ", ".join(model.parameters) or "none"
        raise ValueError(f"{estimator} has no parameter {name!r}; it has {known}")
    return {
        name: check_between(name, value, *_RANGES[name])
        for name, value in params.items()
        if value is not None
    }
