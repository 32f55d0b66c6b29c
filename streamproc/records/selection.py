"""What every format makes of a fetch: the texts to tokenize, in rows, as columns."""

from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from estimators.compiled.arrays import Integers
from estimators.sketch.tokens import Tokens
from streamproc.records.notes import Note
from streamproc.records.problems import UnreadableError

NEXT_GROUP = b"\xff"
"""Stands between the names of a row that has several groups. UTF-8 never has this byte."""


class Event(msgspec.Struct, gc=False):
    """One row, before it is put into columns."""

    texts: list[bytes]
    weights: list[int]
    """One for each text."""
    group: bytes = b""
    time: bytes = b""
    """As the record spells it."""


@dataclass(frozen=True)
class Selection:
    """The rows of a fetch, in the order of their records."""

    owners: Integers
    """The index of each row's record."""
    texts: Tokens
    counts: Integers | None = None
    """How many of the texts are each row's, unless it is always one."""
    weights: Integers | None = None
    """Each text's weight, unless it is always one."""
    groups: Tokens | None = None
    times: Tokens | None = None
    """What each row has at `time_field`."""
    problems: dict[int, UnreadableError] = field(default_factory=dict)
    """By index, the records that cannot be read. They have no rows."""
    filtered: int = 0
    notes: dict[Note, int] = field(default_factory=dict)

    @classmethod
    def of(
        cls, owners: list[int], events: list[Event], group_by: str | None, time_field: str | None
    ) -> "Selection":
        return cls(
            np.array(owners, np.int64),
            Tokens.of([text for event in events for text in event.texts]),
            np.array([len(event.texts) for event in events], np.int64),
            np.array([weight for event in events for weight in event.weights], np.int64),
            Tokens.of([event.group for event in events]) if group_by else None,
            Tokens.of([event.time for event in events]) if time_field else None,
        )

    @property
    def text_owners(self) -> Integers:
        return self.owners if self.counts is None else np.repeat(self.owners, self.counts)

    def with_rows(self, other: "Selection") -> "Selection":
        """With the rows of other records of the same fetch, each in its place."""
        owners = np.concatenate([self.owners, other.owners])
        rows = np.argsort(owners, kind="stable")
        texts = np.argsort(np.concatenate([self.text_owners, other.text_owners]), kind="stable")
        counts = [_or_ones(part.counts, len(part.owners)) for part in (self, other)]
        weights = [_or_ones(part.weights, len(part.texts)) for part in (self, other)]
        return replace(
            self,
            owners=owners[rows],
            texts=_merged(self.texts, other.texts, texts),
            counts=np.concatenate(counts)[rows],
            weights=np.concatenate(weights)[texts],
            groups=_merged_if_any(self.groups, other.groups, rows),
            times=_merged_if_any(self.times, other.times, rows),
        )


def _or_ones(column: Integers | None, length: int) -> Integers:
    return np.ones(length, np.int64) if column is None else column


def _merged_if_any(a: Tokens | None, b: Tokens | None, order: Integers) -> Tokens | None:
    return None if a is None or b is None else _merged(a, b, order)


def _merged(a: Tokens, b: Tokens, order: Integers) -> Tokens:
    return Tokens.joined([a, b]).take(order)
