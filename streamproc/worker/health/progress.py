"""Whether a worker is making progress, judged by what the cluster says and not by the consumer."""

import time
from collections import Counter
from collections.abc import Iterator

from streamproc.kafka.cluster import ClusterMetadata
from streamproc.settings import Settings
from streamproc.shards.partition import Partition, PartitionState
from streamproc.worker.consuming.consumer import Consumer
from streamproc.worker.timer import Clock


class ProgressMonitor:
    """Compares the topics' end offsets with how far the consumer has read. It never blocks."""

    def __init__(
        self, settings: Settings, consumer: Consumer, clock: Clock = time.monotonic
    ) -> None:
        self._settings, self._consumer, self._clock = settings, consumer, clock
        self._metadata = ClusterMetadata()
        self._behind: dict[Partition, tuple[int, float]] = {}
        """For each partition with records waiting: our offset, and its time by `_idle_clock`."""
        self._held: dict[tuple[Partition, int], float] = {}
        """Since when an open transaction has held a partition at an offset."""
        self._counted: dict[Partition, int] = {}
        """The checkpoints' offsets at the last `observe` but one, which the topics must reach."""
        self._counted_since: dict[Partition, int] = {}
        self._excused_at = clock()

    def observe(self, metadata: ClusterMetadata) -> None:
        behind, now = {}, self._clock()
        for id, state in self._consumer.ingest.states.items():
            offsets, offset = metadata.offsets.get(id), _offset(state)
            # A partition that waits for the database is not stalled, as no restart would help it.
            waits = not state.readable and not state.database_read
            if offsets is not None and offset < offsets.stop and not waits:
                last = self._behind.get(id)
                behind[id] = last if last and last[0] == offset else (offset, self._idle_clock())
        self._metadata, self._behind = metadata, behind
        self._counted = self._counted_since
        self._counted_since = self._consumer.ingest.checkpointed()
        held = ((id, metadata.offsets[id].stop) for id in metadata.held)
        self._held = {place: self._held.get(place, now) for place in held}

    def excuse(self) -> None:
        """Says that the time until now is no fault of the consumer's, as in an outage."""
        self._excused_at = self._clock()

    def stall(self, seconds: float) -> str | None:
        """What has kept the consumer from progress for that long, with no cause that is known."""
        now, since = self._clock(), self._consumer.rebalancing_since
        if self._consumer.is_hindered() or now - self._excused_at <= seconds:
            return None
        if since is not None:
            silence = now - max(since, self._consumer.recovered_at, self._excused_at)
            # Recovery waits for a changelog partition that has no leader, and so would a new one.
            late = silence > seconds + self._settings.session_timeout and not self._metadata.offline
            return f"a rebalance has not ended in {now - since:.0f} s" if late else None
        for id, (offset, since) in self._behind.items():
            state = self._consumer.ingest.states.get(id)
            idle = self._idle_clock() - since
            stands = state and _offset(state) == offset and idle > seconds
            if stands and not self._consumer.is_hindered(id):
                return f"{id} has records waiting, and has not moved for {idle:.0f} s"
        return None

    def stuck(self) -> str | None:
        """Why the consumer should be replaced, if it should."""
        patience = 2 * self._settings.stall_timeout  # so that the health check fails first
        # The stall may be older than the last replacement, so a new consumer gets time to join.
        age = self._clock() - self._consumer.started_at
        return None if age < patience + self._settings.session_timeout else self.stall(patience)

    def problems(self) -> list[str]:
        metadata = self._metadata
        found = [
            f"{count} of the {metadata.sizes[topic]} partitions of {topic} have no leader, so they "
            "can be neither read nor written; bring their brokers back"
            for topic, count in sorted(Counter(id.topic for id in metadata.offline).items())
        ]
        for id, state in self._consumer.ingest.states.items():
            if id in metadata.offsets:
                found += self._problems_of(state, metadata.offsets[id])
        return found

    def _idle_clock(self) -> float:
        """A clock that stands while the worker counts: waiting for a turn is not a stall."""
        return self._clock() - self._consumer.ingest.busy_seconds

    def _problems_of(self, state: PartitionState, offsets: range) -> Iterator[str]:
        id, sizes, now = state.id, self._metadata.sizes, self._clock()
        changelog = self._settings.changelog_topic(id.topic)
        if (size := sizes.get(changelog, 0)) <= id.partition:
            yield (
                f"the changelog {changelog} has {size} of the {sizes[id.topic]} partitions that "
                "it needs, so the rest are kept in SQL alone; create or grow it, with "
                "cleanup.policy=compact"
            )
        if now - self._held.get((id, offsets.stop), now) > self._settings.stall_timeout:
            yield (
                f"a transaction stays open at offset {offsets.stop} of {id}, and holds back all "
                "later records; have its producer end it, or abort it with kafka-transactions.sh"
            )
        if state.gap and not state.database_read:
            yield f"records of {id.topic} are gone; it waits for the database"
        if min(state.checkpointed or 0, self._counted.get(id, 0)) > offsets.stop:
            yield (
                f"{id} ends before the offset that was counted, so it was cut back or made "
                "anew; counting goes on when it reaches that offset again"
            )


def _offset(state: PartitionState) -> int:
    return -1 if state.incarnation is None else state.offset
