"""What the workers of a group must agree on: how each sketch counts, and who is there."""

from collections.abc import Callable, Mapping
from datetime import datetime

import msgspec
import sqlalchemy as sa

from streamproc.shards.checkpoint import require_same
from streamproc.shards.layout import Definition
from streamproc.shards.panes import Panes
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

    def with_panes(self, panes: Panes | None, now: float) -> "Registration":
        old, since, finer = self.panes, now, {}
        if panes == old:
            return self
        if old and panes and panes.fits(old.grid):
            # A new tier is summed from the coarsest old one, and so reaches back as far.
            *others, last = old.tiers
            reach = max(self.panes_since, now - last.keep / 1000)
            oldest = old.oldest(now)
            had = {
                t.step: max(oldest[t.step] / 1000, self.finer_since.get(t.step, 0)) for t in others
            }
            since = max(self.panes_since, had.get(panes.tiers[-1].step, reach))
            finer = {t.step: had[t.step] for t in panes.tiers if had.get(t.step, 0) > since}
        return msgspec.structs.replace(self, panes=panes, panes_since=since, finer_since=finer)


def start_key(topic: str, partition: int, incarnation: str) -> str:
    return f"{topic}|{partition}|{incarnation}"


class Registry:
    """The registrations of sketches and the heartbeats of workers, in SQL. Every call blocks."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def register(self, name: str, proposed: Registration, now: float) -> Registration:
        """The sketch's registration: the stored one, with the proposed panes, if there is one."""
        with self._db.writing() as connection:
            self._forget_unused(connection, name, proposed.definition)
            self._settle(connection, {name: proposed})
        return self.amend(name, lambda stored: stored.with_panes(proposed.panes, now))

    def amend(self, name: str, change: Callable[[Registration], Registration]) -> Registration:
        """Changes a stored registration while no other worker can, and returns the result."""
        table, row = schema.sketches, self._db.mine(schema.sketches, sketch=name)
        with self._db.writing() as connection:
            query = sa.select(table.c.registration).where(row).with_for_update()
            text = connection.execute(query).scalar_one()
            stored = msgspec.json.decode(text, type=Registration)
            if (changed := change(stored)) != stored:
                connection.execute(table.update().where(row).values(registration=to_json(changed)))
        return changed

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

    def _settle(
        self, connection: sa.Connection, proposed: Mapping[str, Registration]
    ) -> dict[str, Registration]:
        stored = self._registrations(connection)
        for name in sorted(proposed.keys() - stored.keys()):
            registration = to_json(proposed[name])
            self._db.insert_new(connection, schema.sketches, sketch=name, registration=registration)
            stored = self._registrations(connection)
        for name, wanted in proposed.items():
            require_same(name, stored[name].definition, wanted.definition)
        return stored

    def _registrations(self, connection: sa.Connection) -> dict[str, Registration]:
        table = schema.sketches
        query = sa.select(table.c.sketch, table.c.registration).where(self._db.mine(table))
        rows = connection.execute(query)
        return {name: msgspec.json.decode(text, type=Registration) for name, text in rows}


def to_json(value: object) -> str:
    return msgspec.json.encode(value).decode()
