"""Estimators for tokens of which a part of the count is known."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.models.arguments import Ints
from estimators.models.model import Model, Summary
from estimators.models.posterior import Posterior


class Evidence(NamedTuple):
    """What a sketch says of each of some tokens. A token's count is `known` plus a remainder."""

    known: Ints
    least: Ints
    most: Ints
    """Bounds on the remainder."""
    rows: Ints
    """The counters in which the remainder lies, of the shape (tokens, depth)."""
    count_min: Ints
    keys: Ints
    """One in this many other tokens would have been counted into `known` too; 0 for none."""
    whole_rows: Ints
    """The counters as a count-min sketch has them, for estimators that take no known part."""

    @property
    def bounds(self) -> tuple[Ints, Ints]:
        """On the count. They hold unless the token shares its entry."""
        return self.known + self.least, self.known + self.most


class Remainder(ABC):
    """A fitted estimator that answers from evidence. It never changes."""

    params: dict[str, float]
    """Those of the whole stream."""

    @abstractmethod
    def summarize(self, evidence: Evidence, level: float, threshold: int | None) -> Summary: ...

    @abstractmethod
    def posterior(self, evidence: Evidence) -> Posterior:
        """Of the one token in `evidence`."""


class Whole(Remainder):
    """A model of the counters of the whole stream, which makes no use of the known part."""

    def __init__(self, model: Model) -> None:
        self._model, self.params = model, model.params

    def summarize(self, evidence: Evidence, level: float, threshold: int | None) -> Summary:
        return self._model.summarize(evidence.whole_rows, level, threshold)

    def posterior(self, evidence: Evidence) -> Posterior:
        return self._model.posterior(evidence.whole_rows[0])


class Shifted(Remainder):
    """The known part, plus what a model of the remainder's counters says."""

    def __init__(self, model: Model) -> None:
        self._model, self.params = model, model.params

    def summarize(self, evidence: Evidence, level: float, threshold: int | None) -> Summary:
        known, rows, count_min = evidence.known, _open_rows(evidence), evidence.count_min
        rest = self._model.summarize(rows, level)
        counts = ("estimate", "lower", "upper", "mean", "median", "mode")
        moved = {n: known + getattr(rest, n) for n in counts if getattr(rest, n) is not None}
        summary = replace(rest, count_min=count_min, **moved)
        if rest.mean is None:  # these promise a sure upper bound
            estimate = count_min.copy() if self._model.estimator == "cms" else summary.estimate
            return replace(summary, estimate=estimate, upper=count_min.copy())
        if threshold is None:
            return summary
        p_above = (known > threshold).astype(np.float64)
        unsure = (known <= threshold) & (known + rest.count_min > threshold)
        for count in np.unique(known[unsure]).tolist():
            alike = unsure & (known == count)
            p_above[alike] = self._model.summarize(rows[alike], level, threshold - count).p_above
        return replace(summary, p_above=p_above)

    def posterior(self, evidence: Evidence) -> Posterior:
        rest, known = self._model.posterior(_open_rows(evidence)[0]), evidence.known[0]
        ends, mass = known + rest.ends, rest.mass
        if known:
            ends, mass = np.append(known - 1, ends), np.append(0, mass)
        if ends[-1] < evidence.count_min[0]:
            ends, mass = np.append(ends, evidence.count_min), np.append(mass, 0)
        return Posterior(ends, mass)


def _open_rows(evidence: Evidence) -> Ints:
    """The counters, lowered where they would lead past count-min; 0 where nothing remains."""
    beyond = evidence.rows.min(axis=1) - (evidence.count_min - evidence.known)
    rows: Ints = (evidence.rows - np.maximum(beyond, 0)[:, None]) * (evidence.most > 0)[:, None]
    return rows
