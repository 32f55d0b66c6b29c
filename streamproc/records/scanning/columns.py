"""What a fetch's records have at each path, as columns, whatever their format."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.compiled.arrays import Bytes, Integers
from estimators.sketch.tokens import Tokens
from streamproc.records.scanning.scalars import MISSING, STRING

Mask = NDArray[np.bool_]


class NotInColumnsError(Exception):
    """The settings ask for something that only `documents` does."""


class Column(NamedTuple):
    """What each record has at one path: its kind, and its text unless that is null or an object."""

    kinds: Bytes
    texts: Tokens

    @classmethod
    def of(cls, count: int, rows: Integers, texts: Tokens, otherwise: int = MISSING) -> "Column":
        """Of `count` records, of which those at `rows` have these strings."""
        kinds, starts, stops = np.full(count, otherwise, np.uint8), *np.zeros((2, count), np.int64)
        stops += 1
        kinds[rows], starts[rows], stops[rows] = STRING, texts.starts, texts.stops
        return cls(kinds, Tokens(texts.data, starts, stops))

    def otherwise(self, other: "Column") -> "Column":
        """With the other's cell wherever this one's is missing."""
        lacks = (self.kinds == MISSING) & (other.kinds != MISSING)
        if lacks.all() or not lacks.any():
            return other if lacks.any() else self
        both = Tokens.joined([self.texts, other.texts])
        chosen = np.arange(len(lacks)) + len(lacks) * lacks
        return Column(np.where(lacks, other.kinds, self.kinds), both.take(chosen))


Columns = dict[str | None, Column]
"""By path. None stands for the whole record."""


def flat(
    paths: Iterable[str], find: Callable[[str], Column | None], needs_fallback: Mask
) -> Columns:
    """The columns of fields that are each one string, which `find` knows by their whole names.

    A path may also go on into JSON in such a string, so that marks the record in `needs_fallback`.
    """
    columns: Columns = {}
    for path in paths:
        column = find(path)
        columns[path] = column or Column.of(len(needs_fallback), np.arange(0), Tokens.of([]))
        for cuts in range(path.count(".")):
            if outer := find(path.rsplit(".", cuts + 1)[0]):
                needs_fallback |= outer.kinds != MISSING
    return columns
