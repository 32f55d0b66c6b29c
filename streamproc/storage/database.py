"""Connections, transactions and the schema's upkeep, alike on SQLite and PostgreSQL."""

import contextlib
import re
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import SQLAlchemyError

from streamproc.errors import IncompatibleError, SettingsError, UnreachableError
from streamproc.settings import Settings
from streamproc.storage import locks, postgres

REVISION = "0002"
VERSION_TABLE = "streamproc_version"

_WAIT_SECONDS = 5
_LONGEST_CAUSE = 300
_MIGRATION_LOCK = int.from_bytes(b"strmproc")
_REMEDIES = (
    ("read-only", "If no failover is under way, point the `database` setting at the primary"),
    (
        "disk is full|no space left|quota exceeded|could not extend file",
        "Its disk is full: free some room or add more, and nothing is lost meanwhile",
    ),
    ("disk i/o error", "Check that its disk has room and is sound"),
    ("readonly database", "Let this user write to its file and to the file's folder"),
    ("database is locked", "Another process keeps it locked; use PostgreSQL for several workers"),
    (
        "too many (clients|connections)|slots are reserved",
        "Raise its max_connections, or pool them",
    ),
    ("permission denied for", "Grant this user the right to create and to change its tables"),
    ("", "Check that it is up, and the `database` setting"),
)
"""The first whose pattern is in the driver's message applies."""


class Database:
    """One app's rows. Every failure to use them is an UnreachableError, without secrets."""

    def __init__(self, settings: Settings, *, migrate: bool = True) -> None:
        self.app_id = settings.app_id
        self._name = settings.safe_database
        self._is_sqlite = settings.database.startswith("sqlite")
        try:
            self._url = sa.make_url(postgres.with_hosts_in_query(settings.database))
            self._engine = (
                self._sqlite_engine() if self._is_sqlite else postgres.engine_for(self._url)
            )
        except SettingsError:
            raise
        except (ValueError, sa.exc.ArgumentError):  # their text may quote the password
            raise SettingsError(
                f"database = {self._name!r} is not well formed; write it as "
                "'sqlite:///streamproc.db' or 'postgresql://user:password@host:5432/db', with "
                "any @ in the password as %40"
            ) from None
        except ImportError as error:
            extra = "install streamproc with its `postgres` extra"
            remedy = extra if "+psycopg:" in self._name else "install it, or name none in the URL"
            raise SettingsError(
                f"the database {self._name} needs a driver ({error}); {remedy}"
            ) from None
        self._log = LogHolder(self._url.database or "") if self._is_sqlite else None
        # SQLite has one writer. Our own threads take turns, however long a large write takes.
        self._writer = threading.Lock() if self._is_sqlite else nullcontext()
        self._may_migrate = migrate
        self._checked = False

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """A transaction that sees the database as it was at one moment."""
        with self._guarded(), self._transaction(write=False) as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        with self._writer, self._guarded(), self._transaction(write=True) as connection:
            yield connection
        if self._log:
            self._log.empty_log()

    def mine(self, table: sa.Table, **equal: object) -> sa.ColumnElement[bool]:
        """The condition for this app's rows of `table` that have the given values."""
        values = {"app_id": self.app_id, **equal}
        return sa.and_(*(table.c[name] == value for name, value in values.items()))

    def insert_new(self, connection: sa.Connection, table: sa.Table, **row: object) -> bool:
        """Inserts the row unless its key is taken, and tells whether it did."""
        insert = (sqlite.insert if self._is_sqlite else postgresql.insert)(table)
        statement = insert.values(app_id=self.app_id, **row).on_conflict_do_nothing()
        return connection.execute(statement.returning(table.c.app_id)).first() is not None

    def is_blank(self) -> bool:
        """Whether no worker has used the database yet. Asking creates nothing."""
        if self._is_sqlite and not Path(self._url.database or "").exists():
            return True
        with self._translated(), self._transaction(write=False) as connection:
            return self._revision(connection) is None

    def close(self) -> None:
        self._engine.dispose()
        if self._log:
            self._log.close()

    def __str__(self) -> str:
        return self._name

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        with self._translated():
            if not self._checked:
                self._check_schema()
                self._checked = True
            yield

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except SQLAlchemyError as error:
            self._checked = False  # the tables may be gone
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            if self._url.password:
                cause = cause.replace(self._url.password, "***")
            remedy = next(text for sign, text in _REMEDIES if re.search(sign, cause, re.I))
            raise UnreachableError(
                f"cannot use the database {self._name}: {cause[:_LONGEST_CAUSE]}. {remedy}"
            ) from None

    @contextmanager
    def _transaction(self, *, write: bool) -> Iterator[sa.Connection]:
        if self._log:
            self._log.check()
        with self._engine.connect() as connection:
            if self._is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
            else:
                if not write:
                    connection.execution_options(isolation_level="REPEATABLE READ")
                locks.limit(connection, write=write)
            try:
                yield connection
            except sa.exc.OperationalError as error:
                locks.break_if_stuck(connection, error)
                raise
            connection.commit()

    def _revision(self, connection: sa.Connection) -> str | None:
        if not sa.inspect(connection).has_table(VERSION_TABLE):
            return None
        revision: str | None = connection.scalar(sa.text(f"SELECT * FROM {VERSION_TABLE}"))
        if revision and revision > REVISION:
            raise IncompatibleError(
                f"the database {self._name} has schema {revision!r}, newer than the {REVISION!r} "
                "that this version knows; upgrade streamproc"
            )
        return revision

    def _check_schema(self) -> None:
        with self._transaction(write=False) as connection:
            if self._may_migrate and not self._is_sqlite:
                postgres.require_unicode(connection, self._name)
            if self._revision(connection) == REVISION or not self._may_migrate:
                return
        from alembic import command, config  # slow to import, and seldom needed

        if self._is_sqlite:
            self._use_write_ahead_log()
        with self._transaction(write=True) as connection:
            # Workers that start together take turns; Alembic finds nothing to do for the later.
            if not self._is_sqlite:
                postgres.wait_without_limit(connection)
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            scripts = config.Config(
                attributes={"connection": connection, "version_table": VERSION_TABLE}
            )
            scripts.set_main_option("script_location", "streamproc.storage:migrations")
            command.upgrade(scripts, REVISION)

    def _use_write_ahead_log(self) -> None:
        """Lets readers and a writer work side by side. SQLite does not wait for this lock."""
        deadline = time.monotonic() + _WAIT_SECONDS
        while True:
            try:
                with self._engine.connect() as connection:
                    connection.exec_driver_sql("PRAGMA journal_mode=WAL")
                    return
            except sa.exc.OperationalError as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.05)

    def _sqlite_engine(self) -> sa.Engine:
        if self._url.database in (None, "", ":memory:"):
            raise SettingsError(
                f"database = {self._name!r} would keep nothing; name a file, as in "
                "'sqlite:///streamproc.db'"
            )
        # No pool: a kept connection would go on writing to a file that has been deleted.
        options = {"isolation_level": None, "timeout": _WAIT_SECONDS}
        engine = sa.create_engine(self._url, poolclass=sa.NullPool, connect_args=options)

        @sa.event.listens_for(engine, "connect")
        def sync_at_checkpoints(connection: sqlite3.Connection, record: Any) -> None:
            connection.execute("PRAGMA synchronous=NORMAL")

        return engine


class LogHolder:
    """An idle connection to a database file. Threads may share it.

    Each transaction has a connection of its own, and SQLite writes 32 kB for the first connection
    to a file. That is more than a snapshot of light traffic writes. While this one is open, no
    other is the first. It empties the log as the last to close would, so the file alone is whole.
    """

    def __init__(self, path: str) -> None:
        self._path, self._lock = Path(path), threading.Lock()
        self._held: tuple[int, sqlite3.Connection] | None = None
        """The file's inode, and the connection."""

    def check(self) -> None:
        """Before a transaction: lets go of a file that has been deleted or replaced."""
        held = self._held
        if held and held[0] != self._inode():
            self.close()

    def empty_log(self) -> None:
        """After a write. It waits for nobody: what a reader still needs goes the next time."""
        with self._lock, contextlib.suppress(sqlite3.Error):
            if self._held is None and (inode := self._inode()) is not None:
                self._held = inode, sqlite3.connect(self._path, timeout=0, check_same_thread=False)
            if self._held:
                self._held[1].execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()

    def close(self) -> None:
        with self._lock:
            held, self._held = self._held, None
            if held:
                held[1].close()

    def _inode(self) -> int | None:
        try:
            return self._path.stat().st_ino
        except OSError:
            return None
