"""What a worker settles before it joins its group."""

import time

import estimators
from streamproc import records
from streamproc.kafka.cluster import Cluster, Survey
from streamproc.kafka.topics import Topics
from streamproc.settings import Settings, SketchSettings
from streamproc.shards.panes import Panes
from streamproc.storage.database import Database
from streamproc.storage.registry import Registration, Registry, start_key


def warm_up() -> None:
    estimators.warm_up()
    records.warm_up()


def register(settings: Settings, database: Database, survey: Survey) -> dict[str, Registration]:
    """Raises IncompatibleError for a sketch that is stored with other settings."""
    registry = Registry(database)
    return {
        name: registry.register(name, _proposal(sketch, survey), time.time())
        for name, sketch in settings.sketches.items()
    }


def survey_offsets(settings: Settings, cluster: Cluster, topics: Topics) -> Survey:
    """With every partition's end, where a sketch starts at the latest record."""
    needed = {t for s in settings.sketches.values() if s.start == "latest" for t in s.topics}
    deadline = time.monotonic() + 10
    while True:
        survey = cluster.survey(topics.names, None if needed else ())
        known = all(p in survey.offsets for topic in needed for p in survey.partitions(topic))
        if known or time.monotonic() > deadline:
            return survey
        time.sleep(0.2)  # a partition is between leaders


def _proposal(sketch: SketchSettings, survey: Survey) -> Registration:
    starts = {
        start_key(*partition, survey.incarnations[partition.topic]): offsets.stop
        for partition, offsets in survey.offsets.items()
        if sketch.start == "latest" and partition.topic in sketch.topics
    }
    return Registration(sketch.definition, starts, Panes.of(sketch))
