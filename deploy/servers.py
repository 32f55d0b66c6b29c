"""What the local Kafka and the local Schema Registry share: their jars, and their process."""

import argparse
import fcntl
import hashlib
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import ClassVar, NamedTuple, Self

START_SECONDS = 180
QUICK_JVM = ("-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")
"""Starts in about half the time, at some cost in peak throughput."""


class ServerError(RuntimeError):
    """A server cannot be fetched or started."""


class Jars(NamedTuple):
    """The files that a Maven goal fetches, once for each version of the pom."""

    pom: Path
    goal: str

    @property
    def directory(self) -> Path:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        digest = hashlib.sha256(self.pom.read_bytes()).hexdigest()[:12]
        return cache / "streamproc" / f"{self.pom.parent.name}-{digest}"

    def missing_tools(self) -> list[str]:
        """The programs that the server needs and this machine lacks."""
        needed = ["java"] if self.directory.is_dir() else ["java", "mvn"]
        return [name for name in needed if shutil.which(name) is None]

    def fetch(self) -> Path:
        if missing := self.missing_tools():
            raise ServerError(f"no {' or '.join(missing)} on the PATH: install Java 17+ and Maven")
        jars = self.directory
        jars.parent.mkdir(parents=True, exist_ok=True)
        with jars.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not jars.is_dir():
                with tempfile.TemporaryDirectory(dir=jars.parent) as scratch:
                    partial = Path(scratch, "jars")
                    pom = shutil.copy(self.pom, scratch)
                    goal = [self.goal, f"-DoutputDirectory={partial}"]
                    run(["mvn", "--batch-mode", "--quiet", "--file", pom, *goal])
                    partial.rename(jars)
        return jars


_given: set[int] = set()
"""A server is given all its ports before it binds any."""


def free_port() -> int:
    """A free loopback port below the ephemeral range, which no client takes during a restart."""
    for port in random.SystemRandom().sample(range(10_000, 32_000), 100):
        if port not in _given and _is_free(port):
            _given.add(port)
            return port
    raise ServerError("found no free port from 10000 to 32000")


def run(command: Sequence[str]) -> None:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        raise ServerError(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-4000:]}")


class JavaServer(ABC):
    """A process on loopback. It may be stopped or killed, and starts again on its ports and data.

    Without `directory`, the data is temporary and `close` removes it.
    """

    NAME: ClassVar[str]
    JARS: ClassVar[Jars]
    READY: ClassVar[bytes]
    """What its log says once it serves requests."""

    address: str

    def __init__(self, directory: str | Path | None, log_name: str) -> None:
        self._temporary = directory is None
        prefix = f"{self.JARS.pom.parent.name}-"
        self.directory = Path(directory or tempfile.mkdtemp(prefix=prefix)).resolve()
        self.log = self.directory / log_name
        self.process: subprocess.Popen[bytes] | None = None

    @abstractmethod
    def _ports_needed(self) -> Iterable[int]: ...

    @abstractmethod
    def _prepare(self) -> list[str]:
        """Makes the directory ready, and returns the command that runs the server."""

    def start(self) -> Self:
        """Returns once the server serves requests."""
        for number in self._ports_needed():
            if not _is_free(number):
                raise ServerError(f"port {number} is taken: stop what uses it, or choose another")
        self.directory.mkdir(parents=True, exist_ok=True)
        command = self._prepare()
        with self.log.open("ab") as log:
            log_start = log.tell()
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        try:
            self._await_start(self.process, log_start)
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self) -> None:
        """A controlled shutdown."""
        if self.process is not None:
            self.process.terminate()
            try:
                self.process.wait(60)
            finally:
                self.kill()

    def kill(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None

    def restart(self) -> None:
        self.stop()
        self.start()

    def close(self) -> None:
        if self._temporary:
            self.kill()
            shutil.rmtree(self.directory, ignore_errors=True)
        else:
            self.stop()

    def __enter__(self) -> Self:
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_: object) -> None:
        self.close()

    def _await_start(self, process: subprocess.Popen[bytes], log_start: int) -> None:
        deadline = time.monotonic() + START_SECONDS
        output = b""
        with self.log.open("rb") as log:
            log.seek(log_start)
            while self.READY not in output:
                if process.poll() is not None or time.monotonic() > deadline:
                    tail = (output + log.read()).decode(errors="replace")[-4000:]
                    raise ServerError(f"{self.NAME} did not start. Its log ends:\n{tail}")
                time.sleep(0.05)
                output += log.read()


def serve(
    kind: type[JavaServer], make: Callable[[Path | None, int], JavaServer], port: int
) -> None:
    """A server's command line. `make` takes the directory and the port."""
    parser = argparse.ArgumentParser(description=f"Run {kind.NAME} on loopback until Ctrl-C.")
    parser.add_argument("--port", type=int, default=port, help=f"0 picks one (default: {port})")
    parser.add_argument("--data", type=Path, help="keep the data here (default: discard it)")
    parser.add_argument("--fetch", action="store_true", help="only fetch the jars")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        kind.JARS.fetch()
        if options.fetch:
            return
        with make(options.data, options.port) as server:
            print(f"{kind.NAME} is at {server.address}; its log is {server.log}", flush=True)
            assert server.process is not None
            sys.exit(f"{kind.NAME} ended with status {server.process.wait()}")
    except ServerError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass


def _is_free(port: int) -> bool:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True
