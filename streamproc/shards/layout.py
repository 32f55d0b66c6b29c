"""Which parts a sketch has, what each looks like while empty, and which rows go where.

The parts that one revision made in one kind of panes are a *layer*. Records count in the current
layer alone. When the revision or the panes change, that layer's parts get new names and are frozen:
they take no more records, but stay in the checkpoint, and their panes expire as usual.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from estimators import Sketch
from estimators.groups import PANE_ROOM, SHARD_ROOM
from estimators.ranges import KINDS, RangeSketch, groups_like
from estimators.sketch.summaries.sample import SAMPLE_CAPACITY
from estimators.sketch.summaries.top import SHARD_CAPACITY
from streamproc.records.batch import Rows
from streamproc.settings import SketchSettings
from streamproc.shards.contents import Contents, TableOfContents
from streamproc.shards.counts import Counts
from streamproc.shards.definition import Definition, before, revision_of
from streamproc.shards.panes import Grid, Pane, Panes
from streamproc.shards.parts import FROZEN_TOTAL, TOTAL, DamagedError, Kind


@dataclass(frozen=True)
class Layout:
    """All of a sketch's settings that its stored counts depend on, or those of a frozen layer."""

    definition: Definition
    panes: Panes | None
    summed: bool = False
    """Whether this is the layout of the sum of shards, whose panes have more room for groups."""
    earlier: tuple[Definition, ...] = ()
    """The definitions of the frozen revisions."""
    total: str = TOTAL
    """The name of the part that has the revision's counts of all time."""
    frozen: tuple[int, int] | None = None
    """For a frozen layer, its revision and its finest step, as in its panes' names."""

    @classmethod
    def of(
        cls, settings: SketchSettings, *, summed: bool = False, stored: Iterable[Definition] = ()
    ) -> "Layout":
        """The current layer. `stored` are the definitions that the checkpoints name."""
        definition = settings.definition
        return cls(definition, Panes.of(settings), summed, before(definition, stored))

    @property
    def revision(self) -> int:
        return revision_of(self.definition)

    @property
    def grid(self) -> Grid | None:
        return self.panes.grid if self.panes else None

    @property
    def counts_records(self) -> bool:
        return bool(self.definition.get("once_per_record"))

    def counter_bytes(self, *, pane: bool) -> int:
        """The size of the counters in the total, or in one pane, while that part is open."""
        width, depth, memory = self._shape(self.panes if pane else None)
        return memory or 8 * width * depth

    @property
    def top(self) -> int:
        return int(self.definition.get("top") or SHARD_CAPACITY)

    def fits(self, grid: Grid | None) -> bool:
        """Whether panes that were stored in `grid` can go on as this layer's, unfrozen."""
        return self.panes is not None and self.panes.fits(grid)

    def describes(self, toc: TableOfContents) -> bool:
        """Whether those contents were stored under this revision, in these very panes."""
        return (toc.revision, toc.grid) == (self.revision, self.grid)

    def layer(self, revision: int, grid: Grid | None = None) -> "Layout":
        """The layer that `revision` counted in `grid`. Raises DamagedError for an unknown one."""
        if revision == self.revision and (self.fits(grid) or grid == self.grid):
            return self
        known = {revision_of(d): d for d in (*self.earlier, self.definition)}
        if revision not in known:
            raise DamagedError(f"it has counts of revision {revision}, but not their settings")
        return replace(
            self,
            definition=known[revision],
            panes=self.panes.in_grid(grid) if self.panes and grid else None,
            total=TOTAL if revision == self.revision else f"{TOTAL}-{revision}",
            frozen=(revision, grid.steps[0] if grid else 0),
        )

    def layer_of(self, name: str) -> "Layout":
        """The layout of the layer that has the part of this name."""
        if match := FROZEN_TOTAL.fullmatch(name):
            return self.layer(int(match[1]))
        if "@" not in name or not (pane := Pane.parse(name)).frozen:
            return self
        return self.layer(pane.frozen[0], Grid(pane.shape, pane.frozen[1:]))

    def frozen_panes(self, names: Iterable[str]) -> list["Layout"]:
        """The frozen layers that have panes among these parts."""
        panes = (Pane.parse(name) for name in names if "@" in name)
        samples = {(pane.frozen or (0, 0), pane.shape): pane for pane in panes}
        return [self.layer_of(samples[key].name) for key in sorted(samples)]

    def pane(self, step: int, time: int) -> Pane:
        """This layer's pane of `step` that holds `time`."""
        assert self.panes is not None
        return Pane(step, self.panes.grid.shape, time - time % step, self.frozen)

    def empty_contents(self, origin: bytes) -> Contents:
        return Contents.empty(origin, self.grid, self.revision)

    def empty_part(self, name: str) -> Counts:
        return self.layer_of(name).empty(pane=Kind.of(name) is Kind.PANE)

    def empty(self, *, pane: bool) -> Counts:
        sketch, groups = self._empty_sketch(self.panes if pane else None), None
        if self.definition.get("group_by"):
            groups = groups_like(sketch, PANE_ROOM if pane and not self.summed else SHARD_ROOM)
        return Counts(sketch, groups, 0 if self.counts_records else None)

    def share_out(self, rows: Rows, now: float) -> Iterator[tuple[str, Rows]]:
        """The name of each part that some of the rows count in, with those rows."""
        if not len(rows):
            return
        yield self.total, rows
        if self.panes is None:
            return
        first, last = int(rows.times.min()), int(rows.times.max())
        for step, oldest in self.panes.oldest(now).items():
            if first >= oldest and first // step == last // step:
                yield self.pane(step, first).name, rows
            elif last >= oldest:
                kept = rows.take(rows.times >= oldest)
                for index, own in kept.split(kept.times // step):
                    yield self.pane(step, index * step).name, own

    def sources(
        self, stored: Iterable[str], now: float, toc: TableOfContents | None = None
    ) -> dict[str, list[str]]:
        """For each part that is kept, the `stored` ones that it is the sum of.

        Usually that is the part itself. If other settings made the `toc`, its current parts
        get frozen names, frozen parts that fit these settings become current again, and each pane
        of a new, coarser tier is the sum of finer ones.
        """
        revision, grid = (toc.revision, toc.grid) if toc else (self.revision, self.grid)
        found: dict[str, list[str]] = defaultdict(list)
        layers: dict[tuple[tuple[int, int] | None, str], list[Pane]] = defaultdict(list)
        for name in sorted(set(stored)):
            if Kind.of(name) is Kind.TOTAL:
                found[self.layer(revision).total if name == TOTAL else name].append(name)
            elif Kind.of(name) is Kind.PANE:
                pane = Pane.parse(name)
                layers[pane.frozen, pane.shape].append(pane)
        for (frozen, _), panes in layers.items():
            layer = self.layer_of(panes[0].name) if frozen else self.layer(revision, grid)
            if layer.panes is None:
                continue
            coarsest = grid.steps[-1] if grid and not frozen else max(pane.step for pane in panes)
            oldest = layer.panes.oldest(now)
            new = [step for step in oldest if step > coarsest]
            for pane in sorted(panes):
                for step in (pane.step, *(new if pane.step == coarsest else ())):
                    target = layer.pane(step, pane.start)
                    if step in oldest and target.start >= oldest[step]:
                        found[target.name].append(pane.name)
        return dict(found)

    def _shape(self, panes: Panes | None) -> tuple[int, int, int]:
        """The width, the depth and the memory of the total, or else of these panes."""
        width, depth, memory = (
            int(self.definition.get(key) or 0) for key in ("width", "depth", "memory")
        )
        return (panes.width, depth, panes.memory or 0) if panes else (width, depth, memory)

    def _empty_sketch(self, panes: Panes | None) -> Sketch:
        (width, depth, memory), top = self._shape(panes), self.top
        seed, kind = int(self.definition.get("seed") or 0), self.definition.get("tokenizer")
        size: dict[str, Any] = {"memory": memory} if memory else {"width": width, "depth": depth}
        if kind in KINDS:
            return RangeSketch(str(kind), **size, seed=seed, audit=SAMPLE_CAPACITY, top=top)
        # Ratios need to know how often a record repeats a token. Only panes go into ratios, and
        # neither weights nor `once_per_record` leave any repeats.
        repeats = bool(panes) and not (self.counts_records or self.definition.get("count_field"))
        return Sketch(**size, seed=seed, top=top, repeats=repeats)
