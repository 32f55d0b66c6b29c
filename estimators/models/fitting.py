"""`fit`: from a sketch's counters to a model."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from estimators.models.arguments import as_counts, check_between
from estimators.models.classical import CountMeanMin, CountMin
from estimators.models.model import Model
from estimators.models.nggp.model import GeneralisedGamma
from estimators.models.paper.models import Dirichlet, InverseGaussian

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
