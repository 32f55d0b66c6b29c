"""`dp` and `nigp`."""

from abc import abstractmethod
from typing import Any

import numpy as np

from estimators.models.arguments import Floats, Ints
from estimators.models.histogram import Histogram
from estimators.models.model import BayesianModel
from estimators.models.paper import likelihood, product
from estimators.models.paper.single_row import bessel_table


class _PaperModel(BayesianModel):
    parameters = ("alpha",)
    _max_cells = product.MAX_CELLS

    def __init__(self, counters: Ints, population: str, alpha: float | None = None) -> None:
        if alpha is None:
            alpha = likelihood.best_alpha(self._row_likelihood, counters)
        super().__init__(counters, population, alpha=alpha)
        self._a = alpha / self.width

    @staticmethod
    @abstractmethod
    def _row_likelihood(row: Histogram, a: float) -> float: ...

    @staticmethod
    def _table() -> Floats:
        return np.empty(0)

    def _describe(self, *batch: Any) -> int:
        arguments: tuple[Any, ...] = (*batch, self._a, self._table(), np.empty(product.MAX_NODES))
        return product.describe_rows(*arguments)


class Dirichlet(_PaperModel):
    """The Dirichlet process prior (Cai, Mitzenmacher and Adams, 2018)."""

    estimator = "dp"
    _row_likelihood = staticmethod(likelihood.dp_row)


class InverseGaussian(_PaperModel):
    """The normalised inverse Gaussian process prior. See `NIGP_WARNING`."""

    estimator = "nigp"
    _row_likelihood = staticmethod(likelihood.nigp_row)
    _table = staticmethod(bessel_table)
