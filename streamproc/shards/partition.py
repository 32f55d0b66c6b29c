"""What a worker holds for each partition of a token topic that it owns."""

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


class PartitionState:
    """One partition's shards, their checkpoints, and whether the partition may be read.

    Each sketch on the topic has one shard that reads. If the topic was deleted and created again,
    the shards of its earlier incarnations stay too, and are called *retired*.
    """

    def __init__(self, id: Partition, sketches: Mapping[str, SketchSettings]) -> None:
        self.id = id
        self.sketches = sketches
        """By name, the settings of the sketches that count the topic."""
        self.shards: dict[ShardId, Shard] = {}
        self.checkpoints: dict[ShardId, Checkpoint] = {}
        """Each shard's newest checkpoint that cannot hold records of a topic that was made anew."""
        self.incarnation: str | None = None
        """The ids of the cluster and topic that are being read. None until `open` is called."""
        self.opened_at = 0.0
        """When `open` was called. A fetch sent earlier may hold records of a deleted topic."""
        self.assigned_at = time.monotonic()
        self.damaged: set[ShardId] = set()
        """Shards of which some stored checkpoint could not be read."""
        self.changelog_read = False
        self.database_asked_at = -math.inf
        """When the last successful read of this partition's checkpoints from SQL began."""
        self.gap = False
        """Whether retention seems to have removed the next records to read."""
        self.gap_seen_at: float | None = None
        """When the cluster's offsets first confirmed that gap."""
        self.held: dict[str, set[str]] = {}
        """By enrichment, the sketches that wait for its output. The other sketches read on."""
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
        """Whether any shard wants records. The consumer's thread asks, so no shard is touched."""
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
        """Keeps each new checkpoint, unless a stored one has replaced its shard meanwhile."""
        for shard, checkpoint in fresh:
            if self.shards.get(shard.id) is shard:
                self.checkpoints[shard.id] = checkpoint

    def would_take(self, manifest: Manifest) -> bool:
        """Whether a stored checkpoint beats our shard. Raises IncompatibleError for a conflict."""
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
        """Stops reading, and takes each shard back to its checkpoint.

        What was counted since may come from a new topic of the same name, or be half applied.
        """
        self.shards = {
            id: Shard.restore(checkpoint, self.sketches[id.sketch])
            for id, checkpoint in self.checkpoints.items()
        }
        self._reading, self.incarnation, self.gap, self.gap_seen_at = [], None, False, None
