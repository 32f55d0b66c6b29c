"""Rows of tokens as the journal stores them. A row is one record's tokens.

An entry's rows are a MessagePack array of the five `_Columns`. Each token has a weight, and each
row has its number of tokens, the start of its pane or -1 for none, and under `group_by` its groups.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Annotated

import msgspec
import numpy as np

from estimators.compiled.arrays import Integers
from estimators.sketch.tokens import Tokens
from streamproc.records.batch import Rows
from streamproc.records.notes import NO_TIME
from streamproc.records.scanning.texts import items
from streamproc.shards.parts import DamagedError

MAX_TOKENS = 2**50
"""A shard's most tokens, which leaves the sum of 8,192 shards within 64 bits."""

_GROUPED_AT_ONCE = 2**18
_SMALL_BUFFER = 2**12


class _Columns(msgspec.Struct, array_like=True, gc=False):
    """Encoded rows. `weights` and `sizes` are empty if all are 1; `times` omits final zeros."""

    tokens: list[bytes]
    weights: list[Annotated[int, msgspec.Meta(ge=1, le=MAX_TOKENS)]]
    sizes: list[Annotated[int, msgspec.Meta(ge=0, le=2**32)]]
    times: list[int]
    """The first row's time, and then each row's difference from the row before."""
    groups: list[bytes]


_DECODER = msgspec.msgpack.Decoder(_Columns)


def encode(rows: Rows, step: int | None) -> bytes:
    """Times are rounded down to `step`, and are left out without one."""
    tokens, times = rows.tokens, []
    if step:
        floored = np.where(rows.times < 0, NO_TIME, rows.times - rows.times % step)
        changes = np.diff(floored, prepend=0)
        times = changes[: 1 + changes.nonzero()[0].max(initial=0)].tolist()
    columns = _Columns(
        tokens.tolist(),
        [] if (tokens.weights == 1).all() else _weights(tokens).tolist(),
        [] if (rows.sizes == 1).all() else rows.sizes.tolist(),
        times,
        [] if rows.groups is None else rows.groups.tolist(),
    )
    return msgspec.msgpack.encode(columns)


def decode(encoded: Iterable[bytes]) -> Rows:
    """The rows of several entries, in their order. Raises DamagedError."""
    whole = _Columns([], [], [], [], [])
    try:
        for data in encoded:
            _extend(whole, _DECODER.decode(data))
        weights, sizes, times = (
            np.array(column, np.int64) for column in (whole.weights, whole.sizes, whole.times)
        )
    except (ValueError, OverflowError, msgspec.DecodeError) as error:
        raise DamagedError(f"its journal cannot be read: {error}") from None
    if len(whole.groups) not in (0, len(sizes)):
        raise DamagedError("its journal cannot be read: some rows lack their groups")
    tokens = Tokens.of(whole.tokens)
    tokens = tokens if (weights == 1).all() else tokens.weighted(weights)
    groups = Tokens.of(whole.groups) if whole.groups else None
    return Rows(tokens, sizes, np.arange(len(sizes)), times, groups)


def size_of(rows: Rows) -> int:
    """A measure of what the rows cost to store and to count.

    It is about the length of their encoding, plus 1 for each token and each extra group of its row.
    """
    texts = [rows.tokens] if rows.groups is None else [rows.tokens, rows.groups]
    size = len(rows) + sum(int((t.stops - t.starts).sum()) + len(t) for t in texts)
    if rows.groups is None:
        return size
    return size + int(np.maximum(items(rows.groups)[1] - 1, 0) @ rows.sizes)


def in_groups(rows: Rows) -> Iterator[tuple[Tokens, Tokens, Integers]]:
    """Tokens, groups and sizes for `Groups.update`, with each row once for each of its groups.

    They come in runs of a bounded size, since a record may name many groups.
    """
    assert rows.groups is not None
    names, counts = items(rows.groups)
    if (counts == 1).all():
        yield rows.tokens, names, rows.sizes
        return
    firsts, sizes = (np.repeat(x, counts) for x in (np.cumsum(rows.sizes) - rows.sizes, rows.sizes))
    edges = np.append(0, np.cumsum(sizes))
    cuts = np.flatnonzero(np.diff(edges[:-1] // _GROUPED_AT_ONCE, prepend=-1))
    for a, b in pairwise([*cuts.tolist(), len(sizes)]):
        chosen = np.repeat(firsts[a:b] - edges[a:b], sizes[a:b]) + np.arange(edges[a], edges[b])
        yield rows.tokens.take(chosen), names.take(slice(a, b)), sizes[a:b]


def join(runs: Sequence[Rows]) -> Rows:
    """A copy of the rows end to end, which keeps no fetch's buffer alive."""
    runs = [rows for rows in runs if len(rows)]
    if not runs:
        return decode([])
    sizes = np.concatenate([rows.sizes for rows in runs])
    times = np.concatenate([rows.times for rows in runs])
    groups = [rows.groups for rows in runs if rows.groups is not None]
    tokens = _joined([rows.tokens for rows in runs])
    return Rows(tokens, sizes, np.arange(len(sizes)), times, _joined(groups) if groups else None)


def with_times(rows: Rows, admitted: range) -> tuple[Rows, int, int]:
    """The rows with NO_TIME for each time outside `admitted`, and how many lay below and above."""
    times = rows.times
    if not len(times) or (admitted.start <= times.min() and times.max() < admitted.stop):
        return rows, 0, 0
    before, after = (times != NO_TIME) & (times < admitted.start), times >= admitted.stop
    kept = replace(rows, times=np.where(before | after, NO_TIME, times))
    return kept, int(before.sum()), int(after.sum())


def _extend(whole: _Columns, more: _Columns) -> None:
    tokens = len(more.tokens)
    rows = len(more.sizes) or tokens
    fits = len(more.weights) in (0, tokens) and len(more.groups) in (0, rows)
    if not fits or len(more.times) > rows or (more.sizes and sum(more.sizes) != tokens):
        raise ValueError("its columns differ in length")
    times = list(accumulate(more.times)) or [NO_TIME][:rows]
    whole.tokens += more.tokens
    whole.weights += more.weights or [1] * tokens
    whole.sizes += more.sizes or [1] * tokens
    whole.times += times + times[-1:] * (rows - len(times))
    whole.groups += more.groups


def _weights(tokens: Tokens) -> Integers:
    return tokens.weights if len(tokens.weights) != 1 else np.repeat(tokens.weights, len(tokens))


def _joined(runs: Sequence[Tokens]) -> Tokens:
    # Joining several runs copies their buffers, so only a large buffer is worth compacting first.
    small = _SMALL_BUFFER if len(runs) > 1 else 0
    tokens = Tokens.joined([run.compacted() if len(run.data) > small else run for run in runs])
    if all((run.weights == 1).all() for run in runs):
        return tokens
    return tokens.weighted(np.concatenate([_weights(run) for run in runs]))
