"""One sketch's counts of one partition."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import msgspec
from msgspec.structs import replace

from estimators import Sketch
from streamproc.records import Batch
from streamproc.records.columns import Records
from streamproc.settings import SketchSettings
from streamproc.shards.accumulator import Accumulator, Change
from streamproc.shards.checkpoint import Checkpoint, Manifest, Position, ShardId
from streamproc.shards.contents import Contents
from streamproc.shards.layout import Layout
from streamproc.shards.rows import MAX_TOKENS, with_times
from streamproc.status import Refusal, Tally

_LONGEST_REFUSAL = 400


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
        """Whether it holds copies of open sketches."""
        return self.change is not None and self.change.is_base

    def encode(self) -> Checkpoint:
        contents = self.change.apply() if self.change else self.before
        return Checkpoint(replace(self.manifest, outline=contents.outline), contents.parts)


class Shard:
    """A pure function of a prefix of one partition: counts, and the next offset to read."""

    def __init__(self, id: ShardId, settings: SketchSettings, start: int = 0) -> None:
        self.id = id
        self.position = Position.starting_at(start)
        self.tokens = 0
        self.tally = Tally()
        self._notes: dict[str, int] = {}
        self._refusal: Refusal | None = None
        self._layout = Layout.of(settings)
        empty = Contents.empty(msgspec.json.encode([id, start]), self._layout.grid)
        self._counts = Accumulator(self._layout, empty)

    @classmethod
    def restore(cls, checkpoint: Checkpoint, settings: SketchSettings) -> "Shard":
        manifest = checkpoint.manifest
        shard = cls(manifest.shard, settings)
        shard.position, shard.tokens = manifest.position, manifest.tokens
        shard.tally, shard._notes, shard._refusal = manifest.tally, manifest.notes, manifest.refusal
        shard._counts = Accumulator(shard._layout, checkpoint.contents)
        return shard

    @property
    def room(self) -> int:
        return MAX_TOKENS - self.tokens

    def count(self, records: Records | Sequence[Any], batch: Batch, end: int, now: float) -> None:
        """Adds `batch`, read from `records`, which are all that lie from the offset to `end`."""
        rows, late, future = batch.rows, 0, 0
        if panes := self._layout.panes:
            rows, late, future = with_times(rows, panes.admitted(now))
        if len(rows):
            self._counts.add(rows, now)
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

    def pass_gap(self, floor: int) -> None:
        """Gives up the offsets below `floor`, which retention has removed."""
        self.tally += Tally(lost=max(0, floor - self.position.offset))
        self.position = self.position.past_gap(floor)

    def capture(self, now: float, since: Checkpoint | None) -> Capture | None:
        """Expires old panes, and returns the state unless it is still that of `since`."""
        before, change = self._counts.settle(), self._counts.capture(now)
        was = since and (since.manifest.position, since.manifest.outline)
        if change is None and was == (self.position, before.outline):
            return None
        manifest = Manifest(
            self.id, self._layout.definition, self.position, self.tokens, self.tally,
            before.outline, self._notes, self._refusal,
        )  # fmt: skip
        return Capture(manifest, before, change)

    def settle(self) -> None:
        """Lets go of what the last capture needed, once that is encoded."""
        self._counts.settle()


def _short(text: str) -> str:
    """Fit for every store: an extractor's error may be long, or hold a lone surrogate."""
    text = text.encode(errors="backslashreplace").decode()
    return text if len(text) <= _LONGEST_REFUSAL else text[: _LONGEST_REFUSAL - 1] + "…"
