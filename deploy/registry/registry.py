"""A Schema Registry on loopback, for development, tests and benchmarks.

It is Apicurio Registry, which speaks Confluent's API and needs no Kafka. It needs Java 17 or
later, and Maven to fetch the jars the first time. Run `make registry`, or use it from Python:

    with LocalRegistry() as registry:
        print(registry.url)
"""

from collections.abc import Iterable
from pathlib import Path

from deploy.servers import QUICK_JVM, Jars, JavaServer, free_port, serve


class LocalRegistry(JavaServer):
    """One Apicurio Registry, which keeps its schemas in a file."""

    NAME, READY = "Apicurio Registry", b"Installed features"
    JARS = Jars(Path(__file__).resolve().with_name("pom.xml"), "dependency:unpack")

    def __init__(self, directory: str | Path | None = None, *, port: int | None = None) -> None:
        super().__init__(directory, "registry.log")
        self._port = port or free_port()
        self.url = self.address = f"http://127.0.0.1:{self._port}/apis/ccompat/v6"

    def _ports_needed(self) -> Iterable[int]:
        return [self._port]

    def _prepare(self) -> list[str]:
        [runner] = self.JARS.fetch().glob("*-runner.jar")
        properties = {
            "quarkus.http.host": "127.0.0.1",
            "quarkus.http.port": self._port,
            "quarkus.datasource.jdbc.url": f"jdbc:h2:file:{self.directory}/schemas;WRITE_DELAY=0",
        }
        defines = [f"-D{name}={value}" for name, value in properties.items()]
        return ["java", *QUICK_JVM, *defines, "-jar", str(runner)]


if __name__ == "__main__":
    serve(LocalRegistry, lambda directory, port: LocalRegistry(directory, port=port), 8081)
