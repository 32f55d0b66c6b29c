"""How the groups share the table's places, and which pairs keep theirs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.compiled.arrays import Integers
from estimators.compiled.jit import inline, jit


class Room(NamedTuple):
    """The places that stay after a cut: `shared`, and `each` more for every group.

    The table fills to twice as many between cuts.
    """

    shared: int
    each: int


SHARD_ROOM = Room(16384, 64)
PANE_ROOM = Room(2048, 24)


def choose(owners: Integers, bounds: Integers, places: Integers, room: int) -> NDArray[np.bool_]:
    """Marks the pairs that stay: in each group, those of the highest bounds that fit its quota."""
    sizes = np.bincount(owners)
    quota = fair_quota(np.bincount(owners, places).astype(np.int64), room)
    stays = np.empty(len(owners), np.bool_)
    _choose(owners, bounds, places, np.cumsum(sizes) - sizes, quota, stays)
    return stays


def fair_quota(wanted: Integers, room: int) -> int:
    """The most that any group may keep, when those that want less leave the rest to the others.

    This is max-min fairness, so the largest groups are cut first.

    >>> fair_quota(np.array([5, 1000, 20, 400]), 225)
    100
    """
    ordered = np.sort(wanted)
    quotas = (room - np.cumsum(ordered) + ordered) // np.arange(len(ordered), 0, -1)
    short = quotas < ordered
    return int(quotas[short.argmax()]) if short.any() else room


@inline
def _places_above(bound: int, bounds: Integers, places: Integers) -> int:
    used = 0
    for i in range(len(bounds)):
        used += places[i] * (bounds[i] > bound)
    return used


@inline
def _least_cut(bounds: Integers, places: Integers, quota: int) -> int:
    """The least bound at which the pairs above it fit the quota. The search doubles from 0."""
    low, cut = -1, 0
    while _places_above(cut, bounds, places) > quota:
        low, cut = cut, 2 * cut + 1
    while cut - low > 1:
        middle = low + (cut - low) // 2
        if _places_above(middle, bounds, places) > quota:
            low = middle
        else:
            cut = middle
    return cut


@jit
def _choose(
    owners: Integers, bounds: Integers, places: Integers, starts: Integers, quota: int,
    stays: NDArray[np.bool_],
) -> None:  # fmt: skip
    ends, sorted_bounds, sorted_places = starts.copy(), bounds.copy(), places.copy()
    for i in range(len(owners)):
        at = ends[owners[i]]
        # A token that is longer than the quota must not take the rest of its group with it.
        sorted_bounds[at], sorted_places[at] = bounds[i], places[i] * (places[i] <= quota)
        ends[owners[i]] = at + 1
    cuts, spare = starts.copy(), starts.copy()
    for group in range(len(starts)):
        own_bounds = sorted_bounds[starts[group] : ends[group]]
        own_places = sorted_places[starts[group] : ends[group]]
        cuts[group] = _least_cut(own_bounds, own_places, quota)
        spare[group] = quota - _places_above(cuts[group], own_bounds, own_places)
    # Ties stay while there is room, so that a flat group still has tokens to list.
    for i in range(len(owners)):
        group, fits = owners[i], places[i] <= quota
        tied = fits & (bounds[i] == cuts[group])
        spare[group] -= places[i] * tied
        stays[i] = (fits & (bounds[i] > cuts[group])) | (tied & (spare[group] >= 0))
