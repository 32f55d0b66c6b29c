"""An estimator fitted to a whole sketch, which is asked by token."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.compiled.arrays import Integers
from estimators.models.model import NIGP_WARNING, Model, Summary
from estimators.models.posterior import Posterior
from estimators.sketch.checks import whole_number
from estimators.sketch.hashing import rows_of
from estimators.sketch.tokens import Token, Tokens
from estimators.sketch.top import Top


class Ranking(NamedTuple):
    """The most frequent tokens."""

    tokens: list[bytes]
    """By falling estimate. A shorter ranking is the start of a longer one."""
    complete: bool
    """Whether it is certain that no unlisted token was counted more often than a listed one."""


class Fitted:
    """An estimator fitted to a sketch as it was at one moment. Threads may share it."""

    def __init__(self, model: Model, counters: Integers, seed: int, top: Top) -> None:
        self._model, self._counters, self._seed, self._top = model, counters, seed, top
        self.estimator, self.population = model.estimator, model.population

    @property
    def params(self) -> dict[str, float]:
        """The prior's parameters. Given to `Sketch.fit`, they spare it the fitting."""
        return self._model.params

    @property
    def warning(self) -> str | None:
        """Why these answers deserve less trust than their intervals say, if they do."""
        return NIGP_WARNING if self.estimator == "nigp" else None

    def summarize(
        self, tokens: Iterable[Token] | Tokens, level: float = 0.95, threshold: float | None = None
    ) -> Summary:
        """An estimate and an interval for each token."""
        rows = rows_of(self._counters, Tokens.of(tokens).hashes(self._seed))
        return self._model.summarize(rows, level, threshold)

    def posterior(self, token: Token) -> Posterior:
        """The distribution of one token's count."""
        rows = rows_of(self._counters, Tokens.of([token]).hashes(self._seed))
        return self._model.posterior(rows[0])

    def top(self, k: int) -> Ranking:
        """The `k` candidates with the highest estimates."""
        k = whole_number("k", k, 1, 2**63 - 1)
        tokens, at_least, at_most = self._ranked
        rival = max(self._top.floor, int(at_most[k:].max(initial=0)))
        weakest = int(at_least[:k].min()) if k <= len(tokens) else 0
        return Ranking(tokens.take(slice(k)).tolist(), weakest >= rival)

    @cached_property
    def _ranked(self) -> tuple[Tokens, Integers, Integers]:
        """The candidates in order, with sure bounds on their counts."""
        tokens, hashes = self._top.entries()
        summary = self.summarize(tokens)
        at_most = np.minimum(summary.count_min, tokens.weights + self._top.floor)
        order = np.lexsort((hashes, -tokens.weights, -summary.estimate))
        return tokens.take(order), tokens.weights[order], at_most[order]
