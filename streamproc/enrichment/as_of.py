"""Counts as of each event, from the partition's own shard.

A count is what a frozen copy of the shard holds, plus an exact count of the rows since the copy.
So no record waits for a sketch to be updated or fitted. When those rows fill their room, a new copy
takes their place.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators import Groups, Sketch
from estimators.compare.combined import Spell
from estimators.compiled.arrays import Hashes, Integers
from estimators.groups.pairs import pair_keys
from estimators.sketch.tokens import Tokens
from streamproc.enrichment.events import Estimates
from streamproc.enrichment.recent import RecentCounts
from streamproc.records.batch import Rows
from streamproc.records.notes import NO_TIME
from streamproc.records.scanning.texts import items
from streamproc.settings import SketchSettings
from streamproc.shards.base import BaseCopy
from streamproc.shards.counts import Counts
from streamproc.shards.layout import Layout
from streamproc.shards.panes import Pane, Panes, by_the_log
from streamproc.shards.parts import Kind, Part
from streamproc.shards.shard import Shard
from streamproc.views.spelling import ASKED, Spellings, spelling_of

_MOST_SUMS = 3
"""A frozen copy keeps the total, and the sums of this many runs of crowded panes."""
_SMALL_PANE = 2**20
EVER = 2**62

_NO_TIME = "the event has no time that can be read, and a window needs one"
_AHEAD = "the event is dated over a minute after its Kafka timestamp, so it is in no window"
_TOO_LATE = "the event is so much older than earlier ones that its window is no longer kept"

Lookup = Callable[[Hashes], Integers]


class Asked(NamedTuple):
    """Tokens to look up, each with its row and, under `group_by`, with one of its row's groups."""

    tokens: Tokens
    rows: Integers
    groups: Tokens | None

    @classmethod
    def of(cls, rows: Rows) -> "Asked":
        of_tokens = np.repeat(np.arange(len(rows)), rows.sizes)
        if rows.groups is None:
            return cls(rows.tokens, of_tokens, None)
        names, counts = items(rows.groups)
        copies = counts[of_tokens]
        tokens = np.repeat(np.arange(len(of_tokens)), copies)
        ranks = np.arange(len(tokens)) - (np.cumsum(copies) - copies)[tokens]
        groups = names.take((np.cumsum(counts) - counts)[of_tokens[tokens]] + ranks)
        return cls(rows.tokens.take(tokens), of_tokens[tokens], groups)

    def take(self, chosen: Integers) -> "Asked":
        groups = None if self.groups is None else self.groups.take(chosen)
        return Asked(self.tokens.take(chosen), self.rows[chosen], groups)

    def keys(self, seed: int) -> Hashes:
        hashes = self.tokens.hashes(seed)
        return hashes if self.groups is None else pair_keys(hashes, self.groups.hashes(seed))


class ShardReader:
    """Follows one shard. `follow` runs beside the shard's own calls, and `read` in any thread."""

    def __init__(self, settings: SketchSettings, room: int) -> None:
        """`room` is the number of distinct tokens that it counts exactly between two copies."""
        self._settings, self._panes, self._room = settings, Panes.of(settings), room
        self._recent = RecentCounts()
        self._frozen: list[_Frozen] = []
        self._copy: BaseCopy | None = None
        self._at: tuple[Shard, int] | None = None
        """The shard and the offset to which the frozen copy and the recent counts add up."""
        self._clock = self._whole_since = 0
        self._is_whole = True

    @property
    def is_quick(self) -> bool:
        """Whether `read` has no new copy to decode, and is unlikely to need a fit."""
        return not self._copy and all(frozen.is_quick for frozen in self._frozen)

    def follow(self, shard: Shard, rows: Rows, end: int, moved_at: int, now: float) -> None:
        """Gets ready to read the rows that will take the shard to the offset `end`."""
        shard.serve_events(True, now)
        if self._at != (shard, shard.position.offset) or self._recent.exceeds(self._room):
            self._copy, self._recent = shard.copy(now), RecentCounts()
            self._frozen = self._frozen if self._copy else []
        self._at, self._clock = (shard, end), shard.event_clock or 0
        first_time = next((int(time) for time in rows.times if time > 0), EVER)
        self._whole_since = max(shard.whole_since(first_time), moved_at)
        self._is_whole = not (moved_at or shard.tally.lost)

    def read(
        self, rows: Rows, asked: Asked, stamps: Integers, windows: Sequence[int | None], now: float
    ) -> list[Estimates]:
        """For each window in ms, or all time, the counts before each record. It adds the rows.

        `stamps` has the Kafka timestamp of each row.
        """
        if self._copy:
            self._frozen, self._copy = self._layers(self._copy), None
        count, panes = len(asked.rows), self._panes if any(windows) else None
        times = by_the_log(rows.times, stamps, now) if panes else np.zeros(len(rows), np.int64)
        own, step = times[asked.rows], panes.step if panes else 1
        firsts, lasts = np.full((len(windows), count), -1), np.full((len(windows), count), EVER)
        errors: list[dict[str, np.ndarray]] = [{} for _ in windows]
        partial = np.full((len(windows), count), not self._is_whole)
        for n, window in enumerate(windows):
            if panes and window:
                starts, is_kept = panes.windows(times, window, self._clocks(panes, rows, times))
                firsts[n], lasts[n] = starts[asked.rows] // step, own // step
                partial[n] = starts[asked.rows] < self._whole_since
                errors[n] = {
                    _TOO_LATE: ~is_kept[asked.rows],
                    _AHEAD: own == NO_TIME,
                    _NO_TIME: rows.times[asked.rows] == NO_TIME,
                }
        weights = np.full(count, asked.tokens.weights)
        keys, owners = asked.keys(self._settings.seed), rows.owners[asked.rows]
        recent = self._recent.read_and_add(
            keys, weights, owners, np.maximum(own // step, -1), firsts, lasts
        )
        found = []
        for window, counts, problems, lacks in zip(windows, recent, errors, partial, strict=True):
            numbers = np.array([counts] * 3)
            for frozen in self._frozen:
                sound = np.where(np.any([*problems.values()], axis=0), NO_TIME, own)
                frozen.add_to(numbers, asked, sound, window)
            found.append(Estimates(numbers, None, {"partial": lacks}, problems))
        return found

    def _layers(self, copy: BaseCopy) -> list["_Frozen"]:
        layout, layers = copy.layout, dict[object, dict[str, Part]]()
        for name, part in copy.encode().items():
            layer = layout.layer_of(name)
            layers.setdefault((layer.frozen, layer.grid), {})[name] = part
        known = {digest: found for old in self._frozen for digest, found in old.lookups.items()}
        spellings = Spellings([*layout.earlier, layout.definition])
        frozen = []
        for parts in layers.values():
            layer = layout.layer_of(next(iter(parts)))
            is_alike = spelling_of(layer.definition) == spelling_of(layout.definition)
            spell = None if is_alike else spellings.spell(layer.definition)
            frozen.append(_Frozen(layer, parts, spell, known))
        return frozen

    def _clocks(self, panes: Panes, rows: Rows, times: Integers) -> Integers:
        """For each row, the `event_clock` of a shard that had counted just the earlier records."""
        newest = np.maximum.accumulate(np.concatenate([[NO_TIME], times]))
        clocks: Integers = newest[rows.owners.searchsorted(rows.owners)] - panes.lateness
        return np.maximum(clocks, self._clock)


class _Frozen:
    """One layer of a shard, as it was at one offset."""

    def __init__(
        self,
        layout: Layout,
        parts: Mapping[str, Part],
        spell: Spell | None,
        known: Mapping[str, Lookup | None],
    ) -> None:
        """`spell` gives a token as this layer has it, and `known` are an earlier copy's lookups."""
        self._layout, self._spell, self._total = layout, spell, parts.get(layout.total)
        self._seed = int(layout.definition["seed"] or 0)
        self._parts = {Pane.parse(n): part for n, part in parts.items() if Kind.of(n) is Kind.PANE}
        digests = {part.digest for part in self._parts.values()}
        self.lookups = {digest: known[digest] for digest in digests & known.keys()}
        """By a part's digest, its exact counts; None for a part that is too crowded for those."""
        self._sums: dict[tuple[str, ...], Sketch | Groups] = {}
        panes = self._layout.panes
        finest = [pane.start for pane in self._parts if panes and pane.step == panes.step]
        self._newest = max(finest, default=-1)
        self._end = max((pane.stop for pane in self._parts), default=0)

    @property
    def is_quick(self) -> bool:
        """Whether the parts read so far are exact, but for a total without groups, which is fitted.

        A late event may still need more panes, so those must be small.
        """
        crowded = {digest for digest, lookup in self.lookups.items() if lookup is None}
        if self._total and not self._layout.definition.get("group_by"):
            crowded.discard(self._total.digest)
        is_small = not self._parts or self._layout.counter_bytes(pane=True) <= _SMALL_PANE
        return is_small and not (crowded or self._spell)

    def add_to(self, numbers: Integers, asked: Asked, times: Integers, window: int | None) -> None:
        """Adds this revision's counts to the three rows of `numbers`."""
        for chosen, parts in self._runs(times, window):
            some = asked.take(chosen)
            if self._spell:
                forms = [self._spell(ASKED + token) for token in some.tokens.tolist()]
                kept = np.flatnonzero([form is not None for form in forms])
                tokens = Tokens.of([form or b"" for form in forms])
                some, chosen = some._replace(tokens=tokens).take(kept), chosen[kept]
            keys, exact, crowded = some.keys(self._seed), np.zeros(len(chosen), np.int64), []
            for part in parts:
                if lookup := self._lookup(part):
                    exact += lookup(keys)
                else:
                    crowded.append(part)
            numbers[:, chosen] += exact + (_estimate(self._sum(crowded), some) if crowded else 0)

    def _runs(self, times: Integers, window: int | None) -> Iterator[tuple[Integers, list[Part]]]:
        """The tokens that need the same parts, with those parts."""
        if window is None:
            if self._total:
                yield np.arange(len(times)), [self._total]
        elif panes := self._layout.panes:
            starts = panes.window_starts(times, window)
            stops = np.where(times >= self._newest, EVER, (times // panes.step + 1) * panes.step)
            near = np.flatnonzero((times != NO_TIME) & (starts < self._end))
            order = near[np.lexsort((stops[near], starts[near]))]
            edges = np.flatnonzero(np.diff(starts[order]) | np.diff(stops[order])) + 1
            for chosen in np.split(order, edges) if len(order) else ():
                yield chosen, self._cover(panes, int(starts[chosen[0]]), int(stops[chosen[0]]))

    def _cover(self, panes: Panes, start: int, stop: int) -> list[Part]:
        """The fewest panes that make a span."""
        at, parts = start, []
        while at < min(stop, self._end):
            step = max(s for s in panes.grid.steps if at % s == 0 and at + s <= stop)
            if part := self._parts.get(self._layout.pane(step, at)):
                parts.append(part)
            at += step
        return parts

    def _lookup(self, part: Part) -> Lookup | None:
        if part.digest not in self.lookups:
            table = _table(Counts.from_bytes(part.data))
            lookup = self.lookups[part.digest] = table.exact_counts()
            if lookup is None and part is self._total:
                self._sums[part.digest,] = table
                if isinstance(table, Sketch):
                    table.estimate([b""])  # the sketch keeps the fit
        return self.lookups[part.digest]

    def _sum(self, parts: list[Part]) -> Sketch | Groups:
        key = tuple(part.digest for part in parts)
        if (table := self._sums.pop(key, None)) is None:
            counts = replace(self._layout, summed=True).empty(pane=parts[0] is not self._total)
            for part in parts:
                counts.merge(Counts.from_bytes(part.data))
            table = _table(counts)
        self._sums = dict(list(self._sums.items())[-_MOST_SUMS:]) | {key: table}
        return table


def _table(counts: Counts) -> Sketch | Groups:
    """Under `group_by`, every count is of a token in a group, and the sketch is not needed."""
    return counts.sketch if counts.groups is None else counts.groups


def _estimate(table: Sketch | Groups, asked: Asked) -> Integers:
    """Estimates, lower ends and upper ends. Only tokens whose bounds differ need a fit."""
    if isinstance(table, Groups):
        assert asked.groups is not None
        summary = table.estimate(asked.tokens, asked.groups)
        return np.array([summary.estimate, summary.lower, summary.upper], np.int64)
    least, most = table.bounds(asked.tokens)
    numbers = np.tile(least, (3, 1))
    if len(unsure := np.flatnonzero(least < most)):
        summary = table.estimate(asked.tokens.take(unsure))
        numbers[:, unsure] = summary.estimate, summary.lower, summary.upper
    return numbers
