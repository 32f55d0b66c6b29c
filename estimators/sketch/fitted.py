"""An estimator fitted to a whole sketch, which is asked by token."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from estimators.compiled.arrays import Integers
from estimators.models.arguments import check_level, whole_threshold
from estimators.models.model import NIGP_WARNING, Summary
from estimators.models.nggp.prior import FEW_COUNTERS
from estimators.models.posterior import Posterior
from estimators.models.remainder import Evidence
from estimators.sketch.checks import whole_number
from estimators.sketch.snapshot import Params, SketchSnapshot
from estimators.sketch.tokens import Token, Tokens


class Ranking(NamedTuple):
    """The most frequent tokens."""

    tokens: list[bytes]
    """By falling estimate. A shorter ranking is the start of a longer one."""
    complete: bool
    """Whether it is certain that no unlisted token was counted more often than a listed one."""


class Fitted:
    """An estimator fitted to a sketch as it was at one moment. Threads may share it."""

    def __init__(
        self, snapshot: SketchSnapshot, estimator: str, population: str, params: Params
    ) -> None:
        self.estimator, self.population = estimator, population
        self._snapshot, self._model = snapshot, snapshot.fit(estimator, population, params)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if snapshot := state.get("_knowledge"):  # pickled by 0.2.0, whose models had other fields
            params = state["_model"].params
            Fitted.__init__(self, snapshot, state["estimator"], state["population"], params)
        else:
            vars(self).update(state)

    @property
    def params(self) -> dict[str, float]:
        """The prior's parameters for the whole stream. Given to `Sketch.fit`, they are kept."""
        return dict(self._model.params)

    @cached_property
    def for_other_population(self) -> "Fitted":
        """The same estimator of the same counts, for the other way of choosing tokens."""
        other = "vocabulary" if self.population == "stream" else "stream"
        return Fitted(self._snapshot, self.estimator, other, self.params)

    @cached_property
    def warning(self) -> str | None:
        """Why these answers deserve less trust than their intervals say, if they do."""
        reasons = NIGP_WARNING if self.estimator == "nigp" else None, self.too_small
        return ". Also, ".join(filter(None, reasons)) or None

    @cached_property
    def too_small(self) -> str | None:
        """The part of `warning` that says that there were too few counters to fit a prior to."""
        counters = self._snapshot.remainder
        is_exact = self.estimator == "nggp" and not counters.any()
        if is_exact or not self._model.params or (width := counters.shape[1]) >= FEW_COUNTERS:
            return None
        return (
            f"with {width} in a row, the sketch has too few counters to learn the stream from, so "
            "its estimates may be guesses; give it more width or memory"
        )

    def summarize(
        self, tokens: Iterable[Token] | Tokens, level: float = 0.95, threshold: float | None = None
    ) -> Summary:
        """An estimate and an interval for each token."""
        above = None if threshold is None else whole_threshold(threshold)
        return self._model.summarize(self._evidence(tokens), check_level(level), above)

    def posterior(self, token: Token) -> Posterior:
        """The distribution of one token's count."""
        return self._model.posterior(self._evidence([token]))

    def top(self, k: int) -> Ranking:
        """The `k` candidates with the highest estimates."""
        k = whole_number("k", k, 1, 2**63 - 1)
        tokens, at_least, at_most = self._ranked
        rival = max(self._snapshot.top.floor, int(at_most[k:].max(initial=0)))
        weakest = int(at_least[:k].min()) if k <= len(tokens) else 0
        return Ranking(tokens.take(slice(k)).tolist(), weakest >= rival)

    def _evidence(self, tokens: Iterable[Token] | Tokens) -> Evidence:
        return self._snapshot.evidence(Tokens.of(tokens).hashes(self._snapshot.seed))

    @cached_property
    def _ranked(self) -> tuple[Tokens, Integers, Integers]:
        """The candidates in order, with bounds on their counts."""
        tokens, hashes, _ = self._snapshot.top.entries()
        evidence = self._snapshot.evidence(hashes)
        summary = self._model.summarize(evidence, 0.95, None)
        finer = tokens.weights if summary.mean is None else summary.mean
        order = np.lexsort((hashes, -finer, -summary.estimate))
        at_least, at_most = evidence.bounds
        return tokens.take(order), at_least[order], at_most[order]
