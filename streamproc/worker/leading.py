"""The work that one worker, the leader, does for the whole group."""

from collections.abc import Callable, Mapping

from streamproc.kafka.cluster import Survey
from streamproc.kafka.topics import Topics
from streamproc.queries import top_tokens
from streamproc.settings import Settings
from streamproc.storage.database import Database
from streamproc.storage.registry import Registration
from streamproc.views.loader import Loader
from streamproc.views.publisher import Publisher
from streamproc.views.refitter import Refitter


class Leader:
    """Every worker has one, and calls it while it leads. Each call blocks."""

    def __init__(
        self,
        settings: Settings,
        database: Database,
        topics: Topics,
        loader: Loader,
        registrations: Mapping[str, Registration],
        on_refit: Callable[[float], None],
    ) -> None:
        self._topics = topics
        self._publisher = Publisher(settings, database, registrations)
        self._refitter = Refitter(settings, database, loader, top_tokens, on_refit)

    def maintain_topics(self, survey: Survey) -> None:
        self._topics.maintain(survey, self._publisher.stored_partitions)

    def publish_views(self, survey: Survey) -> bool:
        """Returns False if it held a view back, which is then worth trying again soon."""
        return self._publisher.publish(survey)

    def refit(self) -> None:
        self._refitter.refit()
