"""How the other commands find a running `streamproc dev`.

Each one keeps a file in a private folder and holds a lock on it. The system drops the lock when
the process dies, however it dies, so a file that is left behind misleads nobody.
"""

import hashlib
import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import click

from streamproc.cli.terminal import escape
from streamproc.errors import StreamprocError
from streamproc.settings import Settings, SketchSettings
from streamproc.settings.loading import DEFAULT_FILE

_VERSION = 1
_READY = "ready\n"
_START_SECONDS = 90
_SHARED = ("broker", "app_id", "session_timeout", "snapshot_interval")
_SQLITE = "sqlite:///"


def absolute_database(url: str) -> str:
    """The same database, as it is named from any folder."""
    return _SQLITE + os.path.abspath(url[len(_SQLITE) :]) if url.startswith(_SQLITE) else url


@contextmanager
def announce(settings: Settings) -> Iterator[Callable[[], None]]:
    """Make a dev service known for as long as it runs. Call the result once it is ready."""
    if sys.platform == "win32":
        yield lambda: None  # It has no flock, so there the other commands need --broker.
        return
    database = absolute_database(settings.database)
    sketches = {
        name: {key: getattr(sketch, key) for key in sketch.given - _local(sketch)}
        for name, sketch in settings.sketches.items()
    }
    shared = {"database": database} | {name: getattr(settings, name) for name in _SHARED}
    entry = {
        "version": _VERSION,
        "folder": os.getcwd(),
        "settings": shared | {"sketches": sketches},
    }
    _folder().mkdir(mode=0o700, exist_ok=True)
    if not _is_private(_folder()):
        raise StreamprocError(f"others may write to {_folder()}; remove it, or set TMPDIR")
    path = _folder() / hashlib.sha256(f"{settings.app_id} {database}".encode()).hexdigest()[:16]
    with path.open("a") as file:
        # A command that is just looking holds the lock too, but only for an instant.
        if not _within(1, lambda: _lock(file, exclusive=True)):
            raise StreamprocError(
                f"streamproc dev is already running on {settings.safe_database}; "
                "stop it, or give this one another --database"
            )
        file.truncate(0)
        print(json.dumps(entry), file=file, flush=True)
        try:
            yield lambda: print(_READY, end="", file=file, flush=True)
        finally:
            path.unlink(missing_ok=True)


def _local(sketch: SketchSettings) -> set[str]:
    """A function cannot be passed on, and without it its scale would be refused."""
    return {"extractor"} if sketch.count_field else {"extractor", "count_scale"}


def with_dev(settings: Settings) -> Settings | None:
    """The settings that reach the running dev service which is meant, if there is one."""
    if sys.platform == "win32" or not _is_private(_folder()):
        return None
    running = {path: entry for path in _folder().iterdir() if (entry := _read(path))}
    meant = [path for path, entry in running.items() if _is_meant(entry, settings)]
    if not meant:
        return None
    here = os.getcwd()
    path = max(meant, key=lambda path: (running[path]["folder"] == here, running[path]["started"]))
    _within(_START_SECONDS, lambda: (entry := _read(path)) is None or entry["ready"])
    folder, found = running[path]["folder"], running[path]["settings"]
    if folder != here or "broker" in settings.given:
        click.echo(f"Using the streamproc dev that runs in {escape(folder)}", err=True)
    return settings.replace(security={}, **found)


def _is_meant(entry: dict[str, Any], settings: Settings) -> bool:
    found = entry["settings"]
    if "app_id" in settings.given and settings.app_id != found["app_id"]:
        return False
    same_database = absolute_database(settings.database) == found["database"]
    if entry["folder"] == os.getcwd():
        return same_database or "database" not in settings.given
    if "broker" in settings.given:
        return False
    # A folder with settings or a database of its own belongs to another service.
    own = "database" in settings.given or DEFAULT_FILE.exists() or Path("streamproc.db").exists()
    return same_database or not own


def _folder() -> Path:
    return Path(tempfile.gettempdir(), f"streamproc-dev-{os.getuid()}")


def _is_private(folder: Path) -> bool:
    """Whoever can write here could send our tokens to a broker of their own."""
    try:
        found = folder.lstat()
    except OSError:
        return False
    return found.st_uid == os.getuid() and not found.st_mode & 0o077


def _read(path: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError), path.open() as file:
        if not _lock(file, exclusive=False):
            entry: dict[str, Any] = json.loads(file.readline())
            if entry["version"] == _VERSION:
                return entry | {"ready": file.read() == _READY, "started": path.stat().st_mtime}
    return None


def _lock(file: IO[str], exclusive: bool) -> bool:
    import fcntl  # Windows has none, and its clients need none.

    try:
        fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _within(seconds: float, condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True
