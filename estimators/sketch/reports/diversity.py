"""Distinct tokens, novelty and entropy: sums of some g(count) over the vocabulary.

The table gives g of its entries. The exact sample shows by how much that is off for a random share
θ of the tokens, and the difference is scaled up by 1/θ. This is the difference estimator of survey
sampling (Särndal, Swensson and Wretman, 1992). The counts that the table lacks have a known sum,
so a regression on them takes out much of the sample's luck.
"""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from estimators.compiled.arrays import Hashes, Integers
from estimators.models.arguments import Floats, check_level
from estimators.sketch.checks import exact_sum
from estimators.sketch.hashing import rows_of
from estimators.sketch.plain import Plain
from estimators.sketch.products.estimates import Estimate
from estimators.sketch.snapshot import SketchSnapshot
from estimators.sketch.summaries.sample import Sample, summed

EVERY_HASH = 2**64 - 1

# Tokens that share an entry leave these errors, which a sample is too small to show.
_COUNT_DOUBT, _ENTROPY_DOUBT = 0.0005, 0.005
_FEW_COUNTERS = 16
_CAUTION = 1.2
"""Multiplies a variance that is itself estimated from the sample's residuals."""


class NoSampleError(ValueError):
    """The counts have outgrown their table, and have no sample to make up for that."""


class Diversity(NamedTuple):
    """How varied a stream is."""

    distinct: Estimate
    """The number of distinct tokens."""
    novelty: Estimate
    """The share of the tokens that came only once. If the mix is steady, that is the chance that
    the next token is new (Good, 1953)."""
    entropy: Estimate
    """In bits."""


class Vocabulary(NamedTuple):
    """What a sketch or a group knows of the counts of its distinct tokens."""

    total: int
    hashes: Hashes
    counts: Integers
    limit: int
    """`hashes`, in order, are all the tokens whose hash is at most this. 0 means no sample."""
    table: Integers
    """The counts of the table's entries."""
    look_up: Callable[[Hashes], Integers]
    """Gives the count of each token's entry, or 0."""
    collisions: float | None = None
    """The tokens expected to share an entry. None unless the table has every token."""
    missed: int = 0
    """The most tokens that `total` can lack."""
    squares: float | None = None
    """The sum of the squares of the counts that the table lacks, as the counters estimate it."""
    strangers: float = 0.0
    """The chance that a token without an entry is counted into another's."""
    counters: Integers | None = None
    """A count-min sketch of the whole stream."""

    @classmethod
    def of(cls, sketch: SketchSnapshot, sample: Sample, total: int) -> "Vocabulary":
        store, top = sketch.store, sketch.top
        (hashes, counts), (tokens, held, _) = sample.entries(), top.entries()
        if exact_sum(counts) == total:
            limit = EVERY_HASH
        elif not top.floor:
            order = np.argsort(held)
            hashes, counts, limit = held[order], tokens.weights[order], EVERY_HASH
        else:  # the largest hash is the sample's edge, and is itself no random draw
            hashes, counts, limit = hashes[:-1], counts[:-1], int(hashes.max(initial=1)) - 1
            limit *= bool(len(hashes))
        sampled = total, hashes, counts, limit
        if isinstance(store, Plain):
            found = cls(*sampled, tokens.weights, lambda h: top.bounds(h)[0])
            return found._replace(squares=_squares(sketch.remainder), counters=store.counters)
        (_, table, _, tag_bits), remainder = store.entries(), store.remainder()
        strangers = float((0.5**tag_bits).sum()) / store.buckets
        return cls(*sampled, table, lambda h: store.find(h).known)._replace(
            collisions=None if remainder.any() else len(table) * strangers / 2,
            squares=_squares(remainder),
            strangers=strangers,
        )

    @classmethod
    def joined(cls, parts: Sequence["Vocabulary"]) -> "Vocabulary":
        """Of several streams under one seed. Their tables differ, so only the largest serves."""
        largest, missed = max(parts, key=lambda part: part.total), sum(p.missed for p in parts)
        if (total := sum(part.total for part in parts)) == largest.total:
            return largest._replace(missed=missed)
        limit = min(part.limit for part in parts)
        hashes, counts = (np.concatenate(side) for side in zip(*(p[1:3] for p in parts)))  # noqa: B905
        hashes, counts = summed(hashes[hashes <= limit], counts[hashes <= limit])
        return cls(total, hashes, counts, limit, largest.table, largest.look_up, None, missed)

    @property
    def share(self) -> float:
        """θ, the share of all possible hashes that the sample covers."""
        return (self.limit + 1) / 2**64

    def diversity(self, level: float = 0.95) -> Diversity:
        """Raises NoSampleError."""
        total, z = self.total, _reach(level)
        if not total:
            return Diversity(Estimate(0, 0, self.missed), Estimate(1, 1, 1), Estimate(0, 0, 0))
        distinct = self._tokens(lambda counts: counts > 0)
        singles = _interval(*self._tokens(lambda counts: counts == 1), z, 0, total)
        bits, variance = self._information()
        entropy = math.log2(total) - bits / total
        least = max(len(self.hashes), 1)
        return Diversity(
            _whole(_interval(*distinct, z, least, total), self.missed),
            Estimate(*(count / total for count in singles)),
            _interval(entropy, variance / total**2, z, 0, math.log2(total)),
        )

    def new(self, base: "Vocabulary", *, within: bool = False, level: float = 0.95) -> Estimate:
        """The distinct tokens that `base` lacks. `within` says that it has counted ours too.

        The baseline's sample may reach fewer of our tokens than ours does. Its table then stands
        in for it, and the sample corrects the table. Raises NoSampleError.
        """
        if base.total == self.total * within:
            return self.diversity(level).distinct
        if not self.limit or not (base.limit or base.collisions is not None):
            raise _no_sample()
        ours, share = self.counts * within, self.share
        unlisted = base.look_up(self.hashes) <= ours
        lacks = counts_of(self.hashes, base.hashes, base.counts) <= ours
        reached = self.hashes <= base.limit
        if reached.all() or base.collisions is not None:
            new, variance = _scaled(np.where(reached, lacks, unlisted), share)
            if not reached.all():  # a new token may match an old one's tag
                variance += 2 * (base.collisions or 0) * new / max(len(base.table), 1)
            variance += 2 * (1 - share) / share**2
        else:
            joint = min(share, base.share)
            listed = _scaled(unlisted, share)
            wrong = _scaled(lacks[reached].astype(int) - unlisted[reached], joint)
            corrected = listed[0] + wrong[0], listed[1] + wrong[1]
            new, variance = min(corrected, _scaled(lacks[reached], joint), key=lambda e: e[1])
            variance += 2 * (1 - joint) / joint**2
        least, most = int((lacks & reached).sum()), self.diversity(level).distinct.upper
        found = _whole(_interval(new, variance, _reach(level), least, most), self.missed)
        return found._replace(lower=max(found.lower - base.missed, 0))

    def _tokens(self, has: Callable[[Integers], np.ndarray]) -> tuple[float, float]:
        """How many tokens have a count that `has` marks, and the variance of that."""
        if self.limit == EVERY_HASH:
            return float(has(self.counts).sum()), 0.0
        listed = float(has(self.table).sum())
        if self.collisions is not None:
            return listed, 2 * self.collisions + self.collisions**2
        known, share = self._known(), self.share
        gains, sizes = has(self.counts).astype(int) - has(known), (self.counts - known) * 1.0
        more, variance = _scaled(gains, share)
        if self.squares and sizes.any():
            # A heavy token that the sample has missed shows in `squares`, and flattens the slope.
            product = float(gains @ sizes)
            slope = product / max(float(sizes @ sizes), self.squares * share)
            lacking = self.total - exact_sum(self.table)
            hidden = slope * lacking * self.strangers
            more += slope * (lacking - float(sizes.sum()) / share) + hidden
            variance = _CAUTION * (variance - (1 - share) / share**2 * slope * product) + hidden**2
        return listed + more, variance + (_COUNT_DOUBT * (listed + more)) ** 2 + share**-2

    def _information(self) -> tuple[float, float]:
        """Σ c·log₂c and its variance. The tokens that the table lacks scale the sample up."""
        if self.limit == EVERY_HASH:
            return float(_c_log_c(self.counts).sum()), 0.0
        listed, doubt = float(_c_log_c(self.table).sum()), (_ENTROPY_DOUBT * self.total) ** 2
        if self.collisions is not None:
            return listed, doubt * min(self.collisions, 1)
        known, lacking = self._known(), self.total - exact_sum(self.table)
        gains, sizes = _c_log_c(self.counts) - _c_log_c(known), (self.counts - known) * 1.0
        if not sizes.any():  # each lacking token adds from 0 to about log₂ of their number
            half = lacking * math.log2(lacking + 1) / 2
            return listed + half, doubt + half**2 / 3
        ratio, scale = gains.sum() / sizes.sum(), lacking / sizes.sum()
        residuals = float(((gains - ratio * sizes) ** 2).sum())
        variance = _CAUTION * (1 - self.share) * scale**2 * residuals
        variance += (
            2 * self.strangers * (lacking + len(self.table))
        ) ** 2  # two ones, read as a two
        if self.squares and lacking:
            # The counters may show heavier tokens than the sample does, which add more bits each.
            unseen = math.log2(max(self.squares * sizes.sum() / lacking / (sizes @ sizes), 1))
            ratio, variance = ratio + unseen / 4, variance + (lacking * unseen / 4) ** 2
        found = [(listed + ratio * lacking, doubt + variance), *self._by_counters(doubt)]
        return min(found, key=lambda estimate: estimate[1])

    def _by_counters(self, doubt: float) -> list[tuple[float, float]]:
        """Σ c·log₂c from a row's Σ C·log₂C, less what the sample says that sharing adds."""
        if self.counters is None:
            return []
        cells = np.maximum(rows_of(self.counters, self.hashes), self.counts[:, None])
        added = self.counts[:, None] * np.log2(cells / np.maximum(self.counts, 1)[:, None])
        by_row = _c_log_c(self.counters).sum(axis=1) - added.sum(axis=0) / self.share
        variance = (1 - self.share) / self.share**2 * float((added.mean(axis=1) ** 2).sum())
        return [(float(by_row.mean()), doubt + _CAUTION * variance + float(by_row.var()))]

    def _known(self) -> Integers:
        """The sampled tokens' entries. One that is far above the count is another token's."""
        if not self.limit:
            raise _no_sample()
        known, counts = self.look_up(self.hashes), self.counts
        return np.where(known <= counts, known, counts * (known < 1.25 * counts))


def counts_of(wanted: Hashes, ordered: Hashes, counts: Integers) -> Integers:
    """The count of each wanted hash among the ordered ones, or 0."""
    if not len(ordered):
        return np.zeros(len(wanted), np.int64)
    places = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    found: Integers = counts[places] * (ordered[places] == wanted)
    return found


def _squares(counters: Integers) -> float | None:
    """The sum of the squares of the counts in some counters (Alon, Matias and Szegedy, 1996)."""
    if (width := counters.shape[1]) < _FEW_COUNTERS:
        return None
    return float(width * counters.var(axis=1, ddof=1).mean())


def _scaled(values: np.ndarray, share: float) -> tuple[float, float]:
    """The sum over all tokens, and its variance, from a random share of them."""
    return float(values.sum()) / share, (1 - share) / share**2 * np.count_nonzero(values)


def _c_log_c(counts: Integers) -> Floats:
    return counts.astype(np.float64) * np.log2(np.maximum(counts, 1.0))


def _reach(level: float) -> float:
    return -NormalDist().inv_cdf((1 - check_level(level)) / 2)


def _interval(centre: float, variance: float, z: float, least: float, most: float) -> Estimate:
    centre, reach = min(max(centre, least), most), z * math.sqrt(variance)
    return Estimate(*map(float, (centre, max(centre - reach, least), min(centre + reach, most))))


def _whole(found: Estimate, missed: int) -> Estimate:
    return Estimate(round(found.estimate), round(found.lower), round(found.upper) + missed)


def _no_sample() -> NoSampleError:
    return NoSampleError(
        "there are more distinct tokens than the table holds, and some were counted without a "
        "sample, as under audit=0"
    )
