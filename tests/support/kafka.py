"""Apache Kafka for tests."""

from deploy.kafka.broker import KafkaBroker, missing_tools
from tests.support.require import require


def own_broker(**options):
    """A broker for one test, to restart or to configure: `with own_broker(...) as broker`."""
    missing = missing_tools()
    require(not missing, f"Apache Kafka needs Java and Maven; not found: {', '.join(missing)}")
    return KafkaBroker(**options)
