"""The compiled loops of the summary of top tokens."""

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Hashes, Integers, i64
from estimators.compiled.jit import inline, jit
from estimators.compiled.machine import PADDING, copy_padded
from estimators.compiled.table import Slots, probe

_BLOCK = 512

PLACE_BYTES = 128
"""A token takes one place for every 128 bytes or part of them, which bounds the memory."""


@inline
def _places(span: int) -> int:
    """The places that a token takes, from its length with the separator."""
    return (span + PLACE_BYTES - 2) // PLACE_BYTES + (span == 1)


@inline
def _places_above(count: int, bounds: Integers, edges: Integers) -> int:
    used = 0
    for i in range(u64(len(bounds))):
        used += _places(edges[i + u64(1)] - edges[i]) * (bounds[i] > count)
    return used


@jit
def all_places(edges: Integers) -> int:
    used = 0
    for i in range(len(edges) - 1):
        used += _places(edges[i + 1] - edges[i])
    return used


@jit
def cut(
    keys: Hashes, counts: Integers, before: Integers, size: int,
    text: Bytes, edges: Integers, places: int, least: int,
) -> tuple[int, int, int]:  # fmt: skip
    """Move the tokens that stay to the front. Upper bounds up to `least` count as equal.

    Returns a bound for all that leave, the size and the places.
    """
    bounds = np.empty(size, np.int64)
    for i in range(size):
        bounds[i] = max(counts[i] + before[i] - least, 0)
    # The least rise whose betters fit. It is usually small, so the search grows from 0.
    low, rise = -1, i64(0)
    while _places_above(rise, bounds, edges) > places:
        low, rise = rise, 2 * rise + 1
    while rise - low > 1:
        middle = low + (rise - low) // 2
        if _places_above(middle, bounds, edges) > places:
            low = middle
        else:
            rise = middle
    # Ties stay while there is room, so that a flat stream still has tokens to list.
    room = places - _places_above(rise, bounds, edges)
    old, kept, used, start, at = text[: edges[size] + PADDING].copy(), 0, 0, 0, 0
    for i in range(size):  # each is moved, and written over unless it stays: that needs no branch
        span, bound = edges[u64(i + 1)] - start, bounds[u64(i)]
        room -= _places(span) * (bound == rise)
        stays = (bound > rise) | ((bound == rise) & (room >= 0))
        copy_padded(old, start, span, text, at)
        keys[u64(kept)], counts[u64(kept)] = keys[u64(i)], counts[u64(i)]
        before[u64(kept)], edges[u64(kept + 1)] = before[u64(i)], at + span
        at += span * stays
        used += _places(span) * stays
        kept += stays
        start += span
    return least + rise, kept, used


@inline
def _find(
    slots: Slots, keys: Hashes, hashes: Hashes, first: int, stop: int,
    entries: Slots, others: Integers,
) -> int:  # fmt: skip
    """Note each token's entry plus 1 if the first probe finds it, else 0, and list those others.

    Most tokens are found, but no predictor can tell which, so nothing here branches.
    """
    mask, count = u64(len(slots) - 1), 0
    for i in range(first, stop):
        key = hashes[u64(i)]
        entry = u64(slots[key & mask])
        entries[u64(i - first)] = entry * u64(keys[entry - u64(entry != 0)] == key)
    for i in range(first, stop):
        others[u64(count)] = i
        count += entries[u64(i - first)] == 0
    return count


@jit
def add(
    slots: Slots, keys: Hashes, counts: Integers, before: Integers, size: int,
    text: Bytes, edges: Integers, used: int, capacity: int, floor: int,
    data: Bytes, starts: Integers, stops: Integers, hashes: Hashes, weights: Integers, first: int,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Count from token `first` on, until a cut is due or an array is full.

    Returns where it stopped, the size, the places used, and the floor.
    """
    step = u64(len(weights) > 1)
    entries, others = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.int64)
    full = False
    while first < len(hashes) and not full:
        stop = min(first + _BLOCK, len(hashes))
        for other in range(_find(slots, keys, hashes, first, stop, entries, others)):
            i = others[other]
            key, weight = hashes[u64(i)], weights[u64(i) * step]
            slot = probe(slots, keys, key)
            if slots[slot] != 0:
                counts[slots[slot] - u64(1)] += weight
                continue
            start, at = starts[i], edges[size]
            span = stops[i] - start
            needed = _places(span)
            if needed > capacity:  # too long to hold
                floor += weight
                continue
            if at + span + PADDING > len(text):
                stop, full = i, True
                break
            copy_padded(data, start, span, text, at)
            keys[size], counts[size], edges[size + 1] = key, weight, at + span
            before[size] = floor
            size += 1
            slots[slot] = size
            used += needed
            if used > 2 * capacity or size == len(keys):
                stop, full = i + 1, True
                break
        for i in range(first, stop):
            entry = u64(entries[u64(i - first)])
            counts[entry - u64(entry != 0)] += weights[u64(i) * step] * (entry != 0)
        first = stop
    return first, size, used, floor
