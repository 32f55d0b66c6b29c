"""What a worker checks and loads before it joins its group."""

import contextlib
import time

import estimators
from streamproc import enrichment, records
from streamproc.errors import UnreachableError
from streamproc.kafka import batches
from streamproc.kafka.cluster import Cluster
from streamproc.kafka.topics import Topics
from streamproc.settings import Settings
from streamproc.storage.database import Database
from streamproc.storage.views import ViewStore


def warm_up(settings: Settings | None = None) -> None:
    """Loads or compiles the loops that these settings need, or else all of them."""
    sketches = None if settings is None else list(settings.sketches.values())
    if sketches is None:
        estimators.warm_up()
    else:
        estimators.warm_up(
            # A pane's repeats and a range's nodes are sketches of a given memory too.
            memory=any(s.memory or s.windows or s.history or s.has_ranges for s in sketches),
            groups=any(s.group_by for s in sketches),
            ranges={s.tokenizer for s in sketches if s.has_ranges},
        )
    records.warm_up(sketches)
    batches.warm_up()
    if settings is None or settings.enrichments:
        enrichment.warm_up()


def create_token_topics(settings: Settings, names: list[str]) -> None:
    """Creates the missing topics, and waits up to ten seconds until they have leaders."""
    if not (names and settings.create_topics):
        return
    with contextlib.closing(Cluster(settings)) as cluster:
        topics = Topics(settings, cluster)
        topics.token_topics = names
        survey = cluster.survey(names, ())
        missing = set(names) - survey.sizes.keys()
        topics.create_token_topics(survey)
        made = [p for topic in missing for p in survey.partitions(topic)]
        deadline = time.monotonic() + 10
        while made and time.monotonic() < deadline:
            if cluster.survey(missing, made).offsets.keys() >= set(made):
                return
            time.sleep(0.05)


def has_stored_views(database: Database) -> bool:
    """Whether there is anything to answer from without Kafka. It creates no database."""
    with contextlib.suppress(UnreachableError):
        if not database.is_blank():
            with database.reading() as connection:
                return bool(ViewStore(database).heads(connection))
    return False
