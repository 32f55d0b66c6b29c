"""The shards that go with one partition of a token topic, wherever it is assigned."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from streamproc.settings import SketchSettings
from streamproc.shards.checkpoint import Checkpoint, Manifest, ShardId
from streamproc.shards.definition import require_compatible
from streamproc.shards.shard import Shard


class Partition(NamedTuple):
    topic: str
    partition: int

    def __str__(self) -> str:
        return f"{self.topic}[{self.partition}]"


class Slot:
    """A shard for each sketch on the topic, and the retired shards of its earlier incarnations."""

    def __init__(self, id: Partition, sketches: Mapping[str, SketchSettings]) -> None:
        self.id = id
        self.sketches = sketches
        """Those that count the topic."""
        self.shards: dict[ShardId, Shard] = {}
        self.checkpoints: dict[ShardId, Checkpoint] = {}
        """The newest state of each shard that is known to come from its own incarnation alone."""
        self.incarnation: str | None = None
        """That of the topic being read; None while nothing may be read."""
        self.opened_at = 0.0
        """When the incarnation was set. An earlier fetch may come from the one before."""
        self.assigned_at = time.monotonic()
        self.damaged: set[ShardId] = set()
        """Shards of which some stored checkpoint could not be read."""
        self.changelog_read = False
        self.database_asked_at = -math.inf
        """When the worker sent the last query about this partition that the database answered."""
        self.gap = False
        """Whether the records at the offset seem to be gone."""
        self.gap_seen_at: float | None = None
        """When the cluster first said so."""
        self.held: dict[str, set[str]] = {}
        """By enrichment, the names of the shards that must wait for it while the others read on."""
        self._reading: list[ShardId] = []

    @property
    def database_read(self) -> bool:
        """Whether SQL's checkpoints have been read, and again since any gap showed.

        Another worker may have counted the gap's records before retention removed them.
        """
        return self.database_asked_at > (self.gap_seen_at or -math.inf)

    @property
    def readable(self) -> bool:
        return self.incarnation is not None and self.changelog_read and not self.gap

    @property
    def offset(self) -> int:
        """The lowest offset that some sketch has yet to read."""
        return min(shard.position.offset for shard in self.reading())

    def reading(self) -> Iterator[Shard]:
        return (self.shards[id] for id in self._reading)

    def by_name(self) -> dict[str, Shard]:
        return {shard.id.sketch: shard for shard in self.reading()}

    def moving(self) -> list[Shard]:
        """The shards that read, less those that an enrichment holds back."""
        held = set[str]().union(*list(self.held.values()))
        return [shard for shard in self.reading() if shard.id.sketch not in held]

    @property
    def may_fetch(self) -> bool:
        """The consumer's thread asks this, so it looks at no shard."""
        held = set[str]().union(*list(self.held.values()))
        return self.readable and len(held) < len(self._reading)

    @property
    def wanted(self) -> int | None:
        """The offset from which to fetch; None while no shard may read."""
        if not self.readable:
            return None
        return min((shard.position.offset for shard in self.moving()), default=None)

    @property
    def checkpointed(self) -> int | None:
        """The offset below which every sketch's checkpoint has counted everything."""
        if not self._reading or not self.checkpoints.keys() >= set(self._reading):
            return None
        return min(self.checkpoints[id].manifest.position.offset for id in self._reading)

    def keep(self, fresh: Iterable[tuple[Shard, Checkpoint]]) -> None:
        """Takes each as its shard's checkpoint, unless the shard has been replaced since."""
        for shard, checkpoint in fresh:
            if self.shards.get(shard.id) is shard:
                self.checkpoints[shard.id] = checkpoint

    def would_take(self, manifest: Manifest) -> bool:
        """Whether that checkpoint is better than the shard. Raises if its settings conflict."""
        id = manifest.shard
        require_compatible(id.sketch, manifest.definition, self.sketches[id.sketch].definition)
        return id not in self.shards or manifest.position.beats(self.shards[id].position)

    def offer(self, checkpoint: Checkpoint) -> None:
        """Takes a stored checkpoint in place of the shard, if it is the better."""
        if self.would_take(checkpoint.manifest):
            id = checkpoint.manifest.shard
            self.shards[id] = Shard.restore(checkpoint, self.sketches[id.sketch])
            self.checkpoints[id] = checkpoint

    def shard_id(self, sketch: str, incarnation: str) -> ShardId | None:
        """The shard that reads `incarnation`; None if that cannot be told without a topic id."""
        cluster, _, topic_id = incarnation.rpartition(":")
        exact = ShardId(sketch, *self.id, incarnation)
        nameless = exact._replace(incarnation=f"{cluster}:")
        if exact in self.shards:
            return exact
        if nameless in self.shards:  # begun before the cluster gave topic ids
            return nameless
        named = (id.incarnation.startswith(nameless.incarnation) for id in self.shards)
        return exact if topic_id or not any(named) else None

    def open(self, incarnation: str, starts: Mapping[ShardId, int]) -> None:
        """Begins to read with the shards in `starts`; the new ones start at their offsets."""
        for id, start in starts.items():
            if id not in self.shards:
                self.shards[id] = Shard(id, self.sketches[id.sketch], start)
        self._reading = list(starts)
        self.incarnation, self.opened_at, self.gap = incarnation, time.monotonic(), False

    def retire(self) -> None:
        """Stops reading, and forgets what may have come from the topic's next incarnation."""
        self.shards = {
            id: Shard.restore(checkpoint, self.sketches[id.sketch])
            for id, checkpoint in self.checkpoints.items()
        }
        self._reading, self.incarnation, self.gap, self.gap_seen_at = [], None, False, None
