"""What a worker says of itself: its heartbeat, and the answers to the two probes."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime

from streamproc.errors import UnreachableError
from streamproc.settings import Settings
from streamproc.status import Health, WorkerStatus
from streamproc.worker.consuming.consumer import Consumer
from streamproc.worker.health.watch import Watch
from streamproc.worker.timer import Clock, Timer
from streamproc.worker.trouble import one_line

LATE_SECONDS = 10.0
"""A timer's job that has taken this long is reported."""

_MOST_PROBLEMS = 50


@dataclass(frozen=True)
class Signs:
    """The parts of a worker that `Vitals` looks at."""

    consumer: Consumer
    watch: Watch
    snapshot: Timer
    sql: Timer
    views: Timer
    timers: list[Timer]
    """All the timers, the three above included."""
    notices: Callable[[], Iterable[str]]
    """Problems that belong to no timer."""


class Vitals:
    """Judges a running worker, for its heartbeat and its probes. No method blocks."""

    def __init__(self, settings: Settings, signs: Signs, clock: Clock = time.monotonic) -> None:
        self._settings, self._signs, self._clock = settings, signs, clock

    def heartbeat(self) -> WorkerStatus:
        consumer = self._signs.consumer
        return WorkerStatus(
            id=consumer.assignor.member.id,
            seen=datetime.now(UTC),
            leader=consumer.leads,
            partitions=sum(id in consumer.assigned for id in consumer.ingest.slots),
            problems=self._problems(),
            enrichments=[output.status() for output in consumer.ingest.outputs],
        )

    def outage(self) -> str | None:
        """What is wrong with Kafka, if the last snapshot could not reach it."""
        trouble = self._signs.snapshot.problem
        return trouble.text if isinstance(trouble.error, UnreachableError) else None

    def liveness(self) -> Health:
        """Fails only where a restart may help: not for Kafka, the database or a known cause."""
        if outage := self.outage():
            if self._signs.snapshot.busy_for() <= self._patience():
                return Health(True, f"waiting: {outage}")
            return Health(False, "a snapshot hangs")
        stall = self._stall()
        return Health(False, stall) if stall else Health(True, "keeping up")

    def is_database_away(self) -> bool:
        sql = self._signs.sql
        return bool(sql.problem.text) or sql.busy_for() > LATE_SECONDS

    def _stall(self) -> str | None:
        snapshot = self._signs.snapshot
        if (silence := snapshot.silent_for()) > self._patience():
            return f"no snapshot for {silence:.0f} s: {snapshot.problem.text or 'it hangs'}"
        return self._signs.watch.stall(self._settings.stall_timeout)

    def _patience(self) -> float:
        return self._settings.stall_timeout + self._settings.snapshot_interval

    def _problems(self) -> list[str]:
        signs = self._signs
        troubles = [*signs.consumer.troubles(), *(timer.problem for timer in signs.timers)]
        found = [trouble.text for trouble in troubles]
        found += [*signs.notices(), *signs.watch.problems()]
        found += [text for output in signs.consumer.ingest.outputs for text in output.problems()]
        found.append(signs.watch.stall(self._settings.stall_timeout))
        if self.is_database_away() and not signs.sql.problem.text:
            found.append(f"the database {self._settings.safe_database} does not answer")
        elif signs.views.busy_for() > LATE_SECONDS and not self.is_database_away():
            found.append("summing the shards is slow, so answers are older than usual")
        texts = [one_line(text) for text in dict.fromkeys(found) if text]
        if (more := len(texts) - _MOST_PROBLEMS) > 0:
            texts[_MOST_PROBLEMS:] = [f"and {more:,} more problems, which the log has"]
        return texts
