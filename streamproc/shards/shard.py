"""One sketch's counts of one partition."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from estimators import Sketch
from streamproc.records import Batch
from streamproc.records.batch import Rows
from streamproc.records.columns import Records
from streamproc.settings import SketchSettings
from streamproc.shards import lapses
from streamproc.shards.accumulator import Accumulator, Change
from streamproc.shards.base import BaseCopy
from streamproc.shards.checkpoint import Checkpoint, Manifest, Position, ShardId
from streamproc.shards.contents import Contents
from streamproc.shards.lapses import Cause, Lapse
from streamproc.shards.layout import Layout
from streamproc.shards.panes import CLOCK_SKEW_MS, EVERY_STEP, Horizon, Pane, by_the_log
from streamproc.shards.parts import Kind
from streamproc.shards.rows import MAX_TOKENS, with_times
from streamproc.status import Refusal, Tally

_LONGEST_REFUSAL = 400
_MOST_LAPSES = 8
"""A shard keeps this many of each cause, since they are written at every snapshot."""


def empty_sketch(settings: SketchSettings, *, pane: bool) -> Sketch:
    """A shard's sketch, or a pane's, before it has counted anything."""
    return Layout.of(settings).empty(pane=pane).sketch


@dataclass(frozen=True)
class Capture:
    """A shard at one moment. It shares nothing with the shard, so any thread may encode it."""

    manifest: Manifest
    before: Contents
    change: Change | None

    @property
    def is_large(self) -> bool:
        """Whether the capture is of a whole base, and not just of some rows for the journal."""
        return self.change is not None and self.change.is_base

    def encode(self, on_progress: Callable[[], None] = lambda: None) -> Checkpoint:
        contents = self.change.apply(on_progress) if self.change else self.before
        return Checkpoint(replace(self.manifest, toc=contents.toc), contents.parts)


class Shard:
    """The counts of one partition's records up to some offset, and that offset.

    The two always change together, in `count`. Only the event loop calls a shard.
    """

    def __init__(self, id: ShardId, settings: SketchSettings, start: int = 0) -> None:
        self.id = id
        self.position = Position.starting_at(start)
        self.tokens = 0
        self.tally = Tally()
        self._notes: dict[str, int] = {}
        self._refusal: Refusal | None = None
        self._layout = Layout.of(settings)
        self._horizon: Horizon = {}
        self._lapses: tuple[Lapse, ...] = ()
        self._last_time = self._newest = 0
        self.event_clock: int | None = None
        """While the shard serves an enrichment, its panes expire by this time in ms at the latest.

        It trails the newest event, so that last month's events still find their minutes.
        """
        empty = self._layout.empty_contents(msgspec.json.encode([id, start]))
        self._counts = Accumulator(self._layout, empty)

    @classmethod
    def restore(cls, checkpoint: Checkpoint, settings: SketchSettings) -> "Shard":
        """Under a higher revision or other panes, the next capture freezes the stored counts."""
        manifest = checkpoint.manifest
        shard = cls(manifest.shard, settings)
        shard.position, shard.tokens = manifest.position, manifest.tokens
        shard.tally, shard._notes, shard._refusal = manifest.tally, manifest.notes, manifest.refusal
        shard._layout = Layout.of(settings, stored=manifest.definitions)
        shard._horizon, shard._last_time = dict(manifest.horizon), manifest.last_time
        shard._lapses = manifest.lapses if manifest.horizon else _lapses_of_old(checkpoint)
        shard._newest, shard.event_clock = manifest.newest, manifest.event_clock
        shard._counts = Accumulator(shard._layout, checkpoint.contents)
        return shard

    @property
    def room(self) -> int:
        return MAX_TOKENS - self.tokens

    @property
    def backlog(self) -> int:
        """About the bytes of the rows that the next snapshot has to count into their parts."""
        return self._counts.backlog

    def count(self, records: Records | Sequence[Any], batch: Batch, end: int, now: float) -> None:
        """Counts `batch`, and moves the offset to `end`.

        `batch` was read from `records`, which are all the records from the shard's offset to `end`.
        """
        rows, late, future = batch.rows, 0, 0
        if panes := self._layout.panes:
            admitted = panes.admitted(now)
            rows, late, future = with_times(rows, admitted)
            self._note_times(batch.rows, records, admitted, now)
            if self.event_clock is not None and len(rows):
                stamps = Records.of(records).timestamps[rows.owners]
                rows = dataclasses.replace(rows, times=by_the_log(batch.rows.times, stamps, now))
                self.event_clock = max(self.event_clock, int(rows.times.max()) - panes.lateness)
        if len(rows):
            self._counts.add(rows, self._expiring(now))
            newest, latest = int(rows.times.max()), round(now * 1000) + CLOCK_SKEW_MS
            if newest > latest:
                newest = int(rows.times.max(initial=0, where=rows.times <= latest))
            self._newest = max(self._newest, newest)
        self.tokens += batch.total
        refused = len(batch.rejected)
        self.tally += Tally(len(records), batch.skipped, refused, 0, late, future, batch.filtered)
        if batch.notes:
            notes = {str(note): self._notes.get(note, 0) + n for note, n in batch.notes.items()}
            self._notes = self._notes | notes
        if batch.rejected:
            index, kind, message = batch.rejected[-1]
            place = self.id.topic, self.id.partition, records[index].offset
            at = datetime.fromtimestamp(now, UTC)
            self._refusal = Refusal(_short(kind), _short(message), at, *place)
        self.position = replace(self.position, offset=end)

    def serve_events(self, serves: bool, now: float) -> None:
        """Tells the shard whether an enrichment reads it, which sets its `event_clock`."""
        panes = self._layout.panes
        if not (serves and panes):
            self.event_clock = None
        elif self.event_clock is None:
            # The clock must not start before the time by which panes have been expired already.
            finest, unit, *_ = *panes.tiers, panes.tiers[0]
            expired = self._horizon.get(finest.step, 2**62) + finest.keep + unit.step - 1
            self.event_clock = min(expired, round(now * 1000)) if self.tokens else 0

    def whole_since(self, first_time: int) -> int:
        """The time in ms from which the panes lack no record, given that of the next record."""
        ends = (lapses.closed(lapse, first_time).end for lapse in self._lapses if lapse.is_gap)
        return max([self._horizon.get(EVERY_STEP, 0), *ends])

    def copy(self, now: float) -> BaseCopy | None:
        """A copy of all parts, for an enrichment. None while the shard has counted nothing."""
        return self._counts.open(self._expiring(now)).peek() if self.tokens else None

    def begin_late(self, now: float, *, at_end: bool) -> None:
        """Notes that the partition had records before this new shard's first offset.

        Unless the shard begins `at_end`, the time of its first record tells how far they reached.
        """
        self._note([Lapse(Cause.UNREAD, 0, round(now * 1000), is_open=not at_end)], now)

    def pass_gap(self, floor: int, now: float) -> None:
        """Gives up the offsets below `floor`, which retention has removed."""
        if floor > self.position.offset:
            self._note([Lapse(Cause.LOST, self._last_time, round(now * 1000), is_open=True)], now)
        self.tally += Tally(lost=max(0, floor - self.position.offset))
        self.position = self.position.past_gap(floor)

    def capture(self, now: float, since: Checkpoint | None) -> Capture | None:
        """Expires old panes, and copies the shard. Returns None if `since` is still up to date."""
        before, change = self._counts.settle(), self._counts.capture(self._expiring(now))
        was = since and (since.manifest.position, since.manifest.toc)
        if change is None and was == (self.position, before.toc):
            return None
        self._move_horizon(before, now)
        manifest = Manifest(
            self.id, self._layout.definition, self.position, self.tokens, self.tally,
            before.toc, self._notes, self._refusal, self._layout.earlier,
            tuple(sorted(self._horizon.items())), self._lapses, self._last_time, self._newest,
            self.event_clock,
        )  # fmt: skip
        return Capture(manifest, before, change)

    def settle(self) -> None:
        """Lets go of what the last capture needed, once that is encoded."""
        self._counts.settle()

    def _expiring(self, now: float) -> float:
        return now if self.event_clock is None else min(now, self.event_clock / 1000)

    def _note_times(
        self, rows: Rows, records: Records | Sequence[Any], admitted: range, now: float
    ) -> None:
        """Notes the rows that get no pane, and ends any lapse that waits for a record's time."""
        times = rows.times
        if not len(times):
            return
        if any(lapse.is_open for lapse in self._lapses) and (times > 0).any():
            first = int(times[np.argmax(times > 0)])
            self._lapses = tuple(lapses.closed(lapse, first) for lapse in self._lapses)
        if times.min() < admitted.start or times.max() >= admitted.stop:
            stamps = Records.of(records).timestamps
            self._note(lapses.of_unpaned(rows, admitted, stamps, round(now * 1000)), now)
            times = times[(admitted.start <= times) & (times < admitted.stop)]
        if len(times):
            self._last_time = int(times[-1])

    def _note(self, new: Iterable[Lapse], now: float) -> None:
        if self._layout.panes:
            self._lapses = lapses.condensed([*self._lapses, *new], round(now * 1000), _MOST_LAPSES)

    def _move_horizon(self, before: Contents, now: float) -> None:
        """Notes which panes have expired, so that no longer `history` can claim their times."""
        layout = self._layout
        if layout.panes is None:
            self._horizon, self._lapses = {}, ()
            return
        if before.toc.grid is None and before.parts:  # it has counted without panes
            self._horizon = {EVERY_STEP: round(now * 1000)}
        now = self._expiring(now)
        horizon = layout.panes.horizon(self._horizon, now)
        if horizon != self._horizon:
            for layer in layout.frozen_panes(before.parts):
                if layer.panes:
                    horizon = layer.panes.horizon(horizon, now) | {EVERY_STEP: horizon[EVERY_STEP]}
            self._lapses = tuple(x for x in self._lapses if x.end > horizon[EVERY_STEP])
        self._horizon = horizon


def _lapses_of_old(checkpoint: Checkpoint) -> tuple[Lapse, ...]:
    """For a checkpoint before format 3 that began in mid-partition: all before its first pane."""
    manifest = checkpoint.manifest
    panes = [Pane.parse(name) for name in checkpoint.parts if Kind.of(name) is Kind.PANE]
    if not panes or manifest.position.missing == manifest.tally.lost:
        return ()
    return (Lapse(Cause.UNREAD, 0, min(pane.start for pane in panes)),)


def _short(text: str) -> str:
    """The text as both stores take it. An extractor's error may be long, or have a surrogate."""
    text = text.encode(errors="backslashreplace").decode()
    return text if len(text) <= _LONGEST_REFUSAL else text[: _LONGEST_REFUSAL - 1] + "…"
