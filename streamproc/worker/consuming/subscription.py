"""Which topics a worker reads: the named ones, those that match a pattern, and replays."""

import logging
from collections.abc import Collection

from streamproc.kafka.cluster import Cluster, ClusterMetadata
from streamproc.kafka.topics import Topics
from streamproc.settings import Settings

log = logging.getLogger(__name__)


class Subscription:
    """Finds new topics. A deleted topic stays subscribed, so that its shards keep an owner."""

    def __init__(self, settings: Settings, cluster: Cluster, topics: Topics) -> None:
        self._settings, self._cluster, self._topics = settings, cluster, topics
        self._replays = [settings.replay_topic(name) for name in settings.sketches]
        self._has_pattern = any(sketch.topic_pattern for sketch in settings.sketches.values())

    @property
    def counted(self) -> list[str]:
        return list(self._topics.token_topics)

    def topics_to_describe(self, last: ClusterMetadata) -> list[str]:
        """The topics to ask the cluster about. The embedded broker would make any that is named."""
        return list(dict.fromkeys(self._topics.names + self._replays * last.can_administer))

    def refresh(self, metadata: ClusterMetadata) -> None:
        """Looks for new topics, and may block. Only a pattern needs the costly list of them all."""
        must_list = self._has_pattern or not metadata.can_administer
        self.find(self._cluster.topic_names() if must_list else metadata.sizes)

    def find(self, names: Collection[str]) -> None:
        """Takes up those among the cluster's topics that some sketch counts."""
        if new := set(self._settings.counted_topics(names)) - set(self.counted):
            log.info("counting %s too", ", ".join(sorted(new)))
            self._topics.token_topics = sorted({*self.counted, *new})
