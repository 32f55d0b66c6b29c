"""A single-node Apache Kafka on loopback, for development, tests and benchmarks.

It needs Java 17 or later, and Maven to fetch the jars the first time. Run it as a script
(`make kafka`), or use it from Python:

    with KafkaBroker() as broker:
        print(broker.address)
"""

import base64
import sys
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

if not __package__:  # run by its path
    sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from deploy.servers import QUICK_JVM, Jars, JavaServer, free_port, run, serve
from deploy.servers import ServerError as BrokerError

__all__ = ["QUICK_JVM", "BrokerError", "KafkaBroker", "fetch_jars", "free_port", "missing_tools"]

HERE = Path(__file__).resolve().parent
_JARS = Jars(HERE / "pom.xml", "dependency:copy-dependencies")
fetch_jars, missing_tools = _JARS.fetch, _JARS.missing_tools


class KafkaBroker(JavaServer):
    """One KRaft node.

    `properties` override server.properties. `listeners` names further security protocols, such
    as "SASL_SSL", each of which gets a port of its own in `addresses`. `format_args` go to
    `kafka-storage format`, as in `["--add-scram", "SCRAM-SHA-256=[name=ada,password=x]"]`.
    """

    NAME, JARS, READY = "Apache Kafka", _JARS, b"Kafka Server started"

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
        super().__init__(directory, "broker.log")
        self.properties = dict(properties or {})
        self.cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        """What an empty directory is formatted with."""
        self._ports = {name: free_port() for name in ("CONTROLLER", *listeners)}
        self._ports["PLAINTEXT"] = port or free_port()
        self.addresses = {name: f"127.0.0.1:{number}" for name, number in self._ports.items()}
        self.address = self.addresses["PLAINTEXT"]
        self._format_args = format_args
        self._java_options = java_options

    def _ports_needed(self) -> Iterable[int]:
        return self._ports.values()

    def _prepare(self) -> list[str]:
        java = ["java", *self._java_options, "-cp", f"{fetch_jars()}/*"]
        config = self._write_config()
        if not (self.directory / "data" / "meta.properties").exists():
            arguments = [
                f"--cluster-id={self.cluster_id}",
                f"--config={config}",
                *self._format_args,
            ]
            run([*java, "kafka.tools.StorageTool", "format", *arguments])
        return [*java, "kafka.Kafka", str(config)]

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
        config = self.directory / "server.properties"
        config.write_text("\n".join(lines) + "\n")
        return config


if __name__ == "__main__":
    serve(KafkaBroker, lambda directory, port: KafkaBroker(directory, port=port), 9092)
