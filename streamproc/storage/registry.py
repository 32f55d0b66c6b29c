"""What the workers of a group must agree on: how each sketch counts, and who is there."""

from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial

import msgspec
import sqlalchemy as sa

from streamproc.settings import SketchSettings
from streamproc.shards.definition import Definition, require_compatible, revision_of
from streamproc.shards.panes import EVERY_STEP, Horizon, Panes
from streamproc.status import WorkerStatus
from streamproc.storage import schema
from streamproc.storage.database import Database


class Registration(msgspec.Struct, frozen=True):
    """What is settled when a sketch is first seen."""

    definition: Definition
    starts: dict[str, int] = {}
    """For `start = "latest"`, each partition's end at that moment, by `start_key`."""
    panes: Panes | None = None
    panes_since: float = 0.0
    """Earlier record times may lack their panes, as the windows were set or changed later."""
    cluster: str | None = None
    """The id of the cluster that `starts` was settled for."""
    moved_from: str | None = None
    """The id of the cluster before that one, if there was one."""
    moved_at: float = 0.0
    start_times: dict[str, int] = {}
    """By `start_key`: the partition begins at its first record from this Unix time in ms on."""
    finer_since: dict[int, float] = {}
    """By step: that tier lacks earlier times which the coarser have, as it was once kept less."""
    start: str | None = None
    """The setting as it was when the sketch began. Earlier releases did not store it."""
    began: dict[int, float] = {}
    """By revision, when the first worker started with it."""
    stop_words: dict[int, list[str]] = {}
    """By revision. A definition has only their digest, and a queried token needs the words."""
    partitioning: str | None = None
    """For an enrichment, its topic's incarnation and size when they were last seen."""
    repartitioned_at: float = 0.0
    """When they were last seen to change, which may have moved keys to other partitions."""

    @classmethod
    def of(cls, sketch: SketchSettings, now: float) -> "Registration":
        words = {sketch.revision: sketch.stop_words} if sketch.stop_words else {}
        return cls(
            sketch.definition,
            panes=Panes.of(sketch),
            start=sketch.start,
            began={sketch.revision: now},
            stop_words=words,
        )

    @property
    def horizon(self) -> Horizon:
        """What changes of the settings say of the panes. A checkpoint of format 3 has its own."""
        times = {EVERY_STEP: self.panes_since, **self.finer_since}
        return {step: round(time * 1000) for step, time in times.items()}

    def is_repartitioned(self, partitioning: str | None) -> bool:
        return None not in (partitioning, self.partitioning) and partitioning != self.partitioning

    def with_partitioning(self, partitioning: str, now: float) -> "Registration":
        at = now if self.is_repartitioned(partitioning) else self.repartitioned_at
        return msgspec.structs.replace(self, partitioning=partitioning, repartitioned_at=at)

    def began_at_end(self, replay_topic: str) -> bool:
        """Whether `start = "latest"` made the sketch skip records."""
        own = (offset for key, offset in self.starts.items() if key.split("|")[0] != replay_topic)
        return any(own) and (self.start == "latest" if self.start else self.moved_from is None)

    def updated(self, proposed: "Registration", now: float) -> "Registration":
        """With the proposed panes. It remembers what the old ones had expired by `now`."""
        kept = msgspec.structs.replace(self, stop_words=self.stop_words | proposed.stop_words)
        if proposed.panes == self.panes:
            return kept
        since, finer = now, {}
        if self.panes and proposed.panes:
            finer = {s: at / 1000 for s, at in self.panes.horizon(self.horizon, now).items()}
            since = finer.pop(EVERY_STEP)
        return msgspec.structs.replace(
            kept, panes=proposed.panes, panes_since=since, finer_since=finer
        )


def _revised(name: str, wanted: Registration, stored: Registration) -> Registration:
    require_compatible(name, stored.definition, wanted.definition)
    revision = revision_of(wanted.definition)
    began = {r: at for r, at in wanted.began.items() if r == revision} | stored.began
    return msgspec.structs.replace(stored, definition=wanted.definition, began=began)


def start_key(topic: str, partition: int, incarnation: str) -> str:
    return f"{topic}|{partition}|{incarnation}"


class Registry:
    """The registrations of sketches and the heartbeats of workers, in SQL. Every call blocks."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def register(self, name: str, proposed: Registration, now: float) -> Registration:
        """Returns the stored registration, with the proposed revision and panes."""
        with self._db.writing() as connection:
            self._forget_unused(connection, name, proposed.definition)
            self._settle(connection, {name: proposed})
            return self._amend(connection, name, lambda stored: stored.updated(proposed, now))

    def amend(self, name: str, change: Callable[[Registration], Registration]) -> Registration:
        """Changes a stored registration while no other worker can, and returns the result."""
        with self._db.writing() as connection:
            return self._amend(connection, name, change)

    def clusters(self, name: str) -> set[str]:
        """The ids of the clusters that the sketch's stored shards have read from."""
        table = schema.shards
        query = sa.select(table.c.incarnation).where(self._db.mine(table, sketch=name)).distinct()
        with self._db.reading() as connection:
            return {incarnation.rpartition(":")[0] for incarnation in connection.scalars(query)}

    def beat(self, worker: WorkerStatus, registrations: Mapping[str, Registration]) -> None:
        """Says that the worker is there, and registers its sketches again if they were wiped."""
        table = schema.workers
        values = {"seen": worker.seen, "status": to_json(worker)}
        with self._db.writing() as connection:
            self._settle(connection, registrations)
            update = table.update().where(self._db.mine(table, id=worker.id))
            if not connection.execute(update, values).rowcount:
                self._db.insert_new(connection, table, id=worker.id, **values)

    def workers(self) -> list[WorkerStatus]:
        table = schema.workers
        query = sa.select(table.c.status).where(self._db.mine(table)).order_by(table.c.id)
        with self._db.reading() as connection:
            return [msgspec.json.decode(s, type=WorkerStatus) for s in connection.scalars(query)]

    def knows(self, worker: str) -> bool:
        query = sa.select(schema.workers.c.id).where(self._db.mine(schema.workers, id=worker))
        with self._db.reading() as connection:
            return connection.scalar(query) is not None

    def leave(self, worker: str, forget_before: datetime) -> None:
        """Removes the worker, and those that died without a word."""
        table = schema.workers
        gone = (table.c.id == worker) | (table.c.seen < forget_before)
        with self._db.writing() as connection:
            connection.execute(table.delete().where(self._db.mine(table), gone))

    def sketches(self) -> dict[str, Registration]:
        with self._db.reading() as connection:
            return self._registrations(connection)

    def drop(self, sketch: str) -> None:
        """Removes every row of a sketch."""
        with self._db.writing() as connection:
            self._drop(connection, sketch)

    def _forget_unused(self, connection: sa.Connection, name: str, wanted: Definition) -> None:
        """Other settings under which nothing was counted bind nobody. A refusal can leave them."""
        stored = self._registrations(connection).get(name)
        shards = sa.exists().where(self._db.mine(schema.shards, sketch=name))
        if stored and stored.definition != wanted and not connection.scalar(sa.select(shards)):
            self._drop(connection, name)

    def _drop(self, connection: sa.Connection, sketch: str) -> None:
        for table in schema.metadata.tables.values():
            if "sketch" in table.c:
                connection.execute(table.delete().where(self._db.mine(table, sketch=sketch)))

    def _amend(
        self, connection: sa.Connection, name: str, change: Callable[[Registration], Registration]
    ) -> Registration:
        table, row = schema.sketches, self._db.mine(schema.sketches, sketch=name)
        query = sa.select(table.c.registration).where(row).with_for_update()
        stored = msgspec.json.decode(connection.execute(query).scalar_one(), type=Registration)
        if (changed := change(stored)) != stored:
            connection.execute(table.update().where(row).values(registration=to_json(changed)))
        return changed

    def _settle(self, connection: sa.Connection, proposed: Mapping[str, Registration]) -> None:
        """Stores each registration that is missing, or that has a higher revision."""
        stored = self._registrations(connection)
        for name in sorted(proposed.keys() - stored.keys()):
            registration = to_json(proposed[name])
            self._db.insert_new(connection, schema.sketches, sketch=name, registration=registration)
            stored = self._registrations(connection)
        for name, wanted in sorted(proposed.items()):
            require_compatible(name, stored[name].definition, wanted.definition)
            if stored[name].definition != wanted.definition:
                self._amend(connection, name, partial(_revised, name, wanted))

    def _registrations(self, connection: sa.Connection) -> dict[str, Registration]:
        table = schema.sketches
        query = sa.select(table.c.sketch, table.c.registration).where(self._db.mine(table))
        rows = connection.execute(query)
        return {name: msgspec.json.decode(text, type=Registration) for name, text in rows}


def to_json(value: object) -> str:
    return msgspec.json.encode(value).decode()
