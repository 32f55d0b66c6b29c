"""A worker's heartbeat in SQL, and the proof that its group shares that database."""

import math
import time
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from streamproc.errors import IncompatibleError
from streamproc.settings import Settings
from streamproc.status import WorkerStatus
from streamproc.storage.database import Database
from streamproc.storage.registry import Registration, Registry
from streamproc.worker.consuming.assignor import Member
from streamproc.worker.timer import Clock

_NEWCOMER_SECONDS = 4
_LONGEST_WAIT = 2
_SECONDS_PER_ROW = 0.1
"""Every worker reads all heartbeats, so it waits this much longer for each further worker."""


class Membership:
    """Writes this worker's heartbeat and reads the others'. Every call waits for the database."""

    def __init__(
        self,
        settings: Settings,
        database: Database,
        member: Member,
        registrations: Mapping[str, Registration],
        clock: Clock = time.monotonic,
    ) -> None:
        self._clock = clock
        self.workers: list[WorkerStatus] = []
        self._settings, self._member, self._registrations = settings, member, registrations
        self._registry = Registry(database)
        self._listed_at = -math.inf
        self._missing: tuple[str, float, float] | None = None
        """For a leader with no heartbeat here: its id, the seconds missing, and the last check."""

    def beat(self, status: WorkerStatus, leader: str | None) -> None:
        """Raises IncompatibleError if the group's `leader` writes to some other database."""
        try:
            self._registry.beat(status, self._registrations)
            self._check(leader)
        except Exception:
            self._missing = None  # an outage may have kept the leader from its heartbeat as well
            raise
        if self._clock() - self._listed_at > _SECONDS_PER_ROW * len(self.workers):
            self.workers, self._listed_at = self._registry.workers(), self._clock()

    def leave(self) -> None:
        self._registry.leave(self._member.id, datetime.now(UTC) - timedelta(days=1))

    def _check(self, leader: str | None) -> None:
        if leader is None or leader == self._member.id or self._registry.knows(leader):
            self._member.established |= leader is not None
            self._missing = None
            return
        now = self._clock()
        who, missed, checked_at = self._missing or (leader, 0.0, now)
        # Each wait counts for 2 s at most, since this worker itself may have been frozen.
        missed = missed + min(now - checked_at, _LONGEST_WAIT) if who == leader else 0.0
        self._missing = leader, missed, now
        if missed > self._patience():
            raise IncompatibleError(
                f"the group {self._settings.app_id!r} uses another database than "
                f"{self._settings.safe_database}, which has no trace of its leader {leader}, so "
                "totals would be partial. Give all its workers one `database`, or this one "
                "another `app_id`"
            )

    def _patience(self) -> float:
        """Seconds to wait for the leader's row. After a wipe, a dead leader's never comes back."""
        if self._member.established:
            return 3 * self._settings.session_timeout + 30
        return _NEWCOMER_SECONDS + 2 * min(self._settings.snapshot_interval, 2.5)
