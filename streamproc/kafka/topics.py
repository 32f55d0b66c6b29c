"""Creates the topics that a worker needs, where it may."""

import logging
import time
from collections.abc import Mapping, Sequence

from confluent_kafka import KafkaError

from streamproc.kafka.cluster import Cluster, ClusterMetadata
from streamproc.kafka.producer import MAX_RECORD_BYTES
from streamproc.settings import Settings

log = logging.getLogger(__name__)

_RETRY_SECONDS = 30
_DAY = {"retention.ms": str(24 * 3600 * 1000)}
_COMPACT = {"cleanup.policy": "compact"}
# Kafka compacts closed segments only, of 1 GiB by default: a day of checkpoints to recover.
_SMALL = _COMPACT | {"segment.bytes": str(8 * 2**20)}
_HOSTED = _COMPACT | {"segment.bytes": str(50 * 2**20)}  # the least that Confluent Cloud allows
_BRIEF = {"delete.retention.ms": str(3600 * 1000)}
_OFTEN = {"segment.ms": str(600 * 1000)}  # for a partition too quiet to fill one
_ROOMY = {"max.message.bytes": str(MAX_RECORD_BYTES)}

Choices = Sequence[Mapping[str, str]]
"""A topic's configurations, best first. Managed clusters limit what may be set."""
_CHANGELOG: Choices = [
    *(size | times for size in (_SMALL, _HOSTED) for times in (_BRIEF | _OFTEN, _BRIEF, {})),
    _COMPACT,
]
_KEPT = {"retention.ms": "-1"}
REPLAY: Choices = (_KEPT | _ROOMY, _KEPT, {})

_PRICES = {
    "segment.bytes": "a rebalance reads up to one whole segment of each partition",
    "segment.ms": "the checkpoints of a quiet partition are compacted later",
    "delete.retention.ms": "a rebalance reads more tombstones",
    "max.message.bytes": "larger records do not fit",
    "retention.ms": "records are kept for as long as the cluster likes",
}
_POLICY = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG)
_NO_ANSWER = (
    KafkaError._TRANSPORT,
    KafkaError._TIMED_OUT,
    KafkaError.REQUEST_TIMED_OUT,
    KafkaError.NOT_CONTROLLER,
)


def create(cluster: Cluster, topic: str, size: int, choices: Choices) -> KafkaError | None:
    """With the best configuration that the cluster takes. Returns its refusal of all, if any."""
    objection = None
    for config in choices:
        refusal = cluster.create(topic, size, config)
        if refusal is None and objection:
            _say_what_is_lacking(topic, choices[0], config, objection)
        if refusal is None or refusal.code() not in _POLICY:
            return refusal
        objection = objection or refusal
    return refusal


def _say_what_is_lacking(
    topic: str, wanted: Mapping[str, str], given: Mapping[str, str], objection: KafkaError
) -> None:
    for name, value in wanted.items() - given.items():
        log.warning(
            "the cluster refuses %s = %s for %s (%s), so it has %s, and %s",
            *(name, value, topic, objection.str(), given.get(name, "the default"), _PRICES[name]),
        )


class Topics:
    """Knows which topics a worker needs, and makes those that are missing. Its calls block."""

    def __init__(self, settings: Settings, cluster: Cluster) -> None:
        self._settings, self._cluster = settings, cluster
        self._refused: dict[str, float] = {}
        # In this order, as other apps' patterns know us by the first two.
        self._own: dict[str, Choices] = {
            settings.dead_letter_topic: (_ROOMY, {}),
            settings.query_topic: (_DAY, {}),
            settings.reply_topic: (_DAY, {}),
            settings.alert_topic: ({},),
        }
        self.token_topics = settings.token_topics
        """The topics that are counted now. The caller sets it when it finds others."""

    @property
    def names(self) -> list[str]:
        tokens = self.token_topics
        outputs = (topic for topic in self._settings.output_topics if topic not in tokens)
        return [*tokens, *map(self._settings.changelog_topic, tokens), *self._own, *outputs]

    def create_token_topics(self, metadata: ClusterMetadata) -> None:
        """Only at the start: one that goes missing later was deleted by somebody, on purpose."""
        for topic in self._settings.token_topics:
            if topic in self.token_topics:  # a host app may keep one to itself
                self._ensure(metadata, topic, self._settings.partitions, [{}])
        for enrichment in self._settings.enrichments.values():
            size = metadata.sizes.get(enrichment.topic, self._settings.partitions)
            self._ensure(metadata, enrichment.to, size, [{}])

    def maintain(self, metadata: ClusterMetadata, stored: Mapping[str, int]) -> None:
        """Makes our own topics, with a changelog partition for every shard, `stored` or live."""
        for topic, choices in self._own.items():
            if topic not in metadata.sizes:
                many = topic == self._settings.query_topic
                self._ensure(metadata, topic, self._settings.partitions if many else 1, choices)
        for topic in self.token_topics:
            size = max(metadata.sizes.get(topic, 0), stored.get(topic, 0))
            changelog = self._settings.changelog_topic(topic)
            if size > metadata.sizes.get(changelog, 0):
                self._ensure(metadata, changelog, size, _CHANGELOG, grow=True)

    def _ensure(
        self, metadata: ClusterMetadata, topic: str, size: int, choices: Choices, grow: bool = False
    ) -> None:
        allowed = self._settings.create_topics and metadata.can_administer
        resting = time.monotonic() < self._refused.get(topic, 0)
        if not allowed or resting or (topic in metadata.sizes and not grow):
            return
        if topic in metadata.sizes:
            refusal = self._cluster.grow(topic, size)
        else:
            refusal = create(self._cluster, topic, size, choices)
        if refusal is None:
            metadata.sizes[topic] = size
            return
        if refusal.code() in _NO_ANSWER:
            return  # the next snapshot tries again
        if topic not in self._refused:
            log.warning(
                "the cluster refuses to give %s %d partitions (%s); carrying on with what exists",
                *(topic, size, refusal.str()),
            )
        self._refused[topic] = time.monotonic() + _RETRY_SECONDS
