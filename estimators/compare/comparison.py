"""What rose: a span against its baseline."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from estimators.compare.combined import Combined, FittedSum
from estimators.compare.shares import Moments, Ratios, Shares, measured_dispersion
from estimators.compare.sums import CORRELATION
from estimators.groups import FittedGroup, Group
from estimators.groups.overflow import OverflowShape
from estimators.models.arguments import Floats, Ints, check_between, check_level
from estimators.sketch.checks import whole_number
from estimators.sketch.core import Sketch
from estimators.sketch.fitted import Fitted
from estimators.sketch.products.estimates import Estimate
from estimators.sketch.tokens import Token, Tokens

Counts = Sketch | Group | Combined
Fit = Fitted | FittedGroup | FittedSum

# The chance variation is measured on so many of the heaviest tokens. Of plain counts that takes a
# crowd of them, and is capped, or a change of most tokens would pass for chance.
_HEAVIEST, _CROWD, _MOST_DISPERSION = 300, 100, 3.0
_LEAST_EVIDENCE = 0.01


class Comparison:
    """Compares each token's share of `now` with its share of `base`, which may differ in size.

    `within` says that `base` has counted `now` as well, which is then taken out of it. `weighted`
    says that counts are sums of weights, whose chance variation has to be measured. `fits` are
    the two `nggp` fits, if they are at hand. `records` are the sketches whose repeats say how
    tokens bunch within records: by default both sides. Nothing may change while this is in use.

    >>> before, after = Sketch(top=10), Sketch(top=10)
    >>> before.update(["rare", "busy", "rest"], counts=[1, 1000, 98_999])
    >>> after.update(["rare", "busy", "rest"], counts=[3, 3000, 96_997])
    >>> comparison = Comparison(after, before)
    >>> comparison.ratios(["rare", "busy"]).lower.round(1).tolist()
    [0.4, 2.8]
    >>> comparison.risers(10)
    [b'busy']
    """

    _records: Sequence[Sketch] = ()  # for one that 0.2.0 pickled

    def __init__(
        self,
        now: Counts,
        base: Counts,
        within: bool = False,
        weighted: bool = False,
        fits: tuple[Fit | None, Fit | None] = (None, None),
        records: Sequence[Counts] | None = None,
    ) -> None:
        for name, side in (("now", now), ("base", base)):
            if not isinstance(side, Counts):
                raise TypeError(f"{name} must be a Sketch or a Group, not {type(side).__name__}")
        self._now, self._base, self._given = now, base, fits
        self._within, self._weighted = within, weighted
        sides = (now, base) if records is None else records
        parts = chain(*(side.parts if isinstance(side, Combined) else [side] for side in sides))
        self._records = [part for part in parts if isinstance(part, Sketch) and not weighted]
        self.base_total = max(base.total - now.total * within, 0)

    @property
    def possible(self) -> bool:
        """Whether both sides have tokens. If not, there are no shares to compare."""
        return bool(self._now.total and self.base_total)

    def ratios(self, tokens: Iterable[Token], level: float = 0.95, above: float = 1.0) -> Ratios:
        """The ratio of each token's shares. It is finite, also for a token that is new."""
        return self._shares(Tokens.of(tokens)).ratios(check_level(level), _check_above(above))

    def risers(
        self, k: int, level: float = 0.95, above: float = 1.0, extra: Iterable[Token] = (),
        *, only_extra: bool = False,
    ) -> list[bytes]:  # fmt: skip
        """At most `k` tokens whose ratio is surely over `above`, by its falling lower bound.

        The false discovery rate is held to half of 1 - `level` (Benjamini and Hochberg, 1995). If
        nothing rose, that is also the chance that anything is listed. The tokens tried are both
        sides' candidates and `extra`, or with `only_extra` those alone.
        """
        k, level = whole_number("k", k, 1, 2**63 - 1), check_level(level)
        own = [] if only_extra else self._candidates
        tokens = Tokens.of(sorted({*chain(*own), *Tokens.of(extra).tolist()}))
        shares = self._shares(tokens)
        # A token too rare to pass, even with all its count in the span, is no test (Tarone, 1990).
        count = shares.now.mean + shares.base.mean
        chance = math.log1p(1 / (_check_above(above) * shares.exposure))
        tested = count * chance >= -math.log(_LEAST_EVIDENCE)
        # A light token is a candidate only by luck, and stands for others that were not tried. No
        # more than total / count tokens can be as heavy as it is.
        lucky = count <= self._now.top_floor + self._base.top_floor
        peers = lucky * (self._now.total + self.base_total) / np.maximum(count, 1)
        scores = shares.p_values(above) * np.maximum(np.count_nonzero(tested), peers)
        found = tokens.take(_discoveries(np.where(tested, scores, np.inf), (1 - level) / 2))
        lower = self._shares(found).ratios(level, above).lower
        order = np.argsort(-lower, kind="stable")[: min(k, np.count_nonzero(lower > above))]
        return found.take(order).tolist()

    def similarity(self, level: float = 0.95) -> Estimate:
        """The cosine of the span's counts and the baseline's."""
        now, base = self._now, self._base
        if isinstance(now, Sketch) and isinstance(base, Sketch):
            alike = OverflowShape.of(now) == OverflowShape.of(base)
            if alike and self.possible and not self._within:
                return now.similarity(base, level)
        sides = self._moments(Tokens.of(sorted({*chain(*self._candidates)})))
        totals = now.total, self.base_total
        return _cosine_of_heads(sides, totals, (now.top_floor, base.top_floor), level)

    @cached_property
    def _fits(self) -> tuple[Fit, Fit]:
        if not self.possible:
            empty = "baseline" if self._now.total else "span"
            raise ValueError(f"the {empty} has no tokens, so there are no shares to compare")
        return self._given[0] or self._now.fit(), self._given[1] or self._base.fit()

    @cached_property
    def _candidates(self) -> list[list[bytes]]:
        sides = self._now, self._base
        return [side.candidates() if side.top_floor < side.total else [] for side in sides]

    @cached_property
    def _dispersion(self) -> float:
        heaviest = {token for own in self._candidates for token in own[:_HEAVIEST]}
        now, base = (side.mean for side in self._moments(Tokens.of(sorted(heaviest))))
        # Chosen by both sides' sum, which does not favour the tokens that moved.
        chosen = np.argsort(-(now + base), kind="stable")[:_HEAVIEST]
        if not self._weighted:
            smaller = min(self._now.total, self.base_total) / (self._now.total + self.base_total)
            chosen = chosen[(now + base)[chosen] * smaller >= 5]
        if len(chosen) < (1 if self._weighted else _CROWD):
            return 1.0
        dispersion = measured_dispersion(now[chosen], base[chosen])
        doubt = 1 + 4.7 / math.sqrt(len(chosen))  # two standard errors of that median
        if self._weighted:
            return max(dispersion * doubt, 1.0)
        return min(dispersion, _MOST_DISPERSION) if dispersion > doubt else 1.0

    def _moments(self, tokens: Tokens) -> tuple[Moments, Moments]:
        now, base = (_moments(fit, tokens) for fit in self._fits)
        return now, base.less(now) if self._within else base

    def _shares(self, tokens: Tokens) -> Shares:
        now, base = self._moments(tokens)
        dispersion = np.maximum(self._dispersion, self._bunching(tokens))
        return Shares(now, base, self._now.total / self.base_total, dispersion)

    def _bunching(self, tokens: Tokens) -> Floats:
        """Each token's variance over its mean if records are independent: 1 + 2 · pairs / count."""
        found = [own for sketch in self._records if (own := sketch.repeats(tokens))]
        pairs, counts = np.sum(found, axis=0) if found else np.zeros((2, len(tokens)))
        bunching: Floats = 1 + 2 * pairs / np.maximum(counts, 1)
        return bunching


def _moments(fit: Fit, tokens: Tokens) -> Moments:
    if isinstance(fit, FittedSum):
        return fit.moments(tokens)
    summary = fit.summarize(tokens)
    if summary.mean is None or summary.sd is None:
        raise ValueError(f"{fit.estimator} has no posterior; compare the fits of nggp")
    return Moments(summary.mean, summary.sd**2)


def _cosine_of_heads(
    sides: tuple[Moments, Moments], totals: tuple[int, int], floors: tuple[int, int], level: float
) -> Estimate:
    """The cosine from the posteriors of the heavy tokens, for streams that share no counters.

    No other token was counted more often than its side's floor, which bounds what they add.
    """
    means, sds = np.array([s.mean for s in sides]), np.sqrt([s.variance for s in sides])
    norms = np.sqrt((means**2).sum(axis=1))
    if not norms.all():
        return Estimate.about(0.0, math.inf, level, 1.0)
    units = means / norms[:, None]
    cosine = float(units[0] @ units[1])
    errors = (units[::-1] - cosine * units) / norms[:, None] * sds
    variance = (errors**2).sum() + CORRELATION * np.abs(errors.sum(axis=1)).sum() ** 2
    head = Estimate.about(cosine, math.sqrt(variance), level, 1.0)
    unlisted = np.maximum(np.array(totals) - (means - sds).clip(0).sum(axis=1), 0)
    tails = (unlisted * np.array(floors) + (sds**2).sum(axis=1)) / norms**2
    lower = head.lower / math.sqrt((1 + tails).prod())
    return Estimate(head.estimate, lower, min(head.upper + math.sqrt(tails.prod()), 1.0))


def _discoveries(scores: Floats, rate: float) -> Ints:
    """The step-up rule, on p-values that are already multiplied by the number of tests."""
    order = np.argsort(scores, kind="stable")
    passing = np.flatnonzero(scores[order] <= rate * np.arange(1, len(order) + 1))
    return np.sort(order[: passing.max(initial=-1) + 1])


def _check_above(above: float) -> float:
    return check_between("above", above, 0, math.inf)
