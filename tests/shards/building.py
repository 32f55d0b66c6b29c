"""Shards and checkpoints made from lines of text, with no broker."""

from typing import NamedTuple

from estimators import Sketch
from streamproc.records import RecordReader
from streamproc.shards.base import OpenBase
from streamproc.shards.checkpoint import ShardId
from streamproc.shards.counts import Counts
from streamproc.shards.layout import Layout
from streamproc.shards.panes import Pane, Panes, Tier
from streamproc.shards.shard import Shard

NOW = 1_800_000_000.0  # on the hour, at 08:00 UTC
FOR_EVER = 2**50


class Record(NamedTuple):
    offset: int
    value: bytes | None
    timestamp: int = int(NOW * 1000)
    key: bytes | None = None
    headers: tuple = ()


def shard_id(partition=0, incarnation="cluster:topic"):
    return ShardId("tokens", "tokens", partition, incarnation)


def feed(shard, settings, lines, at=NOW, now=None):
    """Counts `lines` as the shard's next records, dated `at`."""
    start = shard.position.offset
    records = [Record(start + i, line.encode(), int(at * 1000)) for i, line in enumerate(lines)]
    batch = RecordReader(settings).read(records)
    shard.count(records, batch, start + len(records), at if now is None else now)
    return shard


def checkpoint_of(shard, now=NOW):
    capture = shard.capture(now, None)
    checkpoint = capture.encode()
    shard.settle()
    return checkpoint


def checkpoint(settings, lines, partition=0, at=NOW):
    return checkpoint_of(feed(Shard(shard_id(partition), settings), settings, lines, at), at)


def counters(settings, lines, width=None):
    """Those of a sketch that has counted `lines` directly."""
    sketch = Sketch(width or settings.width, settings.depth, settings.seed)
    sketch.update(" ".join(lines).split())
    return sketch.counters.tolist()


def counts_in(checkpoint):
    """Each part of a checkpoint, with the journal added to it."""
    grid, panes = checkpoint.manifest.toc.grid, None
    if grid:
        size, (step, *coarser) = int(grid.shape.rstrip("B")), grid.steps
        memory = size if grid.shape.endswith("B") else None
        panes = Panes(step, size, FOR_EVER, memory, tuple(Tier(s, FOR_EVER) for s in coarser))
    base = OpenBase(Layout(checkpoint.manifest.definition, panes), checkpoint.contents, NOW)
    return {name: Counts.from_bytes(part.data) for name, part in base.copy().encode().items()}


def counters_in(checkpoint, part="total"):
    return counts_in(checkpoint)[part].sketch.counters.tolist()


def pane_name(settings, time, step=60_000):
    return Pane(step, Panes.of(settings).grid.shape, int(time * 1000) // step * step).name
