"""The whole distribution of one token's count."""

from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.models import cells
from estimators.models.arguments import Floats, Ints, check_level, whole_threshold

_Many = NDArray[Any] | list[int] | list[float] | range


class Posterior:
    """P(count = ℓ | the token's counters), for ℓ from 0 to count-min.

    The methods follow `scipy.stats`, and take a number or an array. The distribution is held
    as cells of equal probability per count: `starts`, `ends` (inclusive) and `mass`.

    >>> from estimators import fit
    >>> posterior = fit([[3, 0]], "dp", alpha=1.0).posterior([3])
    >>> posterior.pmf([0, 1, 2, 3]).round(3).tolist()
    [0.143, 0.171, 0.229, 0.457]
    >>> posterior.median, posterior.interval(0.5), round(posterior.p_above(1), 3)
    (2, (1, 3), 0.686)
    """

    def __init__(self, ends: Ints, weights: Floats) -> None:
        self.ends = ends
        self.starts: Ints = np.concatenate([[0], ends[:-1] + 1])
        self._weights = weights
        self.mass, whole, real = self._describe()
        self._cumulative = np.minimum(np.cumsum(self.mass), 1)
        self._cumulative[-1] = 1
        self.count_min = int(ends[-1])
        self.mean, self.sd = float(real[cells.MEAN]), float(real[cells.SD])
        self.median, self.mode = int(whole[cells.MEDIAN]), int(whole[cells.MODE])

    def __repr__(self) -> str:
        return f"Posterior(median={self.median}, sd={self.sd:.3g}, count_min={self.count_min})"

    @overload
    def pmf(self, count: float) -> float: ...
    @overload
    def pmf(self, count: _Many) -> Floats: ...
    def pmf(self, count: ArrayLike) -> Any:
        """P(count = `count`)."""
        at, cell, density = self._locate(count)
        possible = (at >= 0) & (at <= self.ends[cell]) & (at == np.floor(at))
        return _plain(np.where(possible, density, 0.0))

    @overload
    def cdf(self, count: float) -> float: ...
    @overload
    def cdf(self, count: _Many) -> Floats: ...
    def cdf(self, count: ArrayLike) -> Any:
        """P(count ≤ `count`)."""
        at, cell, density = self._locate(count)
        beyond = self.ends[cell] - np.floor(np.clip(at, np.int64(0), self.ends[-1]))
        return _plain(
            np.where(at < 0, 0.0, np.maximum(self._cumulative[cell] - beyond * density, 0))
        )

    @overload
    def ppf(self, q: float) -> int: ...
    @overload
    def ppf(self, q: _Many) -> Ints: ...
    def ppf(self, q: ArrayLike) -> Any:
        """The smallest count whose `cdf` is at least `q`."""
        shares = np.asarray(q, dtype=np.float64)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise ValueError(f"q must lie from 0 to 1, not {q!r}")
        counts = [
            cells.quantile(self.ends, self.mass, share)
            if 0 < share < 1
            else int(share) * self.count_min
            for share in shares.ravel().tolist()
        ]
        return _plain(np.array(counts, dtype=np.int64).reshape(shares.shape))

    def interval(self, level: float = 0.95) -> tuple[int, int]:
        """The equal-tailed interval, widened to hold the mode. Both bounds belong to it."""
        whole = self._describe(level=check_level(level))[1]
        return int(whole[cells.LOWER]), int(whole[cells.UPPER])

    def p_above(self, threshold: float) -> float:
        """P(count > `threshold`)."""
        return float(self._describe(threshold=whole_threshold(threshold))[2][cells.P_ABOVE])

    def _describe(self, level: float = 0.95, threshold: int = 0) -> tuple[Floats, Ints, Floats]:
        mass, whole, real = self._weights.copy(), np.empty(5, np.int64), np.empty(3)
        cells.describe_all(self.ends, mass, level, threshold, whole, real)
        return mass, whole, real

    def _locate(self, count: ArrayLike) -> tuple[NDArray[Any], NDArray[np.intp], Floats]:
        at = np.asarray(count)
        if at.dtype.kind not in "iuf" or np.isnan(at).any():
            raise ValueError(f"count must be a number or an array of numbers, not {count!r}")
        cell = np.minimum(np.searchsorted(self.ends, np.floor(at)), len(self.ends) - 1)
        return at, cell, self.mass[cell] / (self.ends[cell] - self.starts[cell] + 1.0)


def _plain(array: NDArray[Any]) -> Any:
    return array if array.ndim else array.item()
