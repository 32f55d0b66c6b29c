"""What a worker says of itself: its heartbeat, and the answers to the two probes."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime

from streamproc.errors import UnreachableError
from streamproc.settings import Settings
from streamproc.status import Health, WorkerStatus
from streamproc.worker.consuming.consumer import Consumer
from streamproc.worker.health.progress import ProgressMonitor
from streamproc.worker.problems import one_line
from streamproc.worker.timer import Clock, Timer

LATE_SECONDS = 10.0
"""A timer's job that has taken this long is reported."""

_MOST_PROBLEMS = 50


@dataclass(frozen=True)
class HealthSources:
    """The parts of a worker that `HealthCheck` looks at."""

    consumer: Consumer
    monitor: ProgressMonitor
    snapshot: Timer
    sql: Timer
    views: Timer
    timers: list[Timer]
    """All the timers, the three above included."""
    warnings: Callable[[], Iterable[str]]
    """Problems that belong to no timer."""


class HealthCheck:
    """Judges a running worker, for its heartbeat and its probes. No method blocks."""

    def __init__(
        self, settings: Settings, sources: HealthSources, clock: Clock = time.monotonic
    ) -> None:
        self._settings, self._sources, self._clock = settings, sources, clock

    def heartbeat(self) -> WorkerStatus:
        consumer = self._sources.consumer
        return WorkerStatus(
            id=consumer.assignor.member.id,
            seen=datetime.now(UTC),
            leader=consumer.leads,
            partitions=sum(id in consumer.assigned for id in consumer.ingest.states),
            problems=self._problems(),
            enrichments=[output.status() for output in consumer.ingest.outputs],
        )

    def outage(self) -> str | None:
        """What is wrong with Kafka, if the last snapshot could not reach it."""
        reporter = self._sources.snapshot.problem
        return reporter.text if isinstance(reporter.error, UnreachableError) else None

    def liveness(self) -> Health:
        """Fails only where a restart may help: not for Kafka, the database or a known cause."""
        if outage := self.outage():
            if self._sources.snapshot.busy_for() <= self._patience():
                return Health(True, f"waiting: {outage}")
            return Health(False, "a snapshot hangs")
        stall = self._stall()
        return Health(False, stall) if stall else Health(True, "keeping up")

    def is_database_away(self) -> bool:
        sql = self._sources.sql
        return bool(sql.problem.text) or sql.busy_for() > LATE_SECONDS

    def _stall(self) -> str | None:
        snapshot = self._sources.snapshot
        if (silence := snapshot.silent_for()) > self._patience():
            return f"no snapshot for {silence:.0f} s: {snapshot.problem.text or 'it hangs'}"
        return self._sources.monitor.stall(self._settings.stall_timeout)

    def _patience(self) -> float:
        return self._settings.stall_timeout + self._settings.snapshot_interval

    def _problems(self) -> list[str]:
        sources = self._sources
        reporters = [*sources.consumer.reporters(), *(timer.problem for timer in sources.timers)]
        found = [reporter.text for reporter in reporters]
        found += [*sources.warnings(), *sources.monitor.problems()]
        found += [text for output in sources.consumer.ingest.outputs for text in output.problems()]
        found.append(sources.monitor.stall(self._settings.stall_timeout))
        if self.is_database_away() and not sources.sql.problem.text:
            found.append(f"the database {self._settings.safe_database} does not answer")
        elif sources.views.busy_for() > LATE_SECONDS and not self.is_database_away():
            found.append("summing the shards is slow, so answers are older than usual")
        texts = [one_line(text) for text in dict.fromkeys(found) if text]
        if (more := len(texts) - _MOST_PROBLEMS) > 0:
            texts[_MOST_PROBLEMS:] = [f"and {more:,} more problems, which the log has"]
        return texts
