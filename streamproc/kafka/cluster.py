"""What the cluster says about topics, apart from the consumer and whether or not that is stuck."""

import ctypes
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import (
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewPartitions, NewTopic

from streamproc.errors import UnreachableError
from streamproc.kafka.config import confluent_config
from streamproc.settings import Settings
from streamproc.shards.partition import Partition

_TIMEOUT = 4.0
_ABSENT = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.TOPIC_AUTHORIZATION_FAILED)

_Topic = tuple[str, str, dict[int, bool]]
"""Its name, its id, and whether each partition has a leader."""


@dataclass
class ClusterMetadata:
    """The cluster at one moment."""

    can_administer: bool = False
    incarnations: dict[str, str] = field(default_factory=dict)
    """By topic, as `cluster id:topic id`. A topic that is missing has none."""
    sizes: dict[str, int] = field(default_factory=dict)
    offsets: dict[Partition, range] = field(default_factory=dict)
    """From the first record up to the first of an open transaction, or else to the end."""
    held: set[Partition] = field(default_factory=set)
    """The partitions that go on past their `offsets`: in an open transaction, or just now."""
    offline: set[Partition] = field(default_factory=set)
    """The partitions that have no leader."""
    is_whole: bool = False
    """Whether it asked for the offsets of whole topics, and not only of one worker's share."""
    cluster_id: str = ""
    """Empty where the broker gives none."""

    def partitions(self, topic: str) -> list[Partition]:
        return [Partition(topic, index) for index in range(self.sizes.get(topic, 0))]

    def partitioning(self, topic: str) -> str | None:
        """A text that stays the same for as long as the topic's keys stay in their partitions."""
        return (
            f"{self.incarnations[topic]}/{self.sizes[topic]}"
            if topic in self.incarnations
            else None
        )


class Cluster:
    """Blocking calls to the admin API. A failure to reach it is an UnreachableError."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._client: AdminClient | None = None

    def fetch_metadata(
        self,
        topics: Collection[str],
        partitions: Collection[Partition] = (),
        whole: Collection[str] = (),
    ) -> ClusterMetadata:
        """Describes `topics`, with the offsets of those `partitions` that exist.

        It also gives the offsets of every partition of the topics in `whole`.
        """
        metadata = ClusterMetadata(is_whole=bool(whole))
        with self._admin() as admin:
            cluster = admin.list_topics(self._settings.query_topic, timeout=_TIMEOUT)
            # Without a controller, as on the embedded broker, an admin call would only time out.
            metadata.can_administer = cluster.controller_id in cluster.brokers
            metadata.cluster_id = cluster.cluster_id or ""
            describe = _describe if metadata.can_administer else _list
            for topic, topic_id, led in describe(admin, topics):
                metadata.incarnations[topic] = f"{metadata.cluster_id}:{topic_id}"
                metadata.sizes[topic] = len(led)
                metadata.offline |= {Partition(topic, index) for index in led if not led[index]}
            existing = (p for topic in metadata.sizes for p in metadata.partitions(topic))
            asked = (p for p in existing if p in partitions or p.topic in whole)
            wanted = [p for p in asked if p not in metadata.offline]
            own = set(filter(self._settings.is_internal_topic, metadata.sizes))
            foreign = [p for p in wanted if p.topic not in own]  # we open no transactions
            for partition, (start, stop, end) in _offsets(admin, wanted, foreign).items():
                metadata.offsets[partition] = range(start, stop)
                if stop < end:
                    metadata.held.add(partition)
        if len(metadata.offsets) < len(wanted):
            self._client = None  # it may know the leaders of a topic's earlier incarnation
        return metadata

    def topic_id(self, topic: str) -> str | None:
        """The second half of its incarnation, from a single request; None if it does not exist."""
        with self._admin() as admin:
            return next((id for _, id, _ in _describe(admin, [topic])), None)

    def topic_names(self) -> set[str]:
        """All that this login may describe."""
        with self._admin() as admin:
            return set(admin.list_topics(timeout=_TIMEOUT).topics)

    def offsets_at(self, partitions: Collection[Partition], ms: int) -> dict[Partition, int]:
        """The first record dated at or after a time in milliseconds, or else the committed end.

        A partition whose leader does not answer is left out.
        """
        if not partitions:
            return {}
        with self._admin() as admin:
            # The ends come first, or a record that arrived between the two would be passed.
            ends = _offsets(admin, list(partitions), [])
            spec = OffsetSpec.for_timestamp(ms)
            found = _answered(_ask_offsets(admin, partitions, spec, IsolationLevel.READ_COMMITTED))
        return {p: found[p] if found[p] >= 0 else ends[p][1] for p in ends if p in found}

    def create(self, topic: str, partitions: int, config: Mapping[str, str]) -> KafkaError | None:
        """Returns the cluster's refusal, if any."""
        replicas = self._settings.replication_factor or -1
        new = NewTopic(topic, partitions, replicas, config=dict(config))
        with self._admin() as admin:
            done = admin.create_topics([new], request_timeout=_TIMEOUT)
            return _refusal(done[topic], unless=KafkaError.TOPIC_ALREADY_EXISTS)

    def grow(self, topic: str, partitions: int) -> KafkaError | None:
        more = NewPartitions(topic, partitions)
        with self._admin() as admin:
            done = admin.create_partitions([more], request_timeout=_TIMEOUT)
            return _refusal(done[topic], unless=KafkaError.INVALID_PARTITIONS)  # it has them

    def close(self) -> None:
        self._client = None

    @contextmanager
    def _admin(self) -> Iterator[AdminClient]:
        if (admin := self._client) is None:  # an idle client is false, as its length is 0
            options = {"allow.auto.create.topics": False, "topic.metadata.propagation.max.ms": 0}
            admin = self._client = AdminClient(confluent_config(self._settings) | options)
        admin.poll(0)
        try:
            yield admin
        except KafkaException as error:
            self._client = None  # a new one reconnects at once, and trusts no stale metadata
            raise UnreachableError(
                f"Kafka at {self._settings.broker} does not answer ({error.args[0].name()}); "
                "check that it is up"
            ) from None


def _describe(admin: AdminClient, topics: Collection[str]) -> Iterator[_Topic]:
    described = admin.describe_topics(TopicCollection(list(topics)), request_timeout=_TIMEOUT)
    for name, future in described.items():
        try:
            topic = future.result()
        except KafkaException as error:
            if error.args[0].code() not in _ABSENT:
                raise
        else:
            led = {p.id: p.leader is not None and p.leader.id >= 0 for p in topic.partitions}
            # confluent-kafka 2.16 leaks the id, which only `topic` and this call should refer to.
            if topic.topic_id is not None and sys.getrefcount(topic.topic_id) == 3:
                ctypes.pythonapi.Py_DecRef(ctypes.py_object(topic.topic_id))
            yield name, _hex(topic.topic_id), led


def _list(admin: AdminClient, topics: Collection[str]) -> Iterator[_Topic]:
    for name in topics:
        topic = admin.list_topics(name, timeout=_TIMEOUT).topics.get(name)
        if topic and topic.partitions:
            yield name, "", {id: p.leader >= 0 for id, p in topic.partitions.items()}


def _hex(id: Any) -> str:
    """Empty where the broker is older than topic ids."""
    halves = (id.get_most_significant_bits(), id.get_least_significant_bits()) if id else (0, 0)
    return "".join(f"{half % 2**64:016x}" for half in halves) if any(halves) else ""


def _offsets(
    admin: AdminClient, partitions: list[Partition], transactional: list[Partition]
) -> dict[Partition, tuple[int, int, int]]:
    """The start, the committed end and the very end of each partition whose leader answers.

    The last two can differ only for the `transactional` ones.
    """
    earliest, latest = OffsetSpec.earliest(), OffsetSpec.latest()  # type: ignore[no-untyped-call]
    asked = [
        _ask_offsets(admin, partitions, earliest, IsolationLevel.READ_COMMITTED),
        _ask_offsets(admin, partitions, latest, IsolationLevel.READ_COMMITTED),
        _ask_offsets(admin, transactional, latest, IsolationLevel.READ_UNCOMMITTED),
    ]
    starts, stops, ends = map(_answered, asked)
    known = (p for p in partitions if min(starts.get(p, -1), stops.get(p, -1)) >= 0)
    return {p: (starts[p], stops[p], ends.get(p, stops[p])) for p in known}


def _ask_offsets(
    admin: AdminClient, partitions: Collection[Partition], spec: Any, level: IsolationLevel
) -> Mapping[TopicPartition, Any]:
    if not partitions:
        return {}
    places = {TopicPartition(*partition): spec for partition in partitions}
    return admin.list_offsets(places, isolation_level=level, request_timeout=_TIMEOUT)


def _answered(asked: Mapping[TopicPartition, Any]) -> dict[Partition, int]:
    return {
        Partition(place.topic, place.partition): future.result().offset
        for place, future in asked.items()
        if not future.exception()
    }


def _refusal(future: Any, unless: int) -> KafkaError | None:
    error = future.exception()
    return None if error is None or error.args[0].code() == unless else error.args[0]
