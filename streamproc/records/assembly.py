"""From the selected texts to a batch: tokens, weights, times, and the records that are refused."""

import secrets
from dataclasses import replace

import numpy as np
from numpy import uint64 as u64
from numpy.typing import NDArray

from estimators.compiled.arrays import Hashes, Integers
from estimators.compiled.jit import jit
from estimators.sketch.tokens import Tokens
from streamproc.records import normalizing, times
from streamproc.records.batch import Batch, Rejected, Rows
from streamproc.records.limits import (
    MAX_GROUPED_TOKENS,
    MAX_GROUPS_OF_RECORD,
    RESERVED_TOKENS,
    SMALL_TOTAL,
)
from streamproc.records.notes import Note
from streamproc.records.problems import UnreadableError
from streamproc.records.scanning.texts import items
from streamproc.records.selection import Selection
from streamproc.records.tokenizing.tokenizer import Tokenizer
from streamproc.settings import SketchSettings

_SALT = u64(secrets.randbits(64) | 1)  # only places tokens in a table, so no record can crowd it


def assemble(
    selection: Selection,
    timestamps: Integers,
    tokenizer: Tokenizer,
    settings: SketchSettings,
    room: int,
) -> Batch:
    """`timestamps` has one for each record of the fetch."""
    if settings.normalize:
        selection = replace(
            selection, texts=normalizing.all_normalized(selection.texts, settings.normalize)
        )
    tokens, sizes, problems = _tokenized(selection, tokenizer)
    if settings.once_per_record:
        tokens, sizes = _distinct(tokens, sizes, settings.seed)
    owners = selection.owners
    is_one_each = selection.counts is None and len(owners) == len(timestamps)
    stamps = timestamps if is_one_each else timestamps[owners]
    rows, spelled = Rows(tokens, sizes, owners, stamps, selection.groups), selection.times
    if rows.groups is not None and len(tokens) * MAX_GROUPS_OF_RECORD > MAX_GROUPED_TOKENS:
        problems = _in_too_many_groups(rows) | problems
    if len(tokens) * int(tokens.weights.max(initial=0)) > _largest_total(room):
        problems |= _past_room(rows, set(problems), room)
    if problems:
        keep = ~np.isin(owners, list(problems))
        rows, spelled = rows.take(keep), None if spelled is None else spelled.take(keep)

    notes = {**selection.notes, **normalizing.wanted(selection.texts, settings)}
    dated, untimed = (
        times.from_timestamps(rows.times)
        if spelled is None
        else times.from_texts(spelled, settings.time_zone, rows.times)
    )
    if settings.time_field or settings.windows or settings.history:
        notes |= untimed
    if rows.groups is not None:
        notes[Note.NO_GROUP] = int(np.count_nonzero(rows.groups.stops - rows.groups.starts == 1))

    problems |= selection.problems
    rejected = [Rejected(i, p.kind, str(p)) for i, p in sorted(problems.items())]
    counted = (
        len(rows)
        if selection.counts is None
        else np.count_nonzero(np.diff(rows.owners, prepend=-1))
    )
    skipped = len(timestamps) - int(counted) - len(rejected) - selection.filtered
    notes = {note: count for note, count in notes.items() if count}
    rows = replace(rows, times=dated)
    return Batch(rejected, skipped, rows.tokens.total, rows, selection.filtered, notes)


def _tokenized(
    selection: Selection, tokenizer: Tokenizer
) -> tuple[Tokens, Integers, dict[int, UnreadableError]]:
    """The weighted tokens, how many each row has, and the records that the tokenizer refuses."""
    tokens, found, unreadable = tokenizer.cut(selection.texts)
    problems = {}
    if unreadable:
        owners = selection.text_owners
        problems = {int(owners[i]): unreadable[i] for i in sorted(unreadable, reverse=True)}
    weights = selection.weights
    if weights is not None and (weights != 1).any():
        tokens, found = tokens.weighted(np.repeat(weights, found)), found * (weights > 0)
    return tokens, found if selection.counts is None else _sums(found, selection.counts), problems


def _sums(values: Integers, counts: Integers) -> Integers:
    """The sum of each run of so many values."""
    running = np.concatenate([[0], np.cumsum(values)])
    return np.diff(running[np.cumsum(counts)], prepend=0)


def _distinct(tokens: Tokens, sizes: Integers, seed: int) -> tuple[Tokens, Integers]:
    """The first of each token in each row. Tokens of one hash are one to the sketch too."""
    if (largest := int(sizes.max(initial=0))) < 2:
        return tokens, sizes
    bits, keep = largest.bit_length() + 1, np.empty(len(tokens), np.bool_)
    sizes = sizes.copy()
    _mark_firsts(tokens.hashes(seed), sizes, np.full(2**bits, -1), u64(64 - bits), _SALT, keep)
    return tokens.take(keep), sizes


@jit
def _mark_firsts(
    hashes: Hashes,
    sizes: Integers,
    table: Integers,
    shift: np.uint64,
    salt: np.uint64,
    keep: NDArray[np.bool_],
) -> None:
    """The table holds tokens' indices, so those of earlier rows read as free with no clearing."""
    first = 0
    for row in range(len(sizes)):
        stop = first + sizes[row]
        for i in range(first, stop):
            slot = hashes[i] * salt >> shift
            while table[slot] >= first and hashes[table[slot]] != hashes[i]:
                slot = (slot + u64(1)) & u64(len(table) - 1)
            keep[i] = table[slot] < first
            if keep[i]:
                table[slot] = i
            else:
                sizes[row] -= 1
        first = stop


def _in_too_many_groups(rows: Rows) -> dict[int, UnreadableError]:
    assert rows.groups is not None
    further = np.maximum(items(rows.groups)[1] - 1, 0) * rows.sizes
    counted = np.bincount(rows.owners, np.where(further, further + rows.sizes, 0))
    return {
        owner: UnreadableError(
            "TooManyGroups",
            f"the record's tokens, once for each of its groups, come to {counted[owner]:,.0f}, "
            f"over the limit of {MAX_GROUPED_TOKENS:,}; split the record, or name fewer groups",
        )
        for owner in np.flatnonzero(counted > MAX_GROUPED_TOKENS).tolist()
    }


def _largest_total(room: int) -> int:
    """The most tokens that one record may add to a shard which has that much room left."""
    return max(room - RESERVED_TOKENS, min(room, SMALL_TOTAL), 0)


def _past_room(rows: Rows, refused: set[int], room: int) -> dict[int, UnreadableError]:
    """The records that do not fit, taken in their order."""
    weights = np.broadcast_to(rows.tokens.weights, len(rows.tokens))
    # In halves, since a record's total may pass 64 bits.
    high, low = (_sums(half, rows.sizes).tolist() for half in (weights >> 25, weights % 2**25))
    totals: dict[int, int] = {}
    for owner, upper, lower in zip(rows.owners.tolist(), high, low, strict=True):
        if owner not in refused:
            totals[owner] = totals.get(owner, 0) + (upper << 25) + lower
    problems = {}
    for owner, total in totals.items():
        if total <= _largest_total(room):
            room -= total
        else:
            problems[owner] = UnreadableError(
                "CountOverflow",
                f"the record weighs {total:,}, and its partition's shard has room for "
                f"{_largest_total(room):,} in one record, as a shard holds 2^50 in all; mend the "
                "weights if they are wrong, or count in larger units (count_scale) in a new sketch",
            )
    return problems
