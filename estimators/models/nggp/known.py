"""nggp for a sketch that knows a part of some tokens' counts: count = known + remainder."""

import numpy as np

from estimators.compiled.jit import inline, jit
from estimators.models.arguments import Floats, Ints
from estimators.models.cells import describe, first_count, smallest
from estimators.models.model import Summary, summary_of
from estimators.models.nggp.missed import Missed, stratum_of
from estimators.models.nggp.model import Tables, lay_cells, weigh_cells
from estimators.models.nggp.process import Process
from estimators.models.posterior import Posterior
from estimators.models.remainder import Evidence, Remainder

# A smaller chance that another token shares an entry is left out of the posterior.
_NEGLIGIBLE = 0.01
# The prior gives a count of 0 about the weight of 1. Where all that is not held is a count of 1,
# that would be a toss of a coin, though most tokens that are asked about have occurred.
_UNSEEN = 0.4


class KnownPart(Remainder):
    """The noise is that of the remainder's counters, and so is the prior of a token not held.

    What held tokens missed before they were held has priors of its own, learned from `held`.
    """

    def __init__(self, counters: Ints, held: Evidence, population: str, whole: Process) -> None:
        self.params = whole._asdict()
        tables = Tables.fitted(counters, population, sigma=whole.sigma)
        self._noise, self._starts = tables.noise, tables.prior.starts
        self._missed = Missed(counters, tables, held, population)
        self._not_held = tables.prior.heights.copy()
        self._not_held[0] *= _UNSEEN
        self._mass = float(counters[0].sum())
        self._tokens = min(tables.tokens_per_bucket * counters.shape[1], self._mass)

    def summarize(self, evidence: Evidence, level: float, threshold: int | None) -> Summary:
        _, _, whole, real = self._describe(evidence, level, threshold or 0)
        return summary_of(whole, real, by_median=True, has_threshold=threshold is not None)

    def posterior(self, evidence: Evidence) -> Posterior:
        return Posterior(*self._describe(evidence, 0.95, 0)[:2])

    def _describe(
        self, evidence: Evidence, level: float, threshold: int
    ) -> tuple[Ints, Floats, Ints, Floats]:
        """The last token's cells, and every token's statistics."""
        known, least, most, rows, count_min, *_ = evidence
        cells = len(self._starts) + len(self._noise.starts) + 5
        ends, mass = np.empty(cells, np.int64), np.empty(cells)
        whole, real = np.empty((len(known), 5), np.int64), np.empty((len(known), 3))
        # Where the bounds meet, any prior gives the same answer, so none is learned.
        strata = stratum_of(known, self._missed.edges) * (least < most)
        size = _describe_tokens(
            known, least, most, rows, count_min, strata,
            *self._sharing(evidence), level, threshold, ends, mass, whole, real,
            self._starts, *self._priors(strata), *self._noise,
        )  # fmt: skip
        return ends[:size].copy(), mass[:size].copy(), whole, real

    def _priors(self, strata: Ints) -> tuple[Floats, Floats]:
        """Heights, and chances of the bound, by stratum. Only those of `strata` are filled in."""
        is_asked = np.bincount(strata, minlength=1) > 0
        heights, at_bound = np.zeros((len(is_asked), len(self._starts))), np.zeros(len(is_asked))
        heights[0] = self._not_held
        for stratum in range(1, len(is_asked)):
            if is_asked[stratum]:
                heights[stratum], at_bound[stratum] = self._missed.prior(stratum)
        return heights, at_bound

    def _sharing(self, evidence: Evidence) -> tuple[Floats, Ints]:
        """The chance that rare tokens were counted into `known`, and how far that may reach."""
        share = (evidence.keys > 0) / np.maximum(evidence.keys, 1)
        chance = -np.expm1(-self._tokens * share)
        mean = self._mass * share / np.maximum(chance, _NEGLIGIBLE)
        reach = np.minimum(np.ceil(2 * mean - 1), np.minimum(evidence.known - 1, 2**53))
        return np.minimum(chance, 0.5), reach.astype(np.int64) * (chance >= _NEGLIGIBLE)


@inline
def _add_at_bound(ends: Ints, mass: Floats, size: int, chance: float) -> int:
    """Give the last count a cell of its own, with that share of the prior. Returns the size."""
    total, width = 0.0, ends[size - 1] - first_count(ends, size - 1) + 1.0
    for cell in range(size):
        total += mass[cell]
    if width > 1:
        ends[size], mass[size] = ends[size - 1], mass[size - 1] / width
        ends[size - 1] -= 1
        mass[size - 1] -= mass[size]
        size += 1
    mass[size - 1] += total * chance / (1 - chance)
    return size


@jit
def _describe_tokens(
    known: Ints, least: Ints, most: Ints, rows: Ints, count_min: Ints, strata: Ints,
    shared: Floats, reach: Ints, level: float, threshold: int,
    ends: Ints, mass: Floats, whole: Ints, real: Floats,
    starts: Ints, priors: Floats, at_bound: Floats, noise_starts: Ints, noise: Floats,
) -> int:  # fmt: skip
    size = 0
    for token in range(len(known)):
        row, base, is_shared = rows[token], known[token], reach[token] > 0
        # Before the remainder's cells come one of no mass, and one for a shared entry's owner.
        first = (base > 0) + is_shared
        rest, weights, top = ends[first:], mass[first:], smallest(row)
        high = min(most[token], top)
        low = min(least[token], high)
        size = lay_cells(top, low, high, starts, priors[strata[token]], noise_starts, rest, weights)
        if low < high < top and at_bound[strata[token]] > 0:
            size = _add_at_bound(rest, weights, size, at_bound[strata[token]])
        if low < high:
            weigh_cells(row, noise_starts, noise, rest, weights, size)
        else:
            weights[size - 1] = 1
        total = 0.0
        for cell in range(size):
            rest[cell] += base
            total += weights[cell]
        if is_shared:
            ends[1], mass[1] = base - 1, total * shared[token] / (1 - shared[token])
        if first:
            ends[0], mass[0] = base - 1 - is_shared * reach[token], 0.0
        size += first
        if ends[size - 1] < count_min[token]:
            ends[size], mass[size] = count_min[token], 0.0
            size += 1
        describe(ends, mass, size, level, threshold, whole[token], real[token])
    return size
