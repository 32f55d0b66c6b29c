"""What either kind of sketch knows of tokens: a known part, and counters for the remainder."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from estimators.compiled.arrays import Hashes, Integers
from estimators.compiled.jit import jit
from estimators.compiled.narrow import lookup_of
from estimators.models.arguments import LARGEST
from estimators.models.fitting import checked_params, fit
from estimators.models.histogram import histogram, in_order
from estimators.models.model import Model
from estimators.models.nggp.known import KnownPart
from estimators.models.nggp.missed import HeldTokens
from estimators.models.nggp.process import Process, fit_process
from estimators.models.remainder import Evidence, Remainder, Shifted, Whole
from estimators.sketch.hashing import add_to_counters, column_of, columns_of, rows_of
from estimators.sketch.packed.store import Packed
from estimators.sketch.plain import Plain
from estimators.sketch.products.split import Split
from estimators.sketch.summaries.top import Top

Params = Mapping[str, float | None]

_KEYS_AT_ONCE = 2**14
_NO_TABLE = np.zeros((5, 0), np.int64)


class SketchSnapshot(ABC):
    """A sketch at one moment, as estimators see it. It never changes."""

    def __init__(self, store: Plain | Packed, top: Top, seed: int) -> None:
        self.store, self.top, self.seed = store, top, seed

    @property
    @abstractmethod
    def remainder(self) -> Integers:
        """The counters of all that is not known token by token."""

    @abstractmethod
    def evidence(self, hashes: Hashes) -> Evidence: ...

    @abstractmethod
    def fit(self, estimator: str, population: str, params: Params) -> Remainder:
        """The estimator, with the parameters of the whole stream."""


class PlainSnapshot(SketchSnapshot):
    """Counters, less the counts that the summary of top tokens has seen."""

    def __init__(self, store: Plain, top: Top, seed: int) -> None:
        super().__init__(store, top, seed)
        self._counters = store.counters

    @cached_property
    def remainder(self) -> Integers:
        return _without_top(self._counters, self.top)

    def evidence(self, hashes: Hashes) -> Evidence:
        remainder = self.remainder if self.top.capacity else self._counters
        return _evidence(self.top.bounds(hashes), hashes, _NO_TABLE, 0, self._counters, remainder)

    def fit(self, estimator: str, population: str, params: Params) -> Remainder:
        held = self.top.entries().hashes
        if estimator != "nggp" or not len(held):
            return Whole(fit(self._counters, estimator, population=population, **params))
        given = checked_params(estimator, population, params)
        process = _given_whole(given) or fit_process(
            histogram(in_order(self._counters)), self._counters.shape[1], **given
        )
        found = self.evidence(held)
        tokens = HeldTokens(found.known, found.most, found.rows.__getitem__)
        return KnownPart(self.remainder, tokens, population, process)


class PackedSnapshot(SketchSnapshot):
    """A table and its remainder, less what the summary of top tokens has seen there.

    When the vocabulary drifts, the summary admits a new token long before the crowded table does.
    It then knows the token's count better than the table, and takes the table's place.
    """

    def __init__(self, store: Packed, top: Top, seed: int) -> None:
        super().__init__(store, top, seed)
        self._store = store

    @cached_property
    def _counters(self) -> Integers:
        """What the table has no room for."""
        return self._store.remainder()

    @cached_property
    def remainder(self) -> Integers:
        tokens, hashes, _ = self.top.entries()
        found = self._store.find(hashes)
        return _without(self._counters, found.keys, np.maximum(tokens.weights - found.related, 0))

    def evidence(self, hashes: Hashes) -> Evidence:
        store, bounds = self._store, self.top.bounds(hashes)
        return _evidence(
            bounds, *store.look_up(hashes), store.buckets, self._counters, self.remainder
        )

    def fit(self, estimator: str, population: str, params: Params) -> Remainder:
        given = checked_params(estimator, population, params)
        if estimator != "nggp":
            whole: Model = fit(self._store.counters, estimator, population=population, **given)
            return Shifted(fit(self.remainder, estimator, population=population, **whole.params))
        keys, counts, is_whole = self._store.entries()[:3]
        counts, is_part = counts.copy(), is_whole == 0
        del is_whole  # frees the block that the entries' columns share
        process = _given_whole(given) or fit_process(
            histogram(in_order(self._counters)),
            self._store.width,
            histogram(in_order(counts)) if len(counts) else None,
            **given,
        )
        keys, counts = keys[is_part], counts[is_part]
        return KnownPart(self.remainder, self._held(keys, counts), population, process)

    def _held(self, keys: Hashes, counts: Integers) -> HeldTokens:
        """These entries of the table, less those that the summary lists, and then the summary's."""
        hashes = self.top.entries().hashes
        listed, listed_keys = self.evidence(hashes), self._store.find(hashes).keys
        is_unlisted = lookup_of(listed_keys, np.ones(len(hashes), np.int64))(keys) == 0
        keys, counts = keys[is_unlisted], counts[is_unlisted]
        runs = np.split(keys, range(_KEYS_AT_ONCE, len(keys), _KEYS_AT_ONCE))
        most = [rows_of(self.remainder, run).min(axis=1) for run in runs]

        def rows_at(chosen: Integers) -> Integers:
            rows, own = np.empty((len(chosen), len(self.remainder)), np.int64), chosen < len(keys)
            rows[own] = rows_of(self.remainder, keys[chosen[own]])
            rows[~own] = listed.rows[chosen[~own] - len(keys)]
            return rows

        return HeldTokens(
            np.append(counts, listed.known), np.concatenate([*most, listed.most]), rows_at
        )


def _evidence(
    bounds: Integers, keys: Hashes, found: Integers, buckets: int, counters: Integers,
    remainder: Integers,
) -> Evidence:  # fmt: skip
    """`bounds` are the top summary's, and `found` has the rows of a table's `Found`.

    One loop does it all, since numpy would take longer to start on a single token than to finish.
    """
    numbers, rows = (
        np.zeros((5, len(keys)), np.int64),
        np.empty((2, len(keys), len(counters)), np.int64),
    )
    _gather(bounds, keys, found, buckets, counters, remainder, numbers, rows)
    own = rows[0]
    whole_rows = own if buckets else rows[1]
    return Evidence(numbers[0], numbers[1], numbers[2], own, numbers[3], numbers[4], whole_rows)


@jit
def _gather(
    bounds: Integers, keys: Hashes, found: Integers, buckets: int, counters: Integers,
    remainder: Integers, numbers: Integers, rows: Integers,
) -> None:  # fmt: skip
    for i in range(len(keys)):
        count_min = rest = LARGEST
        for row in range(len(counters)):
            column = column_of(keys[i], row, counters.shape[1])
            rows[0, i, row], rows[1, i, row] = remainder[row, column], counters[row, column]
            rest, count_min = min(rest, rows[0, i, row]), min(count_min, rows[1, i, row])
        if buckets:
            entry, overflowed = found[0, i], found[4, i]
            count_min = found[3, i] + overflowed * count_min
            rest *= overflowed * (1 - found[1, i])
        else:
            entry, rest = 0, LARGEST
        # The summary knows tokens by their whole hashes, so its bounds overrule the table's.
        at_least = min(bounds[0, i], count_min)
        at_most = at_least + min(bounds[1, i], count_min - at_least)
        known = min(max(entry, at_least), at_most)
        numbers[0, i], numbers[2, i], numbers[3, i] = known, min(rest, at_most - known), count_min
        if known > at_least:
            numbers[4, i] = buckets << found[2, i]


def split_plain(*sides: tuple[Integers, Top]) -> tuple[Split, Split]:
    """Two sketches' counters and summaries, over the tokens that either summary holds."""
    hashes = np.union1d(*(top.entries().hashes for _, top in sides))
    columns, splits = columns_of(hashes, *sides[0][0].shape), []
    for counters, top in sides:
        known, before = top.bounds(hashes)
        splits.append(Split(known, before == 0, columns, _without_top(counters, top), 2.0**64))
    return splits[0], splits[1]


def _given_whole(given: Mapping[str, float]) -> Process | None:
    """The process, if nothing of it is left to fit."""
    return Process(**given) if len(given) == len(Process._fields) else None


def _without_top(counters: Integers, top: Top) -> Integers:
    tokens, hashes, _ = top.entries()
    return _without(counters, hashes, tokens.weights)


def _without(counters: Integers, keys: Hashes, counts: Integers) -> Integers:
    if not len(keys):
        return counters
    remainder = counters.copy()
    add_to_counters(remainder, keys, -counts)
    return np.maximum(remainder, 0, out=remainder)  # only forged bytes could go below
