"""Counts that lie in several sketches which cannot be merged, as their sizes or kinds differ."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property
from itertools import chain, zip_longest
from typing import Any, NamedTuple

import numpy as np

from estimators.compare.shares import Moments
from estimators.groups import FittedGroup, Group
from estimators.models.arguments import LARGEST, Floats, Ints, whole_threshold
from estimators.models.model import Summary
from estimators.models.posterior import Posterior
from estimators.sketch.checks import whole_number
from estimators.sketch.core import Sketch
from estimators.sketch.fitted import Fitted, Ranking
from estimators.sketch.tokens import Token, Tokens

Spell = Callable[[bytes], bytes | None]
"""Gives a token as one part has it, or None if that part cannot have counted it."""

# The parts share a seed and a kind of stream, so a token that is overrated in one tends to be
# overrated in the others. Independent errors would give intervals that are too narrow.
_CORRELATION = 0.5
_DRAWS, _CELLS = 2048, 256
_CERTAIN = 1 - 1e-6
_ADDED = ("estimate", "lower", "upper", "count_min", "mean", "median", "mode")


class Term(NamedTuple):
    """One part of a `FittedSum`."""

    fitted: Fitted | FittedGroup
    spell: Spell | None = None


class Combined:
    """Several sketches or groups that are read as one. None may change while it is in use.

    >>> old, new = Sketch(1024, top=10), Sketch(memory="8KiB", top=10)
    >>> old.update(["be", "to", "be"])
    >>> new.update(["be", "whale"])
    >>> both = Combined([new, old])
    >>> both.total, both.fit().summarize(["be", "to"]).estimate.tolist(), both.fit().top(1).tokens
    (5, [3, 1], [b'be'])
    """

    def __init__(self, parts: Sequence[Sketch | Group]) -> None:
        self.parts = parts
        self.total = sum(part.total for part in parts)
        self.top_floor = sum(part.top_floor for part in parts)
        """Every token that was counted more often than this is among the `candidates`."""

    def candidates(self) -> list[bytes]:
        """The heavy tokens of all parts: each one's heaviest, then its second, and so on."""
        lists = (part.candidates() for part in self.parts if part.top_floor < part.total)
        return [token for token in dict.fromkeys(chain(*zip_longest(*lists))) if token is not None]

    def fit(self, estimator: str = "nggp", population: str = "stream") -> "FittedSum":
        return FittedSum([Term(part.fit(estimator, population)) for part in self.parts], self)


class FittedSum:
    """An estimator of the sum of a token's counts in all parts. It has the methods of `Fitted`.

    `counts` supplies the candidates, which only `top` needs. Threads may share it.
    """

    def __init__(self, terms: Sequence[Term], counts: Combined | None = None) -> None:
        self.terms, self._counts = terms, counts or Combined([])
        self.estimator, self.population = terms[0].fitted.estimator, terms[0].fitted.population

    @property
    def params(self) -> dict[str, float]:
        """Those of the first part."""
        return self.terms[0].fitted.params

    @property
    def warning(self) -> str | None:
        return next(filter(None, (term.fitted.warning for term in self.terms)), None)

    def summarize(
        self, tokens: Iterable[Token] | Tokens, level: float = 0.95, threshold: float | None = None
    ) -> Summary:
        """An estimate and an interval for each token."""
        listed = Tokens.of(tokens).tolist()
        columns, sds = self._added(listed, level)
        if "mean" not in columns:  # with no posterior, the bounds add up
            return Summary(**columns)
        columns["sd"], doubtful = _spread(sds), np.count_nonzero(sds, axis=0)
        # Where at most one part is in doubt, the others only shift its posterior.
        mixed = doubtful > 1
        if threshold is not None:
            threshold = whole_threshold(threshold)
            columns["p_above"] = (columns["median"] > threshold).astype(np.float64)
            mixed |= (doubtful > 0) & (columns["count_min"] > threshold)
        for i in np.flatnonzero(mixed).tolist():
            posterior = self.posterior(listed[i])
            if doubtful[i] > 1:
                columns["lower"][i], columns["upper"][i] = posterior.interval(level)
                columns["median"][i], columns["mode"][i] = posterior.median, posterior.mode
            if threshold is not None:
                columns["p_above"][i] = posterior.p_above(threshold)
        if columns["estimate"].dtype.kind == "i":
            columns["estimate"] = columns["median"].copy()
        return Summary(**columns)

    def moments(self, tokens: Tokens) -> Moments:
        """The means and variances alone, which take far less time than `summarize`."""
        columns, sds = self._added(tokens.tolist(), 0.95)
        return Moments(columns["mean"], _spread(sds) ** 2)

    def posterior(self, token: Token) -> Posterior:
        """The distribution of one token's count."""
        spelled = self.spelled(Tokens.of([token]).tolist())
        return added([fitted.posterior(own[0]) for fitted, own in spelled if own])

    def spelled(self, tokens: Sequence[bytes]) -> list[tuple[Fitted | FittedGroup, list[bytes]]]:
        """Each part's estimator, with those of the tokens that it can have counted."""
        return [(term.fitted, _spelled(term, tokens)[1]) for term in self.terms]

    def top(self, k: int) -> Ranking:
        """The `k` candidates with the highest estimates."""
        k = whole_number("k", k, 1, 2**63 - 1)
        tokens, at_least, at_most = self._ranked
        rival = max(self._counts.top_floor, int(at_most[k:].max(initial=0)))
        weakest = int(at_least[:k].min()) if k <= len(tokens) else 0
        return Ranking(tokens.take(slice(k)).tolist(), weakest >= rival)

    @cached_property
    def _ranked(self) -> tuple[Tokens, Ints, Ints]:
        tokens = sorted(self._counts.candidates())
        columns, _ = self._added(tokens, _CERTAIN)
        order = np.lexsort((-columns.get("mean", columns["lower"]), -columns["estimate"]))
        return Tokens.of(tokens).take(order), columns["lower"][order], columns["upper"][order]

    def _added(self, tokens: list[bytes], level: float) -> tuple[dict[str, Any], Floats]:
        """The sums of the parts' columns, and a row of standard deviations for each part."""
        columns: dict[str, Any] = {}
        sds = np.zeros((len(self.terms), len(tokens)))
        for term, sd in zip(self.terms, sds, strict=True):
            places, own = _spelled(term, tokens)
            summary = term.fitted.summarize(own, level)
            for name in _ADDED:
                if (column := getattr(summary, name)) is not None:
                    columns.setdefault(name, np.zeros(len(tokens), column.dtype))[places] += column
            if summary.sd is not None:
                sd[places] = summary.sd
        return columns, sds


def added(posteriors: Sequence[Posterior]) -> Posterior:
    """The distribution of the sum of counts in different sketches of one stream.

    The posteriors are joined by a Gaussian copula, and summed over draws from a fixed seed.
    """
    doubtful = [posterior for posterior in posteriors if posterior.sd]
    known = sum(posterior.median for posterior in posteriors if not posterior.sd)
    most = min(sum(posterior.count_min for posterior in posteriors), LARGEST)
    if len(doubtful) > 1:
        # Draws are distances from the medians, so that large counts keep their last digits.
        draws = np.zeros(_DRAWS)
        for posterior, shares in zip(doubtful, _shares(len(doubtful)), strict=True):
            edges = np.append(-1, posterior.ends) - posterior.median
            draws += np.ceil(np.interp(shares, np.append(0, np.cumsum(posterior.mass)), edges))
        draws.sort()
        marks, repeats = np.unique(
            np.append(draws[:: _DRAWS // _CELLS], draws[-1]), return_counts=True
        )
        ends = np.union1d(marks, np.append(marks[repeats > 1], marks[0]) - 1)
        weights = np.diff(np.searchsorted(draws, ends, side="right"), prepend=0).astype(np.float64)
        ends = ends.astype(np.int64) + known + sum(posterior.median for posterior in doubtful)
    elif doubtful:
        ends, weights = np.append(-1, doubtful[0].ends) + known, np.append(0, doubtful[0].mass)
    else:
        ends, weights = np.array([known - 1, known]), np.array([0.0, 1.0])
    ends, cell = np.unique(np.clip(np.append(ends, most), 0, most), return_inverse=True)
    return Posterior(ends, np.bincount(cell, np.append(weights, 0)).astype(np.float64))


def _spelled(term: Term, tokens: Sequence[bytes]) -> tuple[slice | list[int], list[bytes]]:
    """The places of the tokens that the part can have counted, and their forms in it."""
    if term.spell is None:
        return slice(None), list(tokens)
    forms = {i: form for i, form in enumerate(map(term.spell, tokens)) if form is not None}
    return list(forms), list(forms.values())


def _spread(sds: Floats) -> Floats:
    variances = (1 - _CORRELATION) * (sds**2).sum(axis=0) + _CORRELATION * sds.sum(axis=0) ** 2
    return np.sqrt(variances)  # type: ignore[no-any-return]


@cache
def _shares(parts: int) -> Floats:
    """For each part, evenly spread quantiles, in an order that gives them the correlation."""
    from scipy.special import ndtri  # here, since the import takes longer than a lookup

    rng, even = np.random.default_rng(0), (np.arange(_DRAWS) + 0.5) / _DRAWS
    own = np.sqrt(1 - _CORRELATION) * rng.standard_normal((parts, _DRAWS))
    ranks = (np.sqrt(_CORRELATION) * ndtri(even) + own).argsort().argsort()
    shares: Floats = even[ranks]
    return shares
