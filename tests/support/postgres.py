"""A PostgreSQL server of a test's own, from the programs that the system has installed."""

import contextlib
import glob
import os
import pwd
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg

from deploy.kafka.broker import free_port
from tests.support.require import require
from tests.support.wait import wait_for

OPTIONS = {
    "listen_addresses": "127.0.0.1",
    "unix_socket_directories": "",
    "fsync": "off",
    "shared_buffers": "32MB",
    "max_connections": 200,
}


def _programs():
    """Their folder. Debian keeps it off the PATH."""
    found = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default="")
    return found and Path(found).resolve().parent


class PostgresServer:
    """It may be stopped, and starts again on the same port and data.

    Given a `primary`, it is a standby that streams from it.
    """

    def __init__(self, primary=None):
        self._programs = require(_programs(), "PostgreSQL's initdb is not installed")
        self.directory = Path(tempfile.mkdtemp(prefix="postgres-"))
        self.port = free_port()
        self.process = None
        self._primary = primary
        self.user = {}
        if os.geteuid() == 0:  # which PostgreSQL refuses to run as
            nobody = pwd.getpwnam("nobody")
            self.user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(self.directory, nobody.pw_uid, nobody.pw_gid)

    def _launch(self, program, *arguments):
        with (self.directory / "log").open("ab") as log:
            command = [self._programs / program, "-D", "data", *arguments]
            return subprocess.Popen(
                command, cwd=self.directory, stdout=log, stderr=log, **self.user
            )

    def _fail(self):
        raise RuntimeError(f"PostgreSQL did not start:\n{(self.directory / 'log').read_text()}")

    def start(self):
        if self._primary and not (self.directory / "data").exists():
            source = f"--host=127.0.0.1 --port={self._primary.port} --username=postgres"
            options = "--write-recovery-conf --checkpoint=fast --no-sync --no-manifest"
            if self._launch("pg_basebackup", *source.split(), *options.split()).wait():
                self._fail()
        elif not (self.directory / "data").exists():
            options = "--auth=trust --encoding=utf8 --locale=C --no-sync --username=postgres"
            if self._launch("initdb", *options.split()).wait():
                self._fail()
        options = [f"--{key}={value}" for key, value in OPTIONS.items()]
        self.process = self._launch("postgres", f"--port={self.port}", *options)
        wait_for(self._answers)

    def _answers(self):
        if self.process.poll() is not None:
            self._fail()
        with contextlib.suppress(psycopg.OperationalError):
            return self.execute("SELECT 1")

    def stop(self):
        """Ends at once and cuts every connection, so that the next start is a crash recovery."""
        if self.process is not None:
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait()
            self.process = None

    def promote(self):
        assert self.execute("SELECT pg_promote()") == [(True,)]

    def set_read_only(self, is_read_only):
        """For every session that has not chosen otherwise, as a demoted primary is."""
        self.execute(f"ALTER SYSTEM SET default_transaction_read_only = {is_read_only}")
        self.execute("SELECT pg_reload_conf()")

    def execute(self, statement, database="postgres"):
        """Runs a statement, and returns its rows if it has any."""
        url = f"postgresql://postgres@127.0.0.1:{self.port}/{database}"
        with psycopg.connect(url, autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def create_database(self, encoding="UTF8"):
        """The SQLAlchemy URL of a new, empty database."""
        name = f"test_{uuid.uuid4().hex[:12]}"
        self.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0")
        return f"postgresql+psycopg://postgres@127.0.0.1:{self.port}/{name}"

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.directory, ignore_errors=True)
