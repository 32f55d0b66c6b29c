"""Which parts a sketch has, what each looks like while empty, and which rows go where."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from estimators import Sketch
from estimators.groups import PANE_ROOM, SHARD_ROOM, Groups
from estimators.sketch.top import SHARD_CAPACITY
from streamproc.records.batch import Rows
from streamproc.settings import SketchSettings
from streamproc.shards.counts import Counts
from streamproc.shards.panes import Grid, Pane, Panes
from streamproc.shards.parts import TOTAL, Kind

Definition = dict[str, str | int | None]


@dataclass(frozen=True)
class Layout:
    """All of a sketch's settings that its stored counts depend on."""

    definition: Definition
    panes: Panes | None
    summed: bool = False
    """Whether it is for the sum of all shards, whose panes have more room for groups."""

    @classmethod
    def of(cls, settings: SketchSettings, *, summed: bool = False) -> "Layout":
        return cls(settings.definition, Panes.of(settings), summed)

    @property
    def grid(self) -> Grid | None:
        return self.panes.grid if self.panes else None

    @property
    def counts_records(self) -> bool:
        return bool(self.definition.get("once_per_record"))

    def fits(self, grid: Grid | None) -> bool:
        """Whether the panes and the journal's times that were stored in `grid` are of use."""
        return self.panes is not None and self.panes.fits(grid)

    def empty(self, *, pane: bool) -> Counts:
        sketch, groups = self._empty_sketch(self.panes if pane else None), None
        if self.definition.get("group_by"):
            groups = Groups(sketch, PANE_ROOM if pane and not self.summed else SHARD_ROOM)
        return Counts(sketch, groups, 0 if self.counts_records else None)

    def share_out(self, rows: Rows, now: float) -> Iterator[tuple[str, Rows]]:
        """The name of each part that some of the rows count in, with those rows."""
        if not len(rows):
            return
        yield TOTAL, rows
        if self.panes is None:
            return
        first, last, shape = int(rows.times.min()), int(rows.times.max()), self.panes.grid.shape
        for step, oldest in self.panes.oldest(now).items():
            if first >= oldest and first // step == last // step:
                yield Pane(step, shape, first - first % step).name, rows
            elif last >= oldest:
                kept = rows.take(rows.times >= oldest)
                for index, own in kept.split(kept.times // step):
                    yield Pane(step, shape, index * step).name, own

    def sources(self, grid: Grid | None, stored: Iterable[str], now: float) -> dict[str, list[str]]:
        """For each part that is kept, the `stored` ones that it is the sum of.

        That is the part itself, unless its tier is new. Then it is the next finer panes.
        """
        names = set(stored)
        found = defaultdict(list, {TOTAL: [TOTAL]} if TOTAL in names else {})
        if self.panes is None or grid is None or not self.panes.fits(grid):
            return dict(found)
        oldest = self.panes.oldest(now)
        new = [step for step in oldest if step > grid.steps[-1]]
        for pane in sorted(Pane.parse(name) for name in names if Kind.of(name) is Kind.PANE):
            for step in (pane.step, *(new if pane.step == grid.steps[-1] else ())):
                target = Pane(step, pane.shape, pane.start - pane.start % step)
                if step in oldest and target.start >= oldest[step]:
                    found[target.name].append(pane.name)
        return dict(found)

    def _empty_sketch(self, panes: Panes | None) -> Sketch:
        width, depth, memory, seed = (
            int(self.definition.get(key) or 0) for key in ("width", "depth", "memory", "seed")
        )
        options = {"seed": seed, "top": SHARD_CAPACITY}
        if panes:
            width, memory, options["audit"] = panes.width, panes.memory or 0, 0
        return Sketch(memory=memory, **options) if memory else Sketch(width, depth, **options)
