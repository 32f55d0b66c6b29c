"""Creates the topics that a worker needs, where it may."""

import logging
import time
from collections.abc import Mapping

from confluent_kafka import KafkaError

from streamproc.kafka.cluster import Cluster, Survey
from streamproc.kafka.outbox import MAX_RECORD_BYTES
from streamproc.settings import Settings

log = logging.getLogger(__name__)

_RETRY_SECONDS = 30
_DAY = {"retention.ms": str(24 * 3600 * 1000)}
_COMPACT = {"cleanup.policy": "compact"}
# Kafka compacts closed segments only, of 1 GiB by default: a day of checkpoints to recover.
_SMALL = _COMPACT | {"segment.bytes": str(8 * 2**20), "delete.retention.ms": str(3600 * 1000)}
_ROOMY = {"max.message.bytes": str(MAX_RECORD_BYTES)}
_POLICY = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG)
_NO_ANSWER = (
    KafkaError._TRANSPORT,
    KafkaError._TIMED_OUT,
    KafkaError.REQUEST_TIMED_OUT,
    KafkaError.NOT_CONTROLLER,
)


class Topics:
    """Knows which topics a worker needs, and makes those that are missing. Its calls block."""

    def __init__(self, settings: Settings, cluster: Cluster) -> None:
        self._settings, self._cluster = settings, cluster
        self._refused: dict[str, float] = {}
        self._own = {  # in this order, as other apps' patterns know us by the first two
            settings.dead_letter_topic: _ROOMY,
            settings.query_topic: _DAY,
            settings.reply_topic: _DAY,
            settings.alert_topic: {},
        }
        self.token_topics = settings.token_topics
        """The topics that are counted now. The caller sets it when it finds others."""

    @property
    def names(self) -> list[str]:
        tokens = self.token_topics
        return [*tokens, *map(self._settings.changelog_topic, tokens), *self._own]

    def create_token_topics(self, survey: Survey) -> None:
        """Only at the start: one that goes missing later was deleted by somebody, on purpose."""
        for topic in self._settings.token_topics:
            self._ensure(survey, topic, self._settings.partitions, {})

    def maintain(self, survey: Survey, stored: Mapping[str, int]) -> None:
        """Makes our own topics, with a changelog partition for every shard, `stored` or live."""
        for topic, config in self._own.items():
            if topic not in survey.sizes:
                many = topic == self._settings.query_topic
                self._ensure(survey, topic, self._settings.partitions if many else 1, config)
        for topic in self.token_topics:
            size = max(survey.sizes.get(topic, 0), stored.get(topic, 0))
            changelog = self._settings.changelog_topic(topic)
            if size > survey.sizes.get(changelog, 0):
                self._ensure(survey, changelog, size, _SMALL, _COMPACT, grow=True)

    def _ensure(
        self,
        survey: Survey,
        topic: str,
        size: int,
        config: Mapping[str, str],
        essential: Mapping[str, str] | None = None,
        grow: bool = False,
    ) -> None:
        allowed = self._settings.create_topics and survey.can_administer
        resting = time.monotonic() < self._refused.get(topic, 0)
        if not allowed or resting or (topic in survey.sizes and not grow):
            return
        if topic in survey.sizes:
            refusal = self._cluster.grow(topic, size)
        else:
            refusal = self._cluster.create(topic, size, config)
            if refusal and refusal.code() in _POLICY:  # managed clusters limit what may be set
                refusal = self._cluster.create(topic, size, essential or {})
        if refusal is None:
            survey.sizes[topic] = size
            return
        if refusal.code() in _NO_ANSWER:
            return  # the next snapshot tries again
        if topic not in self._refused:
            log.warning(
                "the cluster refuses to give %s %d partitions (%s); carrying on with what exists",
                *(topic, size, refusal.str()),
            )
        self._refused[topic] = time.monotonic() + _RETRY_SECONDS
