"""What every fitted estimator offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.models import cells
from estimators.models.arguments import Floats, Ints, as_counts, check_level, whole_threshold
from estimators.models.posterior import Posterior

NIGP_WARNING = (
    "nigp is the estimator as published: it applies its prior once for each row, and so puts "
    "frequent tokens far below their counts; use nggp unless you are reproducing the paper"
)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Summary:
    """Answers for a batch of tokens: each field is an array with one value a token.

    `cms` and `cmm` have no posterior, and leave `mean`, `median`, `mode`, `sd` and `p_above` None.
    """

    estimate: NDArray[Any]
    """Whole numbers for `nggp` (the median) and `cms`; floats for the others."""
    lower: Ints
    upper: Ints
    """The interval at the level asked for. Both bounds belong to it."""
    count_min: Ints
    """The smallest counter, which the true count never exceeds."""
    mean: Floats | None = None
    median: Ints | None = None
    mode: Ints | None = None
    sd: Floats | None = None
    p_above: Floats | None = None
    """P(count > threshold), if a threshold was given."""


class Model(ABC):
    """An estimator fitted to one sketch's counters. It never changes, so threads may share it."""

    estimator: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]] = ()
    """The names in `params`."""

    def __init__(self, counters: Ints, population: str, **params: float) -> None:
        self.depth, self.width = counters.shape
        self.population = population
        self._params = params

    def __repr__(self) -> str:
        params = "".join(f", {name}={value:.4g}" for name, value in self._params.items())
        return f"Model({self.estimator!r}, {self.depth} x {self.width}{params})"

    @property
    def params(self) -> dict[str, float]:
        """The prior's parameters. Given to `fit`, they make this model again without fitting."""
        return dict(self._params)

    def summarize(
        self, rows: ArrayLike, level: float = 0.95, threshold: float | None = None
    ) -> Summary:
        """Estimates and intervals from `rows`, the tokens' counters as `Sketch.lookup` gives."""
        array = as_counts("rows", rows)
        if array.shape == (0,):
            array = array.reshape(0, self.depth)
        if array.shape[1:] != (self.depth,):
            raise ValueError(
                f"rows must have the shape (tokens, {self.depth}), as Sketch.lookup gives, "
                f"not {array.shape}"
            )
        above = None if threshold is None else whole_threshold(threshold)
        return self._summarize(array, check_level(level), above)

    def posterior(self, row: ArrayLike) -> Posterior:
        """The distribution of the count of the token whose counters are `row`."""
        array = as_counts("row", row)
        if array.shape != (self.depth,):
            raise ValueError(
                f"row must be one token's {self.depth} counters, not of the shape {array.shape}"
            )
        return self._posterior(array)

    @abstractmethod
    def _summarize(self, rows: Ints, level: float, threshold: int | None) -> Summary: ...

    @abstractmethod
    def _posterior(self, row: Ints) -> Posterior: ...


class BayesianModel(Model):
    """A model whose compiled kernel lays out each token's posterior in cells."""

    _max_cells: int
    _estimate_is_median: ClassVar[bool] = False

    @abstractmethod
    def _describe(
        self,
        rows: Ints,
        level: float,
        threshold: int,
        ends: Ints,
        mass: Floats,
        whole: Ints,
        real: Floats,
    ) -> int:
        """Run `cells.describe` on each row. The last row's cells stay; return their number."""

    def _summarize(self, rows: Ints, level: float, threshold: int | None) -> Summary:
        whole, real = np.empty((len(rows), 5), np.int64), np.empty((len(rows), 3))
        self._describe(rows, level, threshold or 0, *self._scratch(), whole, real)
        return summary_of(whole, real, self._estimate_is_median, threshold is not None)

    def _posterior(self, row: Ints) -> Posterior:
        ends, mass = self._scratch()
        whole, real = np.empty((1, 5), np.int64), np.empty((1, 3))
        size = self._describe(row[np.newaxis], 0.95, 0, ends, mass, whole, real)
        return Posterior(ends[:size].copy(), mass[:size].copy())

    def _scratch(self) -> tuple[Ints, Floats]:
        return np.empty(self._max_cells, np.int64), np.empty(self._max_cells)


def summary_of(whole: Ints, real: Floats, by_median: bool, has_threshold: bool) -> Summary:
    """From the columns that `cells.describe` has filled."""
    median, mean = whole[:, cells.MEDIAN], real[:, cells.MEAN]
    return Summary(
        estimate=(median if by_median else mean).copy(),
        lower=whole[:, cells.LOWER],
        upper=whole[:, cells.UPPER],
        count_min=whole[:, cells.COUNT_MIN],
        mean=mean,
        median=median,
        mode=whole[:, cells.MODE],
        sd=real[:, cells.SD],
        p_above=real[:, cells.P_ABOVE] if has_threshold else None,
    )
