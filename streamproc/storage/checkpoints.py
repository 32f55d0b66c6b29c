"""Checkpoints in SQL, where one is replaced only by one that is no worse."""

from collections.abc import Collection, Iterable

import sqlalchemy as sa

from streamproc.shards.checkpoint import Checkpoint, DamagedError, Manifest, ShardId
from streamproc.shards.slot import Partition
from streamproc.storage.database import Database
from streamproc.storage.schema import parts, shards

_ID = [shards.c[name] for name in ShardId._fields]


class CheckpointStore:
    def __init__(self, database: Database) -> None:
        self._db = database

    def of_sketch(self, connection: sa.Connection, sketch: str) -> dict[ShardId, Manifest | None]:
        """The manifests of a sketch's shards; None for one that is damaged."""
        return self._manifests(connection, shards.c.sketch == sketch)

    def of_slots(self, slots: Collection[Partition]) -> dict[ShardId, Manifest | None]:
        with self._db.reading() as connection:
            among = sa.tuple_(shards.c.topic, shards.c.partition).in_([tuple(s) for s in slots])
            return self._manifests(connection, among)

    def read_parts(
        self, connection: sa.Connection, shard: ShardId, names: Iterable[str]
    ) -> dict[str, bytes]:
        query = sa.select(parts.c.name, parts.c.data).where(
            self._db.mine(parts, **shard._asdict()), parts.c.name.in_(list(names))
        )
        return {name: _as_bytes(data) for name, data in connection.execute(query)}

    def load(self, shard: ShardId) -> Checkpoint:
        """Raises DamagedError for one that is not whole, and marks it so."""
        with self._db.reading() as connection:
            manifest = self._manifests(connection, self._row(shard)).get(shard)
            if manifest is None:
                raise DamagedError("its manifest is missing or fails its checksum")
            stored = self.read_parts(connection, shard, manifest.parts)
        try:
            return Checkpoint.assemble(manifest, stored)
        except DamagedError:
            self.mark_damaged(manifest)
            raise

    def mark_damaged(self, manifest: Manifest) -> None:
        """Lets any whole checkpoint replace this one."""
        still_there = self._row(manifest.shard) & (shards.c.manifest == manifest.to_bytes())
        with self._db.writing() as connection:
            connection.execute(shards.update().where(still_there).values(damaged=True))

    def save(self, checkpoints: Iterable[Checkpoint]) -> None:
        """Stores each that is no worse than the stored one, and only the parts that changed."""
        with self._db.writing() as connection:
            # In one order, so that two owners of the same shards cannot deadlock.
            for checkpoint in sorted(checkpoints, key=lambda c: c.manifest.shard):
                self._save(connection, checkpoint)

    def _save(self, connection: sa.Connection, checkpoint: Checkpoint) -> None:
        new = checkpoint.manifest
        key, row = new.shard._asdict(), self._row(new.shard)
        values = {
            "next_offset": new.position.offset,
            "tokens": new.tokens,
            "manifest": checkpoint.header,
            "damaged": False,
        }
        found = self._manifests(connection, row, lock=True)
        if not found and not self._db.insert_new(connection, shards, **key, **values):
            found = self._manifests(connection, row, lock=True)
        old = found.get(new.shard)
        if old and old.position.beats(new.position):
            return
        if found:
            connection.execute(shards.update().where(row), values)
        outdated = self._db.mine(parts, **key)
        same = {n for n, digest in new.parts.items() if old and old.parts.get(n) == digest}
        if old:
            outdated &= parts.c.name.in_(old.parts.keys() - same)
        connection.execute(parts.delete().where(outdated))
        rows = [
            {"app_id": self._db.app_id, **key, "name": name, "data": part.data}
            for name, part in checkpoint.parts.items()
            if name not in same
        ]
        if rows:
            connection.execute(parts.insert(), rows)

    def _row(self, shard: ShardId) -> sa.ColumnElement[bool]:
        return self._db.mine(shards, **shard._asdict())

    def _manifests(
        self, connection: sa.Connection, condition: sa.ColumnElement[bool], *, lock: bool = False
    ) -> dict[ShardId, Manifest | None]:
        query = sa.select(shards.c.manifest, shards.c.damaged, *_ID)
        query = query.where(self._db.mine(shards), condition)
        rows = connection.execute(query.with_for_update() if lock else query)
        return {ShardId(*id): None if damaged else _decode(data) for data, damaged, *id in rows}


def _decode(data: object) -> Manifest | None:
    try:
        return Manifest.from_bytes(_as_bytes(data))
    except DamagedError:
        return None


def _as_bytes(data: object) -> bytes:
    """SQLite lets a column hold any type; what is not bytes then fails its checksum."""
    return data if isinstance(data, bytes) else b""
