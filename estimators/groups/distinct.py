"""The distinct tokens of each group, also once it has outgrown its share of the table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Hashes, Integers
from estimators.groups.pairs import PairEntries
from estimators.groups.sharing import fair_quota
from estimators.sketch.reports.diversity import EVERY_HASH, Vocabulary, counts_of
from estimators.sketch.summaries.sample import summed

MOST_SAMPLED = 1024
"""Of one group."""


class Evicted(NamedTuple):
    """A sample of the pairs that have lost their entries, with all the counts that they lost.

    It has those of each group whose keys are at most the group's limit. A limit only falls, so a
    pair in the sample has been there since it was first evicted. No array is ever changed.
    """

    keys: Hashes = np.zeros(0, u64)
    """In order."""
    owners: Integers = np.zeros(0, np.int64)
    counts: Integers = np.zeros(0, np.int64)
    limits: Hashes = np.zeros(0, u64)
    """By group. A limit of 0 says that the group lost entries before samples were kept."""

    @property
    def nbytes(self) -> int:
        return sum(column.nbytes for column in self)

    def limits_of(self, groups: int) -> Hashes:
        """A copy, with the groups that have come since."""
        return np.append(self.limits, np.full(groups - len(self.limits), EVERY_HASH, u64))

    def added(self, more: "Evicted", groups: int, room: int) -> "Evicted":
        """Both samples as one, in which the groups share `room` fairly."""
        limits = np.minimum(self.limits_of(groups), more.limits_of(groups))
        ours, theirs = self._within(limits), more._within(limits)
        keys, owners = np.append(ours.keys, theirs.keys), np.append(ours.owners, theirs.owners)
        counts = np.append(ours.counts, theirs.counts)
        if not len(keys):
            return Evicted(limits=limits)
        order = np.argsort(keys, kind="stable")
        keys, owners = keys[order], owners[order]
        firsts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
        keys, owners, counts = keys[firsts], owners[firsts], np.add.reduceat(counts[order], firsts)
        sizes = np.bincount(owners, minlength=groups)
        quota = min(fair_quota(sizes, room), MOST_SAMPLED)
        over, by_owner = sizes > quota, np.argsort(owners.astype(np.uint16), kind="stable")
        limits[over] = keys[by_owner[(np.cumsum(sizes) - sizes)[over] + quota]] - u64(1)
        return Evicted(keys, owners, counts)._within(limits)

    def moved(self, indices: Integers, groups: int) -> "Evicted":
        """With group i as the group `indices[i]` of so many, or dropped if that is -1."""
        limits, stays = np.full(groups, EVERY_HASH, u64), indices >= 0
        limits[indices[stays]] = self.limits_of(len(indices))[stays]
        kept = stays[self.owners]
        return Evicted(self.keys[kept], indices[self.owners[kept]], self.counts[kept], limits)

    def vocabulary(self, index: int | None, held: PairEntries, total: int) -> Vocabulary:
        """Of the group that has these entries."""
        limit = EVERY_HASH if index is None or index >= len(self.limits) else self.limits[index]
        keys, table = summed(held.keys, held.tokens.weights)
        ours, reached = self.owners == index, keys <= limit
        sample = summed(
            np.append(keys[reached], self.keys[ours]), np.append(table[reached], self.counts[ours])
        )
        return Vocabulary(total, *sample, int(limit), table, lambda h: counts_of(h, keys, table))

    def _within(self, limits: Hashes) -> "Evicted":
        kept = np.flatnonzero(self.keys <= limits[self.owners])
        return Evicted(self.keys[kept], self.owners[kept], self.counts[kept], limits)


class Sampled(NamedTuple):
    """What one `Groups` knows of all its groups' distinct tokens."""

    names: list[bytes]
    hashes: Hashes
    """Of the names."""
    keys: Hashes
    owners: Integers
    """These two are of the pairs that have entries."""
    evicted: Evicted


class GroupDistinct(NamedTuple):
    """The number of one group's distinct tokens, leaving aside what it has `missed`."""

    name: bytes
    estimate: int
    sd: float
    """Infinite for a group without a sample, whose estimate is the least that it can have."""


def most_distinct(parts: Sequence[Sampled]) -> list[GroupDistinct]:
    """Of the sum of the parts, the highest first."""
    names = [name for part in parts for name in part.names]
    hashes = np.concatenate([part.hashes for part in parts])
    _, firsts, places = np.unique(hashes, return_index=True, return_inverse=True)
    own = np.split(places, np.cumsum([len(part.names) for part in parts])[:-1])
    moved = [part.evicted.moved(to, len(firsts)) for part, to in zip(parts, own, strict=True)]
    limits = np.minimum.reduce([evicted.limits for evicted in moved])
    held = np.concatenate([part.keys for part in parts])
    keys = np.concatenate([held, *(evicted.keys for evicted in moved)])
    owners = np.concatenate(
        [*(to[part.owners] for part, to in zip(parts, own, strict=True))]
        + [evicted.owners for evicted in moved]
    )
    # A pair with an entry counts for itself. A sampled one without stands for 1/θ pairs.
    keys, origins = np.unique(keys, return_index=True)
    owners, is_held = owners[origins], origins < len(held)
    shares, groups = (limits + 1.0) / 2**64, len(firsts)
    sampled = np.bincount(owners, ~is_held & (keys <= limits[owners]), groups)
    found = np.rint(np.bincount(owners, is_held, groups) + sampled / shares).astype(int)
    sds = np.where(limits > 0, np.sqrt((sampled + 1) * (1 - shares)) / shares, np.inf)
    listing = map(GroupDistinct, [names[i] for i in firsts.tolist()], found.tolist(), sds.tolist())
    return sorted(listing, key=lambda group: (-group.estimate, group.name))
