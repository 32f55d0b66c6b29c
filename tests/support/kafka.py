"""Apache Kafka for tests."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

from deploy.kafka.broker import KafkaBroker, missing_tools
from tests.support.proxy import Proxy
from tests.support.require import require

REPLICAS = ("default", "offsets.topic", "transaction.state.log")


def own_broker(**options):
    """A broker for one test, to restart or to configure: `with own_broker(...) as broker`."""
    missing = missing_tools()
    require(not missing, f"Apache Kafka needs Java and Maven; not found: {', '.join(missing)}")
    return KafkaBroker(**options)


@contextlib.contextmanager
def own_cluster(size):
    """Its nodes, each at the index of its id. All hold every partition; a minority may fail.

    Each has a `proxy`. A client that starts from a proxy reaches all nodes through theirs.
    """
    shared = {f"{kind}.replication.factor": size for kind in REPLICAS}
    shared["min.insync.replicas"] = shared["transaction.state.log.min.isr"] = size // 2 + 1
    with contextlib.ExitStack() as stack:
        nodes = [
            own_broker(properties=shared | {"node.id": id}, listeners=["PROXIED"])
            for id in range(size)
        ]
        voters = ",".join(f"{id}@{node.addresses['CONTROLLER']}" for id, node in enumerate(nodes))
        for node in nodes:
            stack.callback(node.close)
            _put_behind(stack.enter_context(Proxy()), node)
            node.cluster_id = nodes[0].cluster_id
            node.properties["controller.quorum.voters"] = voters
        with ThreadPoolExecutor() as pool:  # none starts until it has a majority
            list(pool.map(KafkaBroker.start, nodes))
        yield nodes


def _put_behind(proxy, node):
    node.proxy, proxy.target = proxy, int(node.addresses["PROXIED"].rpartition(":")[2])
    advertised = node.addresses | {"PROXIED": proxy.address}
    node.properties |= {
        "advertised.listeners": ",".join(f"{name}://{at}" for name, at in advertised.items()),
        "listener.security.protocol.map": ",".join(f"{name}:PLAINTEXT" for name in advertised),
    }


def address_of(nodes):
    return ",".join(node.address for node in nodes)
