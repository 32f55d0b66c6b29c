"""One group, which is read as a sketch is."""

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np

from estimators.compiled.arrays import Hashes, Integers
from estimators.groups.bounded import bounded_posterior, bounded_summary
from estimators.groups.distinct import Evicted
from estimators.groups.overflow import FrozenOverflow, as_tokens, tightened
from estimators.groups.pairs import PairEntries, Pairs, pair_keys
from estimators.models.model import NIGP_WARNING, Summary
from estimators.models.posterior import Posterior
from estimators.sketch.checks import whole_number
from estimators.sketch.fitted import Fitted, Ranking
from estimators.sketch.reports.diversity import Diversity, Vocabulary
from estimators.sketch.tokens import Token, Tokens


class Group:
    """The counts of one group at one moment. `Groups.group` makes it, and threads may share it.

    A token's count is what its entry has counted, plus a remainder in the overflow sketch.
    """

    def __init__(
        self, key: Hashes, seed: int, index: int | None, figures: Integers, entries: PairEntries,
        overflow: FrozenOverflow, evicted: Evicted,
    ) -> None:  # fmt: skip
        self._key, self._seed, self._overflow = key, seed, overflow
        self._pairs = Pairs()
        self._pairs.fill(entries)
        self._index, self._evicted = index, evicted
        self.held = index is not None
        """False for a group that was never seen, or that has made way for larger ones."""
        total, records, missed, floor = figures.tolist()
        self.total: int = total
        self.records: int = records
        self.missed: int = missed
        """The most that `total` can lack. Tokens' estimates do not lack it."""
        self.top_floor: int = floor
        """Every token that was counted more often than this is among the `candidates`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_spill" in state:  # pickled by 0.2.0, which kept no sample of evicted pairs
            limits = np.zeros(min(state["top_floor"], 1), np.uint64)
            state.update(_overflow=state.pop("_spill"), _index=0, _evicted=Evicted(limits=limits))
        vars(self).update(state)

    def __repr__(self) -> str:
        return f"<Group of {self.total:,} tokens in {self.records:,} records>"

    def candidates(self) -> list[bytes]:
        """The tokens that have an entry, heaviest first."""
        tokens, at_most = self._held
        return tokens.take(np.argsort(-at_most, kind="stable")).tolist()

    def bounds(self, tokens: Iterable[Token] | Tokens) -> tuple[Integers, Integers]:
        """The least and the most that each token can have been counted. They need no fit."""
        keys, known, bounds = self._split(Tokens.of(tokens))
        return known, known + np.minimum(bounds, self._overflow.sketch.count_min(keys))

    @property
    def vocabulary(self) -> Vocabulary:
        """What `diversity` is worked out from."""
        found = self._evicted.vocabulary(self._index, self._pairs.entries(), self.total)
        return found._replace(missed=self.missed)

    def diversity(self, level: float = 0.95) -> Diversity:
        """As `Sketch.diversity`."""
        return self.vocabulary.diversity(level)

    def fit(
        self, estimator: str = "nggp", population: str = "stream", **params: float | None
    ) -> "FittedGroup":
        """As `Sketch.fit`. The prior is that of the overflow, and is fitted once for all groups."""
        return FittedGroup(self, self._overflow.fit(estimator, population, params))

    def estimate(
        self,
        tokens: Iterable[Token],
        estimator: str = "nggp",
        *,
        population: str = "stream",
        level: float = 0.95,
        threshold: float | None = None,
    ) -> Summary:
        """`fit` and `summarize` in one."""
        return self.fit(estimator, population).summarize(tokens, level, threshold)

    @cached_property
    def _held(self) -> tuple[Tokens, Integers]:
        """The tokens with an entry, weighted by the least that their counts are, and the most."""
        tokens, keys, _, before = self._pairs.entries()
        return tokens, tokens.weights + tightened(before, keys, self._overflow.sketch)

    def _split(self, tokens: Tokens) -> tuple[Tokens, Integers, Integers]:
        """The tokens' names in the overflow, their known counts, and their remainders' bounds."""
        keys, entries = pair_keys(tokens.hashes(self._seed), self._key), self._pairs.entries()
        found = self._pairs.find(keys)
        known, bounds = np.zeros(len(keys), np.int64), np.full(len(keys), self.top_floor)
        held = found >= 0
        known[held], bounds[held] = entries.tokens.weights[found[held]], entries.before[found[held]]
        return as_tokens(keys), known, bounds


class FittedGroup:
    """An estimator fitted to one group. It has the methods of `Fitted`."""

    def __init__(self, group: Group, overflow: Fitted) -> None:
        self._group, self._overflow = group, overflow
        self.estimator, self.population = overflow.estimator, overflow.population

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_spill" in state:  # pickled by 0.2.0
            state["_overflow"] = state.pop("_spill")
        vars(self).update(state)

    @property
    def params(self) -> dict[str, float]:
        """The parameters of the remainders' prior."""
        return self._overflow.params

    @property
    def for_other_population(self) -> Self:
        other = copy.copy(self)
        other._overflow = self._overflow.for_other_population
        other.population = other._overflow.population
        return other

    @property
    def warning(self) -> str | None:
        if self._group.top_floor:
            return self._overflow.warning
        return NIGP_WARNING if self.estimator == "nigp" else None

    def summarize(
        self, tokens: Iterable[Token] | Tokens, level: float = 0.95, threshold: float | None = None
    ) -> Summary:
        """An estimate and an interval for each token."""
        overflowed, known, bounds = self._group._split(Tokens.of(tokens))
        return bounded_summary(self._overflow, overflowed, known, bounds, level, threshold)

    def posterior(self, token: Token) -> Posterior:
        """The distribution of one token's count."""
        overflowed, known, bounds = self._group._split(Tokens.of([token]))
        remainder = self._overflow.posterior(overflowed.tolist()[0])
        return bounded_posterior(remainder, int(known[0]), int(bounds[0]))

    def top(self, k: int) -> Ranking:
        """The `k` candidates with the highest estimates."""
        k = whole_number("k", k, 1, 2**63 - 1)
        tokens, at_most = self._group._held
        at_least, short = tokens.weights, k > len(tokens)
        # No token that is surely below k others can be listed, so those need no estimate.
        rivals = np.flatnonzero(at_most >= (0 if short else np.partition(at_least, -k)[-k]))
        chosen = tokens.take(rivals)
        keys: tuple[Any, ...] = chosen.hashes(self._group._seed), -at_least[rivals]
        listed = rivals[np.lexsort((*keys, -self.summarize(chosen).estimate))[:k]]
        rival = max(self._group.top_floor, int(np.delete(at_most, listed).max(initial=0)))
        weakest = 0 if short else int(at_least[listed].min())
        return Ranking(tokens.take(listed).tolist(), weakest >= rival)
