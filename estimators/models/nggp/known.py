"""nggp for a sketch that knows a part of some tokens' counts: count = known + remainder."""

import math

import numpy as np

from estimators.compiled.jit import inline, jit
from estimators.models.arguments import Floats, Ints
from estimators.models.cells import describe, first_count, smallest
from estimators.models.model import Summary, summary_of
from estimators.models.nggp.missed import HeldTokens, Missed, stratum_of
from estimators.models.nggp.model import StepTables, lay_cells, weigh_cells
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

    def __init__(self, counters: Ints, held: HeldTokens, population: str, whole: Process) -> None:
        self.params = whole._asdict()
        tables = StepTables.fitted(counters, population, sigma=whole.sigma)
        self._noise, self._starts = tables.noise, tables.prior.starts
        self._missed = Missed(counters, tables, held, population)
        strata = len(self._missed.edges) + 1
        self._heights, self._at_bound = np.zeros((strata, len(self._starts))), np.full(strata, -1.0)
        """Each stratum's prior. Its chance of the bound is -1 until the prior has been learned."""
        self._heights[0], self._at_bound[0] = tables.prior.heights, 0.0
        self._heights[0, 0] *= _UNSEEN
        self._mass = float(counters[0].sum())
        self._tokens = min(tables.tokens_per_bucket * counters.shape[1], self._mass)

    def summarize(self, evidence: Evidence, level: float, threshold: int | None) -> Summary:
        _, _, _, whole, real = self._describe(evidence, level, threshold or 0)
        return summary_of(whole, real, by_median=True, has_threshold=threshold is not None)

    def posterior(self, evidence: Evidence) -> Posterior:
        size, ends, mass, _, _ = self._describe(evidence, 0.95, 0)
        return Posterior(ends[:size].copy(), mass[:size].copy())

    def _describe(
        self, evidence: Evidence, level: float, threshold: int
    ) -> tuple[int, Ints, Floats, Ints, Floats]:
        """The number of the last token's cells, those cells, and every token's statistics."""
        count, cells = len(evidence.known), len(self._starts) + len(self._noise.starts) + 5
        ends, mass = np.empty(cells, np.int64), np.empty(cells)
        whole, real = np.empty((count, 5), np.int64), np.empty((count, 3))
        (known, least, most, rows, count_min, keys, _), done = evidence, 0
        while True:
            done, size = _describe_tokens(
                known, least, most, rows, count_min, keys, done, self._tokens, self._mass,
                level, threshold, ends, mass, whole, real,
                self._missed.edges, self._starts, self._heights, self._at_bound, *self._noise,
            )  # fmt: skip
            if done == count:
                return size, ends, mass, whole, real
            stratum = int(stratum_of(evidence.known[done], self._missed.edges))
            self._heights[stratum], self._at_bound[stratum] = self._missed.prior(stratum)


@inline
def _sharing(known: int, keys: int, tokens: float, mass: float) -> tuple[float, int]:
    """The chance that rare tokens were counted into `known`, and how far that may reach."""
    chance = -math.expm1(-tokens / keys) if keys else 0.0
    if chance < _NEGLIGIBLE:
        return 0.0, 0
    return min(chance, 0.5), int(min(np.ceil(2 * mass / keys / chance - 1), min(known - 1, 2**53)))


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
    known: Ints, least: Ints, most: Ints, rows: Ints, count_min: Ints, keys: Ints, done: int,
    all_tokens: float, all_mass: float, level: float, threshold: int,
    ends: Ints, mass: Floats, whole: Ints, real: Floats,
    edges: Ints, starts: Ints, priors: Floats, at_bound: Floats, noise_starts: Ints, noise: Floats,
) -> tuple[int, int]:  # fmt: skip
    """Returns the first token whose prior is still to be learned, and the last one's cells."""
    size = 0
    for token in range(done, len(known)):
        row, base, stratum = rows[token], known[token], 0
        # Where the bounds meet, any prior gives the same answer, so none is learned.
        while least[token] < most[token] and stratum < len(edges) and edges[stratum] <= base:
            stratum += 1
        if at_bound[stratum] < 0:
            return token, 0
        shared, reach = _sharing(base, keys[token], all_tokens, all_mass)
        is_shared = reach > 0
        # Before the remainder's cells come one of no mass, and one for a shared entry's owner.
        first = (base > 0) + is_shared
        rest, weights, top = ends[first:], mass[first:], smallest(row)
        high = min(most[token], top)
        low = min(least[token], high)
        size = lay_cells(top, low, high, starts, priors[stratum], noise_starts, rest, weights)
        if low < high < top and at_bound[stratum] > 0:
            size = _add_at_bound(rest, weights, size, at_bound[stratum])
        if low < high:
            weigh_cells(row, noise_starts, noise, rest, weights, size)
        else:
            weights[size - 1] = 1
        total = 0.0
        for cell in range(size):
            rest[cell] += base
            total += weights[cell]
        if is_shared:
            ends[1], mass[1] = base - 1, total * shared / (1 - shared)
        if first:
            ends[0], mass[0] = base - 1 - is_shared * reach, 0.0
        size += first
        if ends[size - 1] < count_min[token]:
            ends[size], mass[size] = count_min[token], 0.0
            size += 1
        describe(ends, mass, size, level, threshold, whole[token], real[token])
    return len(known), size
