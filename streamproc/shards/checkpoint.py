"""A stored copy of a shard: a checksummed manifest, and the parts that the manifest names."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import msgspec

from streamproc.shards.contents import Contents, TableOfContents
from streamproc.shards.definition import Definition
from streamproc.shards.journal import Journal
from streamproc.shards.lapses import Lapse
from streamproc.shards.panes import Grid, Pane
from streamproc.shards.parts import DamagedError, Envelope, FindPart, Kind, Part
from streamproc.status import Refusal, Tally

FORMAT = 3

_ENVELOPE = Envelope("checkpoint", b"SPCK", FORMAT)


class ShardId(NamedTuple):
    sketch: str
    topic: str
    partition: int
    incarnation: str
    """The cluster's id and the topic's, as `cluster:topic`. The second may be empty."""

    def __str__(self) -> str:
        return f"sketch {self.sketch!r} on {self.topic}[{self.partition}]"


class Position(msgspec.Struct, frozen=True):
    """How much of its partition a shard has counted."""

    offset: int
    """The next offset to read."""
    missing: int
    """How many lower offsets were never read, as they lay before the start or were lost."""
    floor: int
    """Where the shard started or last resumed after a gap. Nothing below can be read again."""

    @classmethod
    def starting_at(cls, offset: int) -> "Position":
        return cls(offset, offset, offset)

    def past_gap(self, floor: int) -> "Position":
        """Where a shard at this position goes on, once retention has removed all below `floor`."""
        if floor <= self.offset:
            return self
        return Position(floor, self.missing + floor - self.offset, floor)

    def beats(self, other: "Position") -> bool:
        """Whether this position has lost fewer records than `other`, or as many and is further.

        Suppose that one stands at offset 100, and the other had to skip from 100 to 500 because
        retention removed those records. A worker that went on from the first could not read them
        either. So both count as having lost 400, and the second wins.
        """
        floor = max(self.floor, other.floor)
        mine, theirs = self.past_gap(floor), other.past_gap(floor)
        return (-mine.missing, self.offset) > (-theirs.missing, other.offset)


class Manifest(msgspec.Struct, frozen=True, omit_defaults=True):
    """All of a checkpoint but its parts. It is written at every snapshot, so it stays small."""

    shard: ShardId
    definition: Definition
    position: Position
    tokens: int
    tally: Tally
    toc: TableOfContents = msgspec.field(name="outline")
    notes: dict[str, int] = {}
    """How many rows had each of the reader's notes."""
    refusal: Refusal | None = None
    earlier: tuple[Definition, ...] = ()
    """The definitions of the frozen revisions."""
    horizon: tuple[tuple[int, int], ...] = ()
    """Pairs of a step and the time from which its panes are whole. Empty before format 3."""
    lapses: tuple[Lapse, ...] = ()
    last_time: int = 0
    """The time of the last row that got a pane. If records are lost next, the gap begins here."""
    newest: int = 0
    """The latest time of any row, but for those that were dated in the future."""
    event_clock: int | None = None
    """In a shard that serves an enrichment, the time in ms by which its panes expire."""

    @property
    def definitions(self) -> tuple[Definition, ...]:
        return *self.earlier, self.definition

    def to_bytes(self) -> bytes:
        return _ENVELOPE.wrap(msgspec.msgpack.encode(self, order="deterministic"))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Manifest":
        version, body = _ENVELOPE.unwrap(data)
        try:
            if version == 1:
                return msgspec.json.decode(body, type=_FirstManifest).upgraded(data)
            return msgspec.msgpack.decode(body, type=Manifest)
        except (ValueError, OverflowError, RecursionError, msgspec.DecodeError) as error:
            raise DamagedError(f"its manifest cannot be read: {error}") from None


class _FirstManifest(msgspec.Struct):
    """Format 1, which had no journal, and panes of one step."""

    shard: ShardId
    definition: Definition
    position: Position
    tokens: int
    tally: Tally
    parts: dict[str, str]

    def upgraded(self, origin: bytes) -> Manifest:
        panes = [Pane.parse(name) for name in self.parts if Kind.of(name) is Kind.PANE]
        grid = Grid(panes[0].shape, (panes[0].step,)) if panes else None
        toc = TableOfContents(self.parts, grid, Journal.starting(origin))
        return Manifest(self.shard, self.definition, self.position, self.tokens, self.tally, toc)


@dataclass(frozen=True)
class Checkpoint:
    """A shard's counts and offset, which always travel together."""

    manifest: Manifest
    parts: Mapping[str, Part]

    @classmethod
    def assemble(cls, manifest: Manifest, find: FindPart) -> "Checkpoint":
        """Raises DamagedError unless it finds every part that the manifest names."""
        return cls(manifest, Contents.assemble(manifest.toc, find).parts)

    @property
    def contents(self) -> Contents:
        return Contents(self.manifest.toc, self.parts)

    @cached_property
    def header(self) -> bytes:
        return self.manifest.to_bytes()
