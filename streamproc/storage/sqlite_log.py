"""Spares SQLite the making of its write-ahead log's index for every transaction."""

import contextlib
import sqlite3
import threading
from pathlib import Path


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
