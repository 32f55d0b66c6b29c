"""A single-node Apache Kafka on loopback, for development, tests and benchmarks.

It needs Java 17 or later, and Maven to fetch the jars the first time. Run it as a script
(`make kafka`), or use it from Python:

    with KafkaBroker() as broker:
        print(broker.address)
"""

import argparse
import base64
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
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

HERE = Path(__file__).resolve().parent
START_SECONDS = 180
QUICK_JVM = ("-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData")
"""Starts in about half the time, at some cost in peak throughput."""


class BrokerError(RuntimeError):
    """The broker cannot be fetched or started."""


def missing_tools() -> list[str]:
    """The programs that the broker needs and this machine lacks."""
    needed = ["java"] if _jar_directory().is_dir() else ["java", "mvn"]
    return [name for name in needed if shutil.which(name) is None]


def fetch_jars() -> Path:
    """The directory of the broker's jars, which Maven fills once for each version of the pom."""
    if missing := missing_tools():
        raise BrokerError(f"no {' or '.join(missing)} on the PATH: install Java 17+ and Maven")
    jars = _jar_directory()
    jars.parent.mkdir(parents=True, exist_ok=True)
    with jars.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not jars.is_dir():
            with tempfile.TemporaryDirectory(dir=jars.parent) as scratch:
                partial = Path(scratch, "jars")
                pom = shutil.copy(HERE / "pom.xml", scratch)
                goal = ["dependency:copy-dependencies", f"-DoutputDirectory={partial}"]
                _run(["mvn", "--batch-mode", "--quiet", "--file", pom, *goal])
                partial.rename(jars)
    return jars


def free_port() -> int:
    """A free loopback port below the ephemeral range, which no client takes during a restart."""
    for port in random.SystemRandom().sample(range(10_000, 32_000), 100):
        if _is_free(port):
            return port
    raise BrokerError("found no free port from 10000 to 32000")


class KafkaBroker:
    """One KRaft node. It may be stopped or killed, and starts again on the same ports and data.

    `properties` override server.properties. `listeners` names further security protocols, such
    as "SASL_SSL", each of which gets a port of its own in `addresses`. `format_args` go to
    `kafka-storage format`, as in `["--add-scram", "SCRAM-SHA-256=[name=ada,password=x]"]`.
    Without `directory`, the data is temporary and `close` removes it.
    """

    def __init__(
        self,
        directory: str | Path | None = None,
        *,
        port: int | None = None,
        properties: Mapping[str, object] | None = None,
        listeners: Sequence[str] = (),
        format_args: Sequence[str] = (),
        java_options: Sequence[str] = QUICK_JVM,
    ) -> None:
        self._temporary = directory is None
        self.directory = Path(directory or tempfile.mkdtemp(prefix="kafka-")).resolve()
        self.log = self.directory / "broker.log"
        self.properties = dict(properties or {})
        self.cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        """What an empty directory is formatted with."""
        self._ports = {name: free_port() for name in ("CONTROLLER", *listeners)}
        self._ports["PLAINTEXT"] = port or free_port()
        self.addresses = {name: f"127.0.0.1:{number}" for name, number in self._ports.items()}
        self.address = self.addresses["PLAINTEXT"]
        self._format_args = format_args
        self._java_options = java_options
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> Self:
        """Returns once the broker serves requests."""
        for number in self._ports.values():
            if not _is_free(number):
                raise BrokerError(f"port {number} is taken: stop what uses it, or choose another")
        java = ["java", *self._java_options, "-cp", f"{fetch_jars()}/*"]
        config = self._write_config()
        if not (self.directory / "data" / "meta.properties").exists():
            arguments = [
                f"--cluster-id={self.cluster_id}",
                f"--config={config}",
                *self._format_args,
            ]
            _run([*java, "kafka.tools.StorageTool", "format", *arguments])
        with self.log.open("ab") as log:
            log_start = log.tell()
            self.process = subprocess.Popen(
                [*java, "kafka.Kafka", str(config)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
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

    def _write_config(self) -> Path:
        urls = {name: f"{name}://{address}" for name, address in self.addresses.items()}
        protocols = {name: name for name in urls} | {"CONTROLLER": "PLAINTEXT"}
        own = {
            "log.dirs": self.directory / "data",
            "listeners": ",".join(urls.values()),
            "advertised.listeners": ",".join(urls.values()),
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "controller.quorum.voters": f"1@{self.addresses['CONTROLLER']}",
        }
        # The last value of a key wins.
        lines = [(HERE / "server.properties").read_text()]
        for key, value in (own | self.properties).items():
            lines.append(f"{key}={str(value).lower() if isinstance(value, bool) else value}")
        self.directory.mkdir(parents=True, exist_ok=True)
        config = self.directory / "server.properties"
        config.write_text("\n".join(lines) + "\n")
        return config

    def _await_start(self, process: subprocess.Popen[bytes], log_start: int) -> None:
        deadline = time.monotonic() + START_SECONDS
        output = b""
        with self.log.open("rb") as log:
            log.seek(log_start)
            while b"Kafka Server started" not in output:
                if process.poll() is not None or time.monotonic() > deadline:
                    tail = (output + log.read()).decode(errors="replace")[-4000:]
                    raise BrokerError(f"Kafka did not start. Its log ends:\n{tail}")
                time.sleep(0.05)
                output += log.read()


def _jar_directory() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    digest = hashlib.sha256((HERE / "pom.xml").read_bytes()).hexdigest()[:12]
    return cache / "streamproc" / f"kafka-{digest}"


def _is_free(port: int) -> bool:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True


def _run(command: Sequence[str]) -> None:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        raise BrokerError(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-4000:]}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Run Apache Kafka on loopback until Ctrl-C.")
    parser.add_argument("--port", type=int, default=9092, help="0 picks one (default: 9092)")
    parser.add_argument("--data", type=Path, help="keep the data here (default: discard it)")
    parser.add_argument("--fetch", action="store_true", help="only fetch the jars")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        fetch_jars()
        if options.fetch:
            return
        with KafkaBroker(options.data, port=options.port) as broker:
            print(f"Apache Kafka is at {broker.address}; its log is {broker.log}", flush=True)
            assert broker.process is not None
            sys.exit(f"Kafka ended with status {broker.process.wait()}")
    except BrokerError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
