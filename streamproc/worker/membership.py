"""A worker's heartbeat in SQL, and the proof that its group shares that database."""

import time
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from streamproc.errors import IncompatibleError
from streamproc.settings import Settings
from streamproc.status import WorkerStatus
from streamproc.storage.database import Database
from streamproc.storage.registry import Registration, Registry
from streamproc.worker.assignor import Member

_NEWCOMER_SECONDS = 4
_SECONDS_PER_ROW = 0.1
"""Everybody lists everybody, so a larger group does it less often."""


class Membership:
    def __init__(
        self,
        settings: Settings,
        database: Database,
        member: Member,
        registrations: Mapping[str, Registration],
    ) -> None:
        self.workers: list[WorkerStatus] = []
        self._settings, self._member, self._registrations = settings, member, registrations
        self._registry = Registry(database)
        self._listed_at = 0.0
        self._missing: tuple[str, float] | None = None

    def beat(self, status: WorkerStatus, leader: str | None) -> None:
        """Raises IncompatibleError if the group's `leader` writes to some other database."""
        try:
            self._registry.beat(status, self._registrations)
            self._check(leader)
        except Exception:
            self._missing = None  # an outage may have kept the leader from its heartbeat as well
            raise
        if time.monotonic() - self._listed_at > _SECONDS_PER_ROW * len(self.workers):
            self.workers, self._listed_at = self._registry.workers(), time.monotonic()

    def leave(self) -> None:
        self._registry.leave(self._member.id, datetime.now(UTC) - timedelta(days=1))

    def _check(self, leader: str | None) -> None:
        if leader is None or leader == self._member.id or self._registry.knows(leader):
            self._member.established |= leader is not None
            self._missing = None
            return
        if self._missing is None or self._missing[0] != leader:
            self._missing = leader, time.monotonic()
        # After a wipe the leader's row is gone until its next heartbeat, or until it is replaced.
        patience = (
            self._settings.session_timeout + 10 if self._member.established else _NEWCOMER_SECONDS
        )
        if time.monotonic() - self._missing[1] > patience + 2 * min(
            self._settings.snapshot_interval, 5
        ):
            raise IncompatibleError(
                f"the group {self._settings.app_id!r} uses another database than "
                f"{self._settings.safe_database}, which has no trace of its leader {leader}, so "
                "totals would be partial. Give all its workers one `database`, or this one "
                "another `app_id`"
            )
