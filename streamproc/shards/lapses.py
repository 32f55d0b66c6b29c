"""Stretches of time whose panes lack records, so that answers for those times can say so."""

from collections.abc import Iterable
from enum import StrEnum
from itertools import groupby, pairwise

import msgspec
import numpy as np

from estimators.compiled.arrays import Integers
from streamproc.records.batch import Rows
from streamproc.records.notes import NO_TIME
from streamproc.shards.panes import MINUTE


class Cause(StrEnum):
    """Why records are in no pane. Checkpoints store the values."""

    UNREAD = "unread"
    """They lay before the offset at which the shard began."""
    LOST = "lost"
    """Retention removed them before they were read."""
    LATE = "late"
    FUTURE = "future"
    UNDATED = "undated"
    """Their time is missing or unreadable."""


class Lapse(msgspec.Struct, frozen=True, array_like=True, omit_defaults=True, order=True):
    """Records that no pane has, from `start` up to `end` in Unix ms.

    For records that were never read, these are the times of their neighbours in the partition.
    For the others, whose own times are of no use, they are the times of their arrival.
    """

    cause: Cause
    start: int
    end: int
    records: int = 0
    tokens: int = 0
    """This and `records` are 0 for records that were never read, whose number is not known."""
    is_open: bool = False
    """Whether `end` is only the moment of noticing, as no later record has been read yet."""

    @property
    def is_gap(self) -> bool:
        """Whether its records were never read, and so are missing from the all-time counts too."""
        return self.cause in (Cause.UNREAD, Cause.LOST)

    def share_in(self, start: int, end: int) -> float:
        """How much of the lapse lies within a span."""
        overlap = min(end, self.end) - max(start, self.start)
        return max(overlap, 0) / max(self.end - self.start, 1)


def of_unpaned(rows: Rows, admitted: range, timestamps: Integers, now: int) -> list[Lapse]:
    """The lapses of the rows whose times are not `admitted`. `timestamps` are the records'."""
    times, lapses = rows.times, []
    weights = np.broadcast_to(rows.tokens.weights, len(rows.tokens))
    for cause, marked in (
        (Cause.LATE, (times != NO_TIME) & (times < admitted.start)),
        (Cause.FUTURE, times >= admitted.stop),
        (Cause.UNDATED, times == NO_TIME),
    ):
        if marked.any():
            stamps = timestamps[rows.owners[marked]]
            arrived = np.where((admitted.start <= stamps) & (stamps < now), stamps, now - 1)
            tokens = int(weights[np.repeat(marked, rows.sizes)].sum())
            span = int(arrived.min()), int(arrived.max()) + 1
            lapses.append(Lapse(cause, *span, len(stamps), tokens))
    return lapses


def closed(lapse: Lapse, time: int) -> Lapse:
    """An open lapse ends at the `time` of the first record that is read after it."""
    if not lapse.is_open:
        return lapse
    end = min(lapse.end, time)
    return Lapse(lapse.cause, min(lapse.start, end - 1), end)


def condensed(lapses: Iterable[Lapse], now: int, most: int) -> tuple[Lapse, ...]:
    """The lapses, with neighbours joined until at most `most` of each cause are left.

    Joining blurs the times, so old lapses are joined first, which fewer questions touch.
    """
    kept: list[Lapse] = []
    for _, alike in groupby(sorted(lapses), key=lambda lapse: lapse.cause):
        own: list[Lapse] = []
        for lapse in alike:
            own.append(lapse)
            if len(own) > most:
                joined = [_joined(a, b) for a, b in pairwise(own)]
                blur = [(j.end - j.start) / (abs(now - j.end) + MINUTE) for j in joined]
                at = blur.index(min(blur))
                own[at : at + 2] = [joined[at]]
        kept += own
    return tuple(kept)


def _joined(a: Lapse, b: Lapse) -> Lapse:
    last = max(a, b, key=lambda lapse: lapse.end)
    return Lapse(
        a.cause, a.start, last.end, a.records + b.records, a.tokens + b.tokens, last.is_open
    )
