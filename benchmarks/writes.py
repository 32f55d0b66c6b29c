"""What a worker writes in a day, with warm shards and 10 one-token records a second.

A run is too short to see a new base, so the cost of those is worked out and added: how fast the
journals grew, over the size at which each is folded, times the size of its base.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import closing

from confluent_kafka import OFFSET_BEGINNING

from benchmarks.report import BenchmarkError, figure, table
from benchmarks.rig import Rig
from benchmarks.worker_groups import WorkerGroup
from streamproc.kafka.reading import read
from streamproc.shards.accumulator import journal_limit
from streamproc.shards.contents import Contents
from streamproc.shards.partition import Partition
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.storage.database import Database
from streamproc.storage.keys import ViewKey
from streamproc.storage.views import ViewStore
from streamproc.views.publication import Publication
from tests.support.postgres import PostgresServer

_KINDS: dict[str, dict[str, object]] = {
    "Default settings": {},
    '`memory = "2MiB"`': {"memory": "2MiB"},
}
_SECONDS, _DAY = 40, 86_400
_BATCH_BYTES = 75  # Kafka's framing of a record that is sent alone


def tables(rig: Rig) -> Iterator[str]:
    with PostgresServer() as postgres:
        rows = [[name, *_row(rig, postgres, sketch)] for name, sketch in _KINDS.items()]
    yield table(["8 partitions", "PostgreSQL's WAL", "Changelog", "SQLite"], rows)


def _row(rig: Rig, postgres: PostgresServer, sketch: dict[str, object]) -> list[str]:
    def logged() -> float:
        return float(postgres.execute("SELECT pg_current_wal_lsn() - '0/0'")[0][0])

    with WorkerGroup(rig, postgres.create_database(), 8, **sketch) as deployment:
        _start(rig, deployment)
        postgres.execute("CHECKPOINT")  # so the run pays for more whole pages than a day does
        wal, changelog, shards, view = _per_second(deployment, logged)
    with WorkerGroup(
        rig, f"sqlite:///{rig.folder}/{rig.name('writes')}.db", 8, **sketch
    ) as deployment:
        _start(rig, deployment)
        on_disk, *_ = _per_second(
            deployment, lambda: deployment.processes[0].io_counters().write_bytes
        )
    return [
        figure((wal + shards + view) * _DAY / 1e9, " GB a day"),
        figure((changelog + shards) * _DAY / 1e9, " GB a day"),
        figure((on_disk + 2 * (shards + view)) / 1e3, " kB/s"),  # its log, and then the file
    ]


def _start(rig: Rig, deployment: WorkerGroup) -> None:
    deployment.warm_up(rig.text.documents(vocabularies=10))
    deployment.add_worker()
    deployment.group.wait(lambda: deployment.is_ready() and deployment.group.sketch().get("fit"))


def _per_second(deployment: WorkerGroup, written: Callable[[], float]) -> list[float]:
    """Bytes: `written`, the changelog's, and those of the new bases of the shards and the view."""

    def look() -> list[float]:
        return [written(), _changelog_bytes(deployment), *_bases_due(deployment), time.monotonic()]

    with deployment.traffic(10):
        deployment.group.idle(4)
        total, before = deployment.group.sketch()["total"], look()
        deployment.group.idle(_SECONDS)
        *grown, seconds = (now - then for now, then in zip(look(), before, strict=True))
        if deployment.group.sketch()["total"] - total < 8 * _SECONDS:
            raise BenchmarkError("the worker did not keep up")
    return [amount / seconds for amount in grown]


def _changelog_bytes(deployment: WorkerGroup) -> int:
    topic = deployment.settings.changelog_topic(deployment.topic)
    starts = {Partition(topic, index): OFFSET_BEGINNING for index in range(deployment.partitions)}
    records = read(deployment.settings, starts)
    return sum(len(r.key or b"") + len(r.value or b"") + _BATCH_BYTES for r in records)


def _bases_due(deployment: WorkerGroup) -> tuple[float, float]:
    """The bytes of their next bases that the shards, and the view, have run up so far."""

    def due(contents: Contents) -> float:
        size = sum(len(part.data) for part in contents.base.values())
        return size * contents.toc.journal.size / journal_limit(contents)

    with closing(Database(deployment.settings)) as database, database.reading() as connection:
        store, views = CheckpointStore(database), ViewStore(database)
        shards = sum(due(store.load(id).contents) for id in store.of_sketch(connection, "tokens"))
        toc = Publication.from_bytes(views.data(connection, ViewKey("tokens"))).toc
        return shards, due(Contents.assemble(toc, views.parts(connection, "tokens").find))
