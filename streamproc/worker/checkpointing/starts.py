"""Where a sketch begins to read a partition: when it is new, and after a move of the cluster."""

import logging
import time
from collections.abc import Callable, Collection, Iterable
from datetime import UTC, datetime
from functools import partial

from msgspec.structs import replace

from streamproc.kafka.cluster import Cluster, ClusterMetadata
from streamproc.kafka.embedded import is_embedded
from streamproc.settings import Settings
from streamproc.settings.service import ENRICHMENT
from streamproc.shards.definition import changes, revision_of
from streamproc.shards.partition import Partition, PartitionState
from streamproc.storage.registry import Registration, Registry, start_key

log = logging.getLogger(__name__)

_NOTICE_SECONDS = 3600
"""How long the status goes on reporting a move that has been settled."""


class StartOffsets:
    """Decides where each sketch starts to read, and stores that in SQL, so that workers agree.

    A mirror of a cluster holds the same records at other offsets, and nothing in Kafka says that
    it is one. So on a new cluster that has records, a sketch waits to be told where to resume.
    """

    def __init__(
        self,
        settings: Settings,
        cluster: Cluster,
        registry: Registry,
        registrations: dict[str, Registration],
        now: Callable[[], float] = time.time,
    ) -> None:
        self._settings, self._cluster, self._registry = settings, cluster, registry
        self._registrations, self._now = registrations, now
        self._strays: dict[str, str] = {}
        """By sketch, the id of another cluster that its changelog names, and that SQL does not."""
        self.waiting: dict[str, str] = {}
        """By sketch, why it does not read this cluster yet."""
        self._unheeded: list[str] = []
        """Why a changed `start` has no effect."""

    def register(self, topics: Collection[str]) -> None:
        """Raises IncompatibleError for a sketch that is stored with other settings."""
        settings, found, stored = self._settings, {}, self._registry.sketches()
        for name, sketch in settings.sharded.items():
            # A reset sketch reads the original records again, and so not what was replayed.
            passed = self._read_by(name, topics)
            if sketch.start != "latest":
                passed = [topic for topic in passed if topic == settings.replay_topic(name)]
            metadata = self._fetch_metadata(passed)
            new = replace(Registration.of(sketch, self._now()), cluster=_id(metadata))
            found[name] = self._registry.register(
                name, self._at(new, metadata, passed), self._now()
            )
            if name in stored:
                _announce(name, stored[name], found[name], self._now())
        self._unheeded = [
            f"sketch {name!r} began with start = 'latest', so start = 'earliest' changes nothing: "
            "the earlier records stay uncounted. To count those that Kafka still has, add a "
            "sketch under a new name; to end this notice, set start = 'latest' again"
            for name, sketch in settings.sketches.items()
            if sketch.start == "earliest" and found[name].began_at_end(settings.replay_topic(name))
        ]
        for problem in self._unheeded:
            log.warning("%s", problem)
        self._registrations |= found

    def due(self, metadata: ClusterMetadata) -> list[str]:
        """The sketches for which it is not settled where they begin on the present cluster."""
        here, registered = _id(metadata), self._registrations.items()
        return [n for n, r in registered if here and (r.cluster != here or n in self._strays)]

    def settle(self, metadata: ClusterMetadata, topics: Collection[str]) -> None:
        """Decides the starts of the sketches that are `due`, if `resume` allows. Blocks on SQL."""
        for name in self.due(metadata):
            self._settle(name, metadata.cluster_id, self._read_by(name, topics))

    def repartitioned(self, metadata: ClusterMetadata) -> dict[str, str]:
        """The enrichments whose input's id or size is not the stored one, with the new value."""
        topics = {ENRICHMENT + name: e.topic for name, e in self._settings.enrichments.items()}
        found = {name: metadata.partitioning(topic) for name, topic in topics.items()}
        return {n: p for n, p in found.items() if p and p != self._registrations[n].partitioning}

    def note_partitioning(self, metadata: ClusterMetadata) -> None:
        """Stores what `repartitioned` has found. Blocks on SQL."""
        for name, seen in self.repartitioned(metadata).items():
            change = partial(Registration.with_partitioning, partitioning=seen, now=self._now())
            self._registrations[name] = self._registry.amend(name, change)

    def allows(self, name: str, state: PartitionState, metadata: ClusterMetadata) -> bool:
        """Whether the sketch may begin to read this partition."""
        registration, here = self._registrations[name], _id(metadata)
        clusters = _real(id.incarnation.rpartition(":")[0] for id in state.shards if id[0] == name)
        if here and clusters and here not in clusters and registration.moved_from is None:
            self._strays[name] = min(clusters)
        return name not in self.due(metadata)

    def offset(self, name: str, partition: Partition, incarnation: str) -> int | None:
        """Where the sketch starts in a partition; None for its first record.

        Raises KeyError if a time must be looked up, and the partition's leader does not answer.
        """
        registration, key = self._registrations[name], start_key(*partition, incarnation)
        if (moment := registration.start_times.get(key)) is None:
            return registration.starts.get(key)
        return self._cluster.offsets_at([partition], moment)[partition]

    def is_timed(self, name: str, partition: Partition, incarnation: str) -> bool:
        """Whether `offset` has to ask the cluster."""
        return start_key(*partition, incarnation) in self._registrations[name].start_times

    def has_moved(self, name: str) -> bool:
        return self._registrations[name].moved_from is not None

    def problems(self) -> list[str]:
        recent = self._now() - _NOTICE_SECONDS
        moved = {n: r for n, r in self._registrations.items() if r.moved_at > recent}
        warnings = (_notice(name, r) for name, r in moved.items())
        return [*self.waiting.values(), *warnings, *self._unheeded]

    def _settle(self, name: str, here: str, topics: list[str]) -> None:
        counted_on = _real(self._registry.clusters(name))
        metadata = self._fetch_metadata(topics)
        if _id(metadata) != here:
            return
        change = partial(self._moved, name, counted_on, metadata, topics)
        stored = self._registrations[name] = self._registry.amend(name, change)
        left = self._left(name, stored, counted_on, here)
        if left is None:
            self._strays.pop(name, None)
            self.waiting.pop(name, None)
            if stored.moved_from:
                log.warning("%s", _notice(name, stored))
        elif name not in self.waiting:
            self.waiting[name] = (
                f"the cluster id has changed from {left} to {here}, and {name!r} waits, as it "
                "would count mirrored records twice. Once its topics are there, set resume to "
                "'latest', to the time at which the old cluster was left, or to 'earliest' if "
                "these records are all new"
            )
            log.error("%s", self.waiting[name])

    def _left(self, name: str, stored: Registration, counted_on: set[str], here: str) -> str | None:
        """The cluster that the sketch has come from, unless that move is settled."""
        if stored.cluster == here:
            return None if stored.moved_from else self._strays.get(name)
        if stored.cluster is None:  # registered by a release that did not note its cluster
            return None if here in counted_on else min(counted_on, default=None)
        return stored.cluster

    def _moved(
        self,
        name: str,
        counted_on: set[str],
        metadata: ClusterMetadata,
        topics: list[str],
        stored: Registration,
    ) -> Registration:
        here, settings = metadata.cluster_id, self._settings
        if (left := self._left(name, stored, counted_on, here)) is None:
            return replace(stored, cluster=here)
        moved = replace(stored, cluster=here, moved_from=left, moved_at=self._now())
        is_latest = settings.sharded[name].start == "latest"
        resume = settings.resume or ("latest" if is_latest else None)
        if resume != "earliest" and not metadata.sizes.keys() >= set(settings.sharded[name].topics):
            return stored  # a topic that shows later would be read from its first record
        if resume is None:
            partitions = (p for topic in topics for p in metadata.partitions(topic))
            return stored if any(metadata.offsets.get(p, True) for p in partitions) else moved
        return (
            moved if resume == "earliest" else self._at(moved, metadata, topics, settings.resume_ms)
        )

    def _at(
        self,
        registration: Registration,
        metadata: ClusterMetadata,
        topics: Iterable[str],
        moment: int | None = None,
    ) -> Registration:
        """The registration with `topics` starting at `moment`, in Unix ms, or at their ends."""
        starts, times = dict(registration.starts), dict(registration.start_times)
        for partition in (p for topic in topics for p in metadata.partitions(topic)):
            key = start_key(*partition, metadata.incarnations[partition.topic])
            times.pop(key, None)
            if moment is None and partition in metadata.offsets:
                starts[key] = metadata.offsets[partition].stop
            else:  # the end of a partition without a leader is found later, by the time
                times[key] = int(self._now() * 1000) if moment is None else moment
        return replace(registration, starts=starts, start_times=times)

    def _fetch_metadata(self, topics: list[str]) -> ClusterMetadata:
        """The metadata and offsets of `topics`. The admin API needs at least one topic."""
        return self._cluster.fetch_metadata(topics or [self._settings.query_topic], whole=topics)

    def _read_by(self, name: str, topics: Iterable[str]) -> list[str]:
        return [topic for topic in topics if name in self._settings.sharded_on(topic)]


def _announce(name: str, old: Registration, new: Registration, now: float) -> None:
    """Logs what changed settings will do to the counts, before any shard is touched."""
    if (revision := revision_of(new.definition)) != revision_of(old.definition):
        log.info(
            "sketch %r begins revision %d, which changes %s; the answers keep its earlier counts",
            name, revision, ", ".join(changes(old.definition, new.definition)) or "no setting",
        )  # fmt: skip
    if old.panes is None:
        return
    if new.panes and not new.panes.fits(old.panes.grid):
        log.info("sketch %r changes its panes; the earlier ones stay until they expire", name)
    had = max(min(old.panes.oldest(now).values()) / 1000, old.panes_since)
    keeps = min(new.panes.oldest(now).values()) / 1000 if new.panes else now
    if keeps > had and not (new.panes and new.panes.tiers[-1].keep >= old.panes.tiers[-1].keep):
        log.warning(
            "sketch %r now has %s, so this worker drops its history from %s to %s. The all-time "
            "counts stay; only a backup can bring the dropped times back",
            name, "a shorter history or window" if new.panes else "no history and no windows",
            *(f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M} UTC" for at in (had, keeps)),
        )  # fmt: skip


def _id(metadata: ClusterMetadata) -> str | None:
    return min(_real([metadata.cluster_id]), default=None)


def _real(clusters: Iterable[str]) -> set[str]:
    """The ids of real clusters. An embedded broker's is new at every start, which is no move."""
    return {cluster for cluster in clusters if cluster and not is_embedded(cluster)}


def _notice(name: str, moved: Registration) -> str:
    return (
        f"the cluster id has changed from {moved.moved_from} to {moved.cluster}; {name!r} keeps "
        "its counts, and adds the new cluster's records from where it was set to resume"
    )
