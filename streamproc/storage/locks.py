"""Keeps a frozen worker from holding its locks in PostgreSQL.

The server ends a transaction that is idle for too long, but stops that timer at any message, and
starts it again only after a whole statement. A worker that freezes in between, or after the flush
with which psycopg ends a batch, is therefore ended by the next one that waits for its locks.
"""

import logging

import sqlalchemy as sa

from streamproc.storage.postgres import sqlstate

log = logging.getLogger(__name__)

WAIT_SECONDS = 12
_WRITER_SECONDS, _READER_SECONDS = 10, 60
_LOCK_NOT_AVAILABLE = "55P03"

_WRITER = int.from_bytes(b"strm")
"""A shared advisory lock that keeps nobody out. It tells our transactions from other programs'."""

# LOCAL, as a pooler may hand the session to another.
_LIMITS = (
    "SELECT set_config('idle_in_transaction_session_timeout', :idle, true),"
    " set_config('lock_timeout', :wait, true)"
)
_AS_READER = sa.text(_LIMITS)
_AS_WRITER = sa.text(f"{_LIMITS}, pg_advisory_xact_lock_shared({_WRITER}, 0)")

# A role needs no grant to end its own sessions.
_END_SILENT_WRITERS = sa.text(f"""
    SELECT pid, pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = session_user AND wait_event_type = 'Client'
      AND state_change < now() - make_interval(secs => :silence)
      AND pid IN (SELECT pid FROM pg_locks
                  WHERE locktype = 'advisory' AND (classid, objid, objsubid) = ({_WRITER}, 0, 2))
""")


def limit(connection: sa.Connection, *, write: bool) -> None:
    """The first statement of a transaction."""
    idle = _WRITER_SECONDS if write else _READER_SECONDS
    limits = {"idle": f"{idle}s", "wait": f"{WAIT_SECONDS}s"}
    connection.execute(_AS_WRITER if write else _AS_READER, limits)


def break_if_stuck(connection: sa.Connection, error: sa.exc.DBAPIError) -> None:
    """Where `error` ended a wait for a lock, ends the writers that have fallen silent."""
    if sqlstate(error.orig) == _LOCK_NOT_AVAILABLE:
        connection.rollback()
        for pid, _ in connection.execute(_END_SILENT_WRITERS, {"silence": _WRITER_SECONDS}):
            log.warning("ended PostgreSQL session %d, whose worker froze in a transaction", pid)
