"""An upper bound on a worker's memory, from its settings, and the limit that its container sets.

The bound follows the data structures. The constants that do not were measured with
`python -m benchmarks --only memory`, which prints each peak beside the bound.
"""

import contextlib
import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from estimators.groups import MAX_GROUPS, SHARD_ROOM
from streamproc.settings import Settings, SketchSettings
from streamproc.shards.base import OPEN_BYTES, charge
from streamproc.shards.layout import Layout
from streamproc.shards.panes import Panes
from streamproc.shards.partition import Partition
from streamproc.shards.scratch import SMALLEST
from streamproc.views.replica import KEPT_BYTES

log = logging.getLogger(__name__)

_PROGRAM = 350 * 10**6
"""Python, the libraries, and the compiler as it is left by a first start."""
_BUFFERS = 100 * 10**6
"""Fetches that wait or are being read, and records on their way to the two stores."""
_A_TOP_TOKEN = 302
"""A sketch holds up to twice `top` tokens, of up to 129 bytes, and 22 bytes beside each."""
_AUDIT_AND_REPEATS = 48 * 2**10
_A_PAIR = 64
"""The bytes of one place in the table of groups and tokens."""
_JOURNAL = 2**18
"""A shard's rows that wait for the next snapshot, and the small segments of its journal."""
_IN_WORK = 3
"""The snapshot, the leader and a request can each hold the largest part at the same moment."""
_FITS = 2 * 32
"""A fit unpacks a full table to 32 times its `memory`. The loader and the refitter may both fit."""
_QUEUED_EVENTS, _RECENT_COUNTS = 2**25, 20 * 2**20


class SketchSize(NamedTuple):
    """The bytes that one sketch can take in a worker."""

    partitions: int
    shards: int
    views: int
    """The sums that answers come from, with their fitted estimators."""
    bytes: int


class WorkerSize(NamedTuple):
    """The bytes that a worker can take, and what for."""

    bytes: int
    shared: int
    """For the program, its buffers, and the work under way."""
    sketches: dict[str, SketchSize]
    enrichments: int


def worker_size(
    settings: Settings, partitions: Mapping[str, int], unnamed: Mapping[str, int] = {}
) -> WorkerSize:
    """For a worker that leads, and owns so many `partitions` of each topic.

    `unnamed` are further partitions by sketch, of topics that its pattern has yet to find. Each
    frozen revision is taken to be as large as the current one.
    """
    owned, sketches, largest = Counter(unnamed), {}, 0
    for topic, count in partitions.items():
        owned.update(dict.fromkeys(settings.sketches_on(topic), count))
    opened = _open_parts(settings, owned)
    for name, sketch in settings.sketches.items():
        total, pane = _part(sketch), _part(sketch, pane=True)
        shards = opened[name] + owned[name] * (_JOURNAL + _small_panes(sketch))
        # While the next view is made, the last one still answers. A fit copies the counters.
        views = (1 + sketch.revision) * (total + 2 * len(sketch.windows) * pane)
        views += Layout.of(sketch).counter_bytes(pane=False) + _small_panes(sketch)
        sketches[name] = SketchSize(owned[name], shards, views, shards + views)
        largest = max(largest, total, pane)
    packed = max((sketch.memory or 0 for sketch in settings.sketches.values()), default=0)
    shared = _PROGRAM + _BUFFERS + KEPT_BYTES + max(_IN_WORK * largest, _FITS * packed)
    enrichments = sum(
        _QUEUED_EVENTS + partitions.get(one.topic, 0) * _as_of(settings.sketches[name])
        for one in settings.enrichments.values()
        for name in {count.sketch for count in one.add.values()}
    )
    everything = shared + enrichments + sum(size.bytes for size in sketches.values())
    return WorkerSize(everything, shared, sketches, enrichments)


def _open_parts(settings: Settings, owned: Mapping[str, int]) -> Counter[str]:
    """By sketch, the bytes of its shards' totals and newest panes, as far as those may be open."""
    large, budgeted, allowed = Counter[str](), Counter[str](), 0.0
    for name, sketch in settings.sketches.items():
        layout = Layout.of(sketch)
        panes = len(layout.panes.tiers) + 1 if layout.panes else 0
        for is_pane in () if sketch.group_by else (False, *[True] * panes):
            size, charged = _part(sketch, pane=is_pane), charge(layout, pane=is_pane)
            (budgeted if charged else large)[name] += owned[name] * size
            allowed = max(allowed, OPEN_BYTES * size / charged if charged else 0)
    share = min(1, allowed / max(budgeted.total(), 1))
    return large + Counter({name: math.ceil(share * size) for name, size in budgeted.items()})


def _as_of(sketch: SketchSettings) -> int:
    """An enrichment reads a copy of the shard, and counts the newest tokens exactly."""
    panes = 3 * _part(sketch, pane=True) if sketch.windows else 0
    return _RECENT_COUNTS + sketch.revision * (_part(sketch) + panes)


def _small_panes(sketch: SketchSettings) -> int:
    """Only a pane that is too small for the scratch file stays in memory."""
    panes = Panes.of(sketch)
    return sum(SMALLEST * (keep // step + 1) for step, keep in panes.tiers) if panes else 0


def _part(sketch: SketchSettings, *, pane: bool = False) -> int:
    """The most that the total or one pane takes while it is open."""
    if pane and not Panes.of(sketch):
        return 0
    counters = Layout.of(sketch).counter_bytes(pane=pane)
    size = counters + sketch.top * _A_TOP_TOKEN + _AUDIT_AND_REPEATS
    if sketch.group_by:
        size += counters + 2 * _A_PAIR * (SHARD_ROOM.shared + SHARD_ROOM.each * MAX_GROUPS)
    return 2 * size if sketch.has_ranges else size


def megabytes(size: float) -> str:
    return f"{math.ceil(size / 1e6):,} MB"


class MemoryLimit:
    """Compares what a worker can need with what its container allows. No call blocks."""

    def __init__(self, settings: Settings) -> None:
        self.problem: str | None = None
        self._settings, self._limit = settings, container_limit()
        self._owned: Counter[str] | None = None

    def observe(self, sizes: Mapping[str, int], owned: Iterable[Partition]) -> None:
        """Takes the topics' `sizes` in partitions, and those that the worker owns now."""
        if self._owned is None:
            size = megabytes(worker_size(self._settings, sizes).bytes)
            log.info("with all partitions, this worker needs up to %s of memory", size)
        counts = Counter(partition.topic for partition in owned)
        if counts == self._owned:
            return
        self._owned, needed = counts, worker_size(self._settings, counts).bytes
        was_over, self.problem = self.problem, None
        if self._limit is not None and needed > self._limit:
            self.problem = (
                f"with {counts.total():,} partitions this worker can need "
                f"{megabytes(needed)} of memory, but its container allows "
                f"{megabytes(self._limit)}; raise that limit, add workers, or make the sketches "
                "smaller. `streamproc size` shows what each takes"
            )
            if not was_over:
                log.warning("%s", self.problem)


def container_limit(root: Path = Path("/")) -> int | None:
    """The least memory limit of this process's control group and its parents, on Linux."""
    limits = []
    for file in _limit_files(root):
        with contextlib.suppress(OSError, ValueError):  # there is none, or it says "max"
            limits.append(int(file.read_text()))
    return min((limit for limit in limits if limit < 2**60), default=None)


def _limit_files(root: Path) -> Iterator[Path]:
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        # Version 1 names its controllers. Inside a container, the group itself is at the top.
        top, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        own = Path(path.lstrip("/"))
        yield from (root / "sys/fs/cgroup" / top / group / name for group in (own, *own.parents))
