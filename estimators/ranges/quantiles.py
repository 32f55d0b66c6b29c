"""Quantiles of numbers, found by descending the tree."""

import math
import sys
from collections.abc import Iterable
from fractions import Fraction
from numbers import Real

import numpy as np

from estimators.models.arguments import check_level
from estimators.ranges import numbers
from estimators.ranges.kind import Role
from estimators.ranges.tree import Tree
from estimators.sketch.products.estimates import Estimate

_SHOWN_DIGITS = 6
"""Of a number that is interpolated."""


def quantiles(tree: Tree, shares: Iterable[float], level: float) -> list[Estimate]:
    """For each share, the least number that at least that share of the counts do not exceed.

    The doubt about the count below the estimate becomes a range of ranks, whose numbers make the
    interval (Woodruff, 1952). Raises ValueError.
    """
    if not isinstance(tree.kind, numbers.Numbers):
        raise ValueError(f"quantiles need the kind 'number', not {tree.kind.name!r}")
    level, total, lowest = check_level(level), tree.total.least, tree.kind.root.low
    if not total:
        raise ValueError("nothing has been counted, so there are no quantiles")
    found: list[Estimate] = []
    for share in shares:
        if not isinstance(share, Real) or not 0 <= float(share) <= 1:
            raise ValueError(f"each quantile must be a number from 0 to 1, not {share!r}")
        rank = max(math.ceil(Fraction(str(float(share))) * total), 1) - 0.5
        first, key, last = _at_rank(tree, rank)
        over = under = 0.0
        for end in (first - 1, last):
            count = tree.between(lowest, end)
            if count.variance:
                low, high = count.posterior().interval(level)
                under, over = max(under, high - count.mean), max(over, count.mean - low)
        keys = key, _at_rank(tree, rank - under)[0], _at_rank(tree, rank + over)[2]
        found.append(Estimate(*map(_number, keys)))
    return found


def _at_rank(tree: Tree, rank: float) -> tuple[int, int, int]:
    """The keys between which the count from below passes `rank`: the first, a guess, the last."""
    found = tree.root
    while found.node.role in (Role.BRANCH, Role.BOTTOM):
        (split,) = tree.splits([found])
        if not (sums := np.cumsum(split.mean))[-1]:
            break
        rank = min(max(rank, min(0.5, sums[-1] / 2)), sums[-1] - min(0.5, sums[-1] / 2))
        child = min(int(np.searchsorted(sums, rank)), len(sums) - 1)
        found = split.child(child)
        rank -= sums[child] - found.mean
    node, mean, _ = found
    if node.low == node.high:
        return node.low, node.low, node.low
    guess = node.low + int((node.high - node.low) * min(max(rank / max(mean, 1e-9), 0), 1))
    guess = round(guess, _SHOWN_DIGITS - numbers.DIGITS)
    return node.low, min(max(guess, node.low), node.high), node.high


def _number(key: int) -> int | float:
    text = numbers.spell(key)
    if text.lstrip(b"-").isdigit():
        return int(text)
    return min(max(float(text), -sys.float_info.max), sys.float_info.max)
