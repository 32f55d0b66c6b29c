"""Whether a worker is making progress, judged by what the cluster says and not by the consumer."""

import time
from collections import Counter

from streamproc.kafka.cluster import Survey
from streamproc.settings import Settings
from streamproc.shards.slot import Partition, Slot
from streamproc.worker.consuming.consumer import Consumer


class Watch:
    def __init__(self, settings: Settings, consumer: Consumer) -> None:
        self._settings, self._consumer = settings, consumer
        self.survey = Survey()
        self._behind: dict[Partition, tuple[int, float]] = {}
        """For each partition with records waiting: our offset, and since when it has stood."""
        self._held: dict[tuple[Partition, int], float] = {}
        """Since when an open transaction has held a partition at an offset."""

    def observe(self, survey: Survey) -> None:
        behind = {}
        for id, slot in self._consumer.ingest.slots.items():
            offsets, offset = survey.offsets.get(id), _offset(slot)
            # No restart would help one that waits for the database.
            waits = not slot.readable and not slot.database_read
            if offsets is not None and offset < offsets.stop and not waits:
                last = self._behind.get(id)
                behind[id] = last if last and last[0] == offset else (offset, time.monotonic())
        self.survey, self._behind = survey, behind
        held = ((id, survey.offsets[id].stop) for id in survey.held)
        self._held = {place: self._held.get(place, time.monotonic()) for place in held}

    def stall(self, seconds: float) -> str | None:
        """What has kept the consumer from progress for that long, if anything has."""
        now, since = time.monotonic(), self._consumer.rebalancing_since
        if since is not None:
            silence = now - max(since, self._consumer.recovered_at)
            late = silence > seconds + self._settings.session_timeout
            return f"a rebalance has not ended in {now - since:.0f} s" if late else None
        for id, (offset, since) in self._behind.items():
            slot = self._consumer.ingest.slots.get(id)
            if slot and _offset(slot) == offset and now - since > seconds:
                return f"{id} has records waiting, and has not moved for {now - since:.0f} s"
        return None

    def stuck(self) -> str | None:
        """Why the consumer should be replaced, if it should."""
        patience = 2 * self._settings.stall_timeout  # so that the health check fails first
        # A stall is timed from before the last replacement, which needs a turn of its own.
        is_new = time.monotonic() - self._consumer.started_at < (
            patience + self._settings.session_timeout
        )
        return None if is_new else self.stall(patience)

    def problems(self) -> list[str]:
        survey = self.survey
        found = [
            f"{count} of the {survey.sizes[topic]} partitions of {topic} have no leader, so they "
            "can be neither read nor written; bring their brokers back"
            for topic, count in sorted(Counter(id.topic for id in survey.offline).items())
        ]
        for id, slot in self._consumer.ingest.slots.items():
            if (offsets := survey.offsets.get(id)) is None:
                continue
            changelog = self._consumer.changelog.partition_of(id)
            if (size := survey.sizes.get(changelog.topic, 0)) <= id.partition:
                found.append(
                    f"the changelog {changelog.topic} has {size} of the {survey.sizes[id.topic]} "
                    "partitions that it needs, so the rest are kept in SQL alone; create or "
                    "grow it, with cleanup.policy=compact"
                )
            now = time.monotonic()
            if now - self._held.get((id, offsets.stop), now) > self._settings.stall_timeout:
                found.append(
                    f"a transaction stays open at offset {offsets.stop} of {id}, and holds back "
                    "all later records; have its producer end it, or abort it with "
                    "kafka-transactions.sh"
                )
            if slot.gap and not slot.database_read:
                found.append(f"records of {id.topic} are gone; it waits for the database")
            if (checkpointed := slot.checkpointed) is not None and checkpointed > offsets.stop:
                found.append(
                    f"{id} ends before the offset that was counted, so it was cut back or made "
                    "anew; counting goes on when it reaches that offset again"
                )
        return list(dict.fromkeys(found))


def _offset(slot: Slot) -> int:
    return -1 if slot.incarnation is None else slot.offset
