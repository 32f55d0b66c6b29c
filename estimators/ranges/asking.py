"""Answers for queries of which some are single values and some are ranges."""

from collections.abc import Callable, Iterable
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from estimators.compiled.arrays import Integers
from estimators.models.model import Summary
from estimators.models.posterior import Posterior
from estimators.ranges.count import with_counts
from estimators.ranges.kind import ValueKind
from estimators.ranges.tree import Tree
from estimators.sketch.tokens import Tokens, as_list

Value = Any
"""A token, or a number, address or network of Python's, which stands for its text."""

_HAVE_TEXT = (Number, IPv4Address, IPv6Address, IPv4Network, IPv6Network)


def as_texts(values: Iterable[Value] | Tokens) -> Tokens:
    if isinstance(values, Tokens):
        return values
    items = as_list(values)
    if set(map(type, items)) <= {str, bytes}:
        return Tokens.of(items)
    return Tokens.of([str(item) if isinstance(item, _HAVE_TEXT) else item for item in items])


class Queries(NamedTuple):
    """Some queries in their spelling."""

    tokens: Tokens
    rows: list[int]
    ranges: list[bytes]
    """Those of `tokens` that are ranges, which stand at `rows`."""

    @classmethod
    def of(cls, kind: ValueKind, queries: Iterable[Value] | Tokens) -> "Queries":
        """Raises ValueError for one that is neither a value nor a range."""
        texts = as_texts(queries)
        read, given = kind.read(texts), texts.tolist()
        others = sorted({*read.bad.tolist(), *(i for i, q in enumerate(given) if kind.is_range(q))})
        if not others:
            return cls(read.values, [], [])
        spelled = read.values.tolist()
        for i in others:
            spelled[i] = kind.normalise(given[i])
        rows = [i for i in others if kind.is_range(spelled[i])]
        return cls(Tokens.of(spelled), rows, [spelled[i] for i in rows])

    def bounds(self, tree: Tree, of_values: tuple[Integers, Integers]) -> tuple[Integers, Integers]:
        least, most = map(np.array, of_values)
        for row, count in zip(self.rows, tree.counts(self.ranges), strict=True):
            least[row], most[row] = min(count.least, count.most), count.most
        return least, most


class RangeAnswers:
    """Extends a fit of single values to ranges, which `nggp` answers under any estimator."""

    def __init__(self, tree: Tree, estimator: str, population: str) -> None:
        self._tree, self._estimator, self._population = tree, estimator, population

    def summarize(
        self, of_values: Callable[[Tokens, float, float | None], Summary],
        tokens: Iterable[Value] | Tokens, level: float, threshold: float | None,
    ) -> Summary:  # fmt: skip
        queries = Queries.of(self._tree.kind, tokens)
        summary = of_values(queries.tokens, level, threshold)
        counts = self._tree.counts(queries.ranges, self._population)
        return with_counts(summary, queries.rows, counts, self._estimator, level, threshold)

    def posterior(self, of_value: Callable[[bytes], Posterior], token: Value) -> Posterior:
        queries = Queries.of(self._tree.kind, [token])
        if queries.ranges and self._estimator not in ("cms", "cmm"):
            return self._tree.counts(queries.ranges, self._population)[0].posterior()
        return of_value(queries.tokens.tolist()[0])
