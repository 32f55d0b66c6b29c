"""The compiled loops of the summary of top tokens."""

import numpy as np
from numpy import uint64 as u64

from estimators.compiled.arrays import Bytes, Hashes, Integers, i64
from estimators.compiled.jit import inline, jit, step
from estimators.compiled.machine import PADDING, copy_padded
from estimators.compiled.narrow import Raw, get, increase, probe, put_last, slot_mask

_BLOCK = 512

PLACE_BYTES = 128
"""A token takes one place for every 128 bytes or part of them, which bounds the memory."""
ENTRY_BYTES = 12
"""Of an entry's hash and count."""


def places_of(spans: Integers) -> int:
    """The places that tokens take, from their lengths with the separator."""
    return int(np.maximum((spans + PLACE_BYTES - 2) // PLACE_BYTES, 1).sum())


@inline
def _places(span: int) -> int:
    return (span + PLACE_BYTES - 2) // PLACE_BYTES + (span == 1)


@step
def _places_above(rise: int, least: int, bounds: Integers, places: Integers) -> int:
    used = 0
    for i in range(u64(len(bounds))):
        used += places[i] * (bounds[i] - least > rise)
    return used


@step
def _widen(column: Raw, out: Integers) -> None:
    for i in range(len(out)):
        out[u64(i)] = get(column, i)


@jit
def cut(
    keys: Hashes, counts: Raw, before: Raw, spans: Raw, size: int,
    text: Bytes, places: int, least: int,
) -> tuple[int, int, int, int]:  # fmt: skip
    """Move the tokens that stay to the front. Upper bounds up to `least` count as equal.

    Returns a bound for all that leave, the size, the places and the bytes of text.
    """
    bounds, needs = np.empty(size, np.int64), np.empty(size, np.int64)
    old_before, old_spans = np.empty(size, np.int64), np.empty(size, np.int64)
    _widen(counts, bounds)
    _widen(before, old_before)
    _widen(spans, old_spans)
    for i in range(u64(size)):
        bounds[i], needs[i] = bounds[i] + old_before[i], _places(old_spans[i])
    # Find the least rise of the floor at which the tokens above the new floor fit in `places`.
    # That rise is usually small, so the search doubles from 0 before it bisects.
    low, rise = -1, i64(0)
    while _places_above(rise, least, bounds, needs) > places:
        low, rise = rise, 2 * rise + 1
    while rise - low > 1:
        middle = low + (rise - low) // 2
        if _places_above(middle, least, bounds, needs) > places:
            low = middle
        else:
            rise = middle
    # Tokens at the new floor stay while there is room, so that a flat stream has some to list.
    room, kept, used, at = places - _places_above(rise, least, bounds, needs), 0, 0, 0
    while kept < size:  # the first tokens usually all stay, where they are
        need = needs[u64(kept)] * (bounds[u64(kept)] - least <= rise)
        if (need > room) | (max(bounds[u64(kept)] - least, 0) < rise):
            break
        room, used, at = room - need, used + needs[u64(kept)], at + old_spans[u64(kept)]
        kept += 1
    start = at
    for i in range(u64(kept), u64(size)):  # each is moved, and written over unless it stays
        span, bound = old_spans[i], max(bounds[i] - least, 0)
        room -= needs[i] * (bound == rise)
        stays = (bound > rise) | ((bound == rise) & (room >= 0))
        if start - at >= PADDING:
            copy_padded(text, start, span, text, at)
        elif start > at:  # so near that a padded copy would reach text that has yet to move
            for byte in range(u64(span)):
                text[u64(at) + byte] = text[u64(start) + byte]
        keys[u64(kept)] = keys[i]
        put_last(counts, kept, bounds[i] - old_before[i])
        put_last(before, kept, old_before[i])
        put_last(spans, kept, span)
        at += span * stays
        used += needs[i] * stays
        kept += stays
        start += span
    return least + rise, kept, used, at


@inline
def _find(
    slots: Raw, keys: Hashes, hashes: Hashes, first: int, stop: int,
    entries: Integers, others: Integers,
) -> int:  # fmt: skip
    """Note each token's entry plus 1 if the first probe finds it, else 0, and list those others.

    Most tokens are found, but no predictor can tell which, so nothing here branches.
    """
    mask, count = slot_mask(slots), 0
    for i in range(first, stop):
        key = hashes[u64(i)]
        entry = get(slots, i64(key) & mask)
        entries[u64(i - first)] = entry * (keys[u64(entry - (entry != 0))] == key)
    for i in range(first, stop):
        others[u64(count)] = i
        count += entries[u64(i - first)] == 0
    return count


@jit
def add(
    slots: Raw, keys: Hashes, counts: Raw, size: int,
    before: Raw, most_before: int, spans: Raw, longest: int,
    text: Bytes, at: int, used: int, capacity: int, spare_bytes: int,
    floor: int, data: Bytes, starts: Integers, stops: Integers, hashes: Hashes, weights: Integers,
    first: int,
) -> tuple[int, int, int, int, int, bool]:  # fmt: skip
    """Count from token `first` on, until a cut is due or an array cannot take the next token.

    Returns where it stopped, the size, the places, the bytes of text, the floor, and whether a cut
    is due.
    """
    stride = u64(len(weights) > 1)
    entries, others = np.empty(_BLOCK, np.int64), np.empty(_BLOCK, np.int64)
    is_due, is_full = False, len(keys) == 0
    while first < len(hashes) and not (is_due or is_full):
        stop = min(first + _BLOCK, len(hashes))
        for other in range(_find(slots, keys, hashes, first, stop, entries, others)):
            i = others[u64(other)]
            key, weight = hashes[u64(i)], weights[u64(i) * stride]
            entry, slot = probe(slots, keys, key)
            if entry >= 0:
                increase(counts, entry, weight)
                continue
            span = stops[u64(i)] - starts[u64(i)]
            needed = _places(span)
            if needed > capacity:  # too long to hold
                floor += weight
                continue
            is_full = (size == len(keys)) | (at + span + PADDING > len(text))
            is_full |= (span > longest) | (floor > most_before)
            if is_full:
                stop = i
                break
            copy_padded(data, starts[u64(i)], span, text, at)
            keys[u64(size)] = key
            put_last(counts, size, weight)
            put_last(before, size, floor)
            put_last(spans, size, span)
            size, used, at = size + 1, used + needed, at + span
            increase(slots, slot, size)
            # The places beyond the capacity, at the mean bytes of a place, against `spare_bytes`.
            is_heavy = (used - capacity) * (at + ENTRY_BYTES * size) > spare_bytes * used
            is_due = (used > 2 * capacity) | (is_heavy & (floor > 0))
            if is_due:
                stop = i + 1
                break
        for i in range(first, stop):
            entry = entries[u64(i - first)]
            increase(counts, entry - (entry != 0), weights[u64(i) * stride] * (entry != 0))
        first = stop
    return first, size, used, at, floor, is_due


@jit
def bounds(
    slots: Raw, keys: Hashes, counts: Raw, before: Raw, floor: int, hashes: Hashes, out: Integers
) -> None:
    for i in range(len(hashes)):
        entry = probe(slots, keys, hashes[i])[0]
        out[0, i] = 0 if entry < 0 else get(counts, entry)
        out[1, i] = floor if entry < 0 else get(before, entry)
