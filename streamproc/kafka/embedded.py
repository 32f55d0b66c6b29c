"""librdkafka's mock cluster: a broker inside this process, for trying things out."""

from typing import Self

from confluent_kafka import Producer

RETAINED_BYTES = 5 * 2**20
"""Of each partition. Older records are dropped, read or not."""


def is_embedded(cluster_id: str | None) -> bool:
    return (cluster_id or "").startswith("mockCluster")


class EmbeddedBroker:
    """Serves the Kafka protocol on a loopback port, `address`, until it is closed."""

    def __init__(self) -> None:
        # The cluster belongs to this client, and ends when the client is destroyed.
        self._owner: Producer | None = Producer({"test.mock.num.brokers": 1, "log_level": 0})
        (node,) = self._owner.list_topics(timeout=30).brokers.values()
        self.address = f"{node.host}:{node.port}"

    def close(self) -> None:
        self._owner = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
