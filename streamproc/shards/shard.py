"""One sketch's counts of one partition."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from estimators import Sketch
from estimators.sketch.serial import NewerFormatError
from estimators.sketch.top import PANE_CAPACITY, SHARD_CAPACITY
from streamproc.errors import IncompatibleError
from streamproc.records import Batch
from streamproc.settings import SketchSettings
from streamproc.shards.checkpoint import TOTAL, Checkpoint, Manifest, Part, Position, ShardId
from streamproc.shards.panes import Panes
from streamproc.status import Tally

MAX_TOKENS = 2**50
"""A shard's most tokens, which leaves the sum of 8,192 shards within 64 bits."""

_MAX_OPEN_PANES = 8


def empty_sketch(settings: SketchSettings, *, pane: bool) -> Sketch:
    if pane:
        return Sketch(
            settings.window_width, settings.depth, settings.seed, audit=0, top=PANE_CAPACITY
        )
    return Sketch(settings.width, settings.depth, settings.seed, top=SHARD_CAPACITY)


def open_sketch(data: bytes) -> Sketch:
    """Raises ValueError for damaged bytes."""
    try:
        return Sketch.from_bytes(data)
    except NewerFormatError as error:
        raise IncompatibleError(f"cannot read what is stored: {error}") from None


@dataclass(frozen=True)
class Capture:
    """A shard at one moment. It shares nothing with the shard, so any thread may encode it."""

    manifest: Manifest
    unchanged: dict[str, Part]
    changed: dict[str, Sketch]

    def encode(self) -> Checkpoint:
        fresh = {name: Part.of(sketch.to_bytes()) for name, sketch in self.changed.items()}
        parts = self.unchanged | fresh
        digests = {name: part.digest for name, part in parts.items()}
        return Checkpoint(replace(self.manifest, parts=digests), parts)


class Shard:
    """A pure function of a prefix of one partition: counters, and the next offset to read.

    Parts rest in their compact form, and are opened when a record needs them.
    """

    def __init__(self, id: ShardId, settings: SketchSettings, start: int = 0) -> None:
        self.id = id
        self.position = Position.starting_at(start)
        self.tokens = 0
        self.tally = Tally()
        self._settings = settings
        self._panes = Panes.of(settings)
        self._resting: dict[str, Part] = {}
        self._open: dict[str, Sketch] = {}
        self._changed: set[str] = set()

    @classmethod
    def restore(cls, checkpoint: Checkpoint, settings: SketchSettings) -> "Shard":
        manifest = checkpoint.manifest
        shard = cls(manifest.shard, settings)
        shard.position, shard.tokens = manifest.position, manifest.tokens
        shard.tally = manifest.tally
        shard._resting = dict(checkpoint.parts)
        return shard

    @property
    def room(self) -> int:
        return MAX_TOKENS - self.tokens

    def count(self, records: Sequence[Any], batch: Batch, end: int, now: float) -> None:
        """Adds `batch`, read from `records`, which are all that lie from the offset to `end`."""
        late = future = 0
        if batch.total:
            batch.add_to(self._writable(TOTAL))
            if self._panes:
                late, future = self._count_in_panes(self._panes, records, batch, now)
        self.tokens += batch.total
        self.tally += Tally(len(records), batch.skipped, len(batch.rejected), 0, late, future)
        self.position = replace(self.position, offset=end)

    def pass_gap(self, floor: int) -> None:
        """Gives up the offsets below `floor`, which retention has removed."""
        self.tally += Tally(lost=max(0, floor - self.position.offset))
        self.position = self.position.past_gap(floor)

    def capture(self, now: float, since: Checkpoint | None) -> Capture | None:
        """Expires old panes, and returns the state unless it is still that of `since`."""
        names = self._expire(now)
        if since and since.manifest.position == self.position and since.parts.keys() == names:
            return None
        changed = {
            name: sketch.copy() for name, sketch in self._open.items() if name not in self._resting
        }
        self._changed.clear()
        definition = self._settings.definition
        manifest = Manifest(self.id, definition, self.position, self.tokens, self.tally, {})
        return Capture(manifest, dict(self._resting), changed)

    def settle(self, capture: Capture, checkpoint: Checkpoint) -> None:
        """Keeps the encoded parts that have not changed since, and closes the idle panes."""
        for name in list(self._open):
            if name in self._changed:
                continue
            if name in capture.changed:
                self._resting[name] = checkpoint.parts[name]
            elif name != TOTAL:
                del self._open[name]

    def _expire(self, now: float) -> set[str]:
        names = self._resting.keys() | self._open.keys()
        for name in names - {TOTAL}:
            if not (self._panes and self._panes.keeps(name, now)):
                names.remove(name)
                self._resting.pop(name, None)
                self._open.pop(name, None)
        return names

    def _count_in_panes(
        self, panes: Panes, records: Sequence[Any], batch: Batch, now: float
    ) -> tuple[int, int]:
        """Returns how many records were too old for a pane, and how many too far ahead."""
        index = panes.index_of(np.array([r.timestamp or 0 for r in records], np.int64))
        kept = panes.kept(now)
        late, future = index < kept.start, index >= kept.stop
        for pane in np.unique(index[~(late | future)]).tolist():
            keep = index == pane
            batch.add_to(self._writable(panes.name(pane)), None if keep.all() else keep)
        return int(late.sum()), int(future.sum())

    def _writable(self, name: str) -> Sketch:
        resting = self._resting.pop(name, None)
        sketch = self._open.pop(name, None)
        if sketch is None and resting:
            sketch = open_sketch(resting.data)
        elif sketch is None:
            sketch = empty_sketch(self._settings, pane=name != TOTAL)
        if len(self._open) > _MAX_OPEN_PANES:
            # A replayed backlog runs through many panes between two snapshots.
            oldest = next(other for other in self._open if other != TOTAL)
            closed = self._open.pop(oldest)
            if oldest not in self._resting:
                self._resting[oldest] = Part.of(closed.to_bytes())
        self._open[name] = sketch
        self._changed.add(name)
        return sketch
