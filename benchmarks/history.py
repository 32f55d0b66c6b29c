"""A month of documents replayed into 8 partitions, and then questions about its past."""

import itertools
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from confluent_kafka import Producer
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from benchmarks.report import figure, table
from benchmarks.rig import Rig
from benchmarks.text import DOCUMENT_WORDS
from benchmarks.worker_groups import WorkerGroup

_KINDS: dict[str, dict[str, object]] = {
    "Default shape": {},
    '`memory = "2MiB"`': {"memory": "2MiB"},
}
_DOCUMENTS, _MONTH = 100_000, 30 * 86_400


def tables(rig: Rig) -> Iterator[str]:
    header = [f"{figure(_DOCUMENTS * DOCUMENT_WORDS)} tokens", "Peak memory", "Top 100 of a day"]
    header += ["100 points of an hour", "100 points of a minute", "All 30 days"]
    yield table(header, ([name, *_row(rig, sketch)] for name, sketch in _KINDS.items()))


def _row(rig: Rig, sketch: dict[str, object]) -> list[str]:
    """Times are the worker's CPU seconds, for the slowest of the questions of each kind."""
    database = f"sqlite:///{rig.folder}/{rig.name('history')}.db"
    with WorkerGroup(
        rig, database, 8, history="30d", windows=["5m", "24h", "7d"], **sketch
    ) as deployment:
        _replay(rig, deployment.topic)
        deployment.add_worker()
        total = _DOCUMENTS * DOCUMENT_WORDS
        deployment.group.wait(lambda: deployment.group.sketch().get("total") == total, step=1)
        deployment.group.idle(12)  # the first fits are made meanwhile
        today = datetime.now(UTC).date()
        days = [(today - timedelta(ago), today - timedelta(ago - 1)) for ago in (1, 5, 20)]
        word = rig.text.words[1000]
        questions = [
            [f"/api/top?k=100&start={start}&end={end}" for start, end in days],
            [f"/api/query?token={word}&start=-100h&step=1h"],
            [f"/api/query?token={word}&start=-100m&step=1m"],
            [f"/api/query?token={word}&start=-30d"],
        ]
        seconds = [max(_cost(deployment, path) for path in paths) for paths in questions]
        return [figure(deployment.group.peak_megabytes, " MB"), *(figure(s, " s") for s in seconds)]


def _cost(deployment: WorkerGroup, path: str) -> float:
    before = deployment.group.cpu_seconds()
    deployment.ask(path)
    spent = deployment.group.cpu_seconds() - before
    deployment.group.idle(0.1)
    return spent


def _replay(rig: Rig, topic: str) -> None:
    keep = ConfigEntry("retention.ms", "-1", incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource("topic", topic, incremental_configs=[keep])
    rig.admin.incremental_alter_configs([resource])[resource].result()
    producer, now = Producer({"bootstrap.servers": rig.broker, "log_level": 0}), time.time()
    for n, document in enumerate(
        itertools.islice(itertools.cycle(rig.text.documents()), _DOCUMENTS)
    ):
        dated = int(1000 * (now - _MONTH * (1 - n / _DOCUMENTS)))
        producer.produce(topic, document, partition=n % 8, timestamp=dated)
        if n % 10_000 == 0:
            producer.flush(60)
    producer.flush(60)
