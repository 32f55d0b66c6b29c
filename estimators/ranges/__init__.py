"""Ranges, prefixes and quantiles of addresses, paths and numbers."""

from estimators.ranges.core import KINDS, RangeSketch, load_sketch
from estimators.ranges.groups import RangeGroup, RangeGroups, groups_like, load_groups, tree_of

__all__ = [
    "KINDS",
    "RangeGroup",
    "RangeGroups",
    "RangeSketch",
    "groups_like",
    "load_groups",
    "load_sketch",
    "tree_of",
]
