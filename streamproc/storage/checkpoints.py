"""Checkpoints in SQL, where one is replaced only by one that is no worse."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

import sqlalchemy as sa

from streamproc.shards.checkpoint import Checkpoint, Manifest, ShardId
from streamproc.shards.parts import DamagedError
from streamproc.shards.slot import Partition
from streamproc.storage.database import Database
from streamproc.storage.parts import StoredParts, as_bytes
from streamproc.storage.schema import parts, shards

_TERMS = 128
"""Alternatives in one query. SQLite refuses a condition that has 1,000."""

_ID = [shards.c[name] for name in ShardId._fields]
_UPDATE = shards.update().where(
    *(column == sa.bindparam(f"its_{column.name}") for column in shards.primary_key)
)


class CheckpointStore:
    """A row for each shard's manifest, and one for each of its parts. Every call blocks."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def of_sketch(self, connection: sa.Connection, sketch: str) -> dict[ShardId, Manifest | None]:
        """The manifests of a sketch's shards; None for one that is damaged."""
        return self._manifests(connection, shards.c.sketch == sketch)

    def of_slots(self, slots: Collection[Partition]) -> dict[ShardId, Manifest | None]:
        with self._db.reading() as connection:
            return self._manifests(connection, _among(shards, slots))

    def parts_of(
        self, connection: sa.Connection, ahead: Mapping[ShardId, Collection[str]]
    ) -> dict[ShardId, StoredParts]:
        """Each shard's parts. Those named for it are read now, in a few queries for all."""
        alike = defaultdict(list)
        for id, names in ahead.items():
            if names:
                alike[tuple(names)].append(id)
        named = [_among(parts, ids) & parts.c.name.in_(names) for names, ids in alike.items()]
        queries = (named[at : at + _TERMS] for at in range(0, len(named), _TERMS))
        return self._parts(connection, ahead, (sa.or_(*terms) for terms in queries))

    def load(self, shard: ShardId) -> Checkpoint:
        """Raises DamagedError for one that is not whole, and marks it so."""
        found = self.load_all([shard])[shard]
        if isinstance(found, DamagedError):
            raise found
        return found

    def load_all(self, ids: Collection[ShardId]) -> dict[ShardId, Checkpoint | DamagedError]:
        """Each shard's checkpoint, or what is wrong with it. A damaged one is marked so."""
        found: dict[ShardId, Checkpoint | DamagedError] = {}
        with self._db.reading() as connection:
            manifests = self._manifests(connection, _among(shards, ids))
            for id, stored in self._parts(connection, ids, [_among(parts, ids)]).items():
                try:
                    if (manifest := manifests.get(id)) is None:
                        raise DamagedError("its manifest is missing or fails its checksum")
                    found[id] = Checkpoint.assemble(manifest, stored.find)
                except DamagedError as error:
                    found[id] = error
        for id, result in found.items():
            if isinstance(result, DamagedError) and (manifest := manifests.get(id)):
                self.mark_damaged(manifest)
        return found

    def mark_damaged(self, manifest: Manifest) -> None:
        """Lets any whole checkpoint replace this one, or a later one that builds on its parts."""
        with self._db.writing() as connection:
            row = self._row(manifest.shard)
            now = self._manifests(connection, row, lock=True).get(manifest.shard)
            if now and now.outline.base == manifest.outline.base:
                connection.execute(shards.update().where(row).values(damaged=True))

    def save(self, checkpoints: Iterable[Checkpoint]) -> None:
        """Stores each that is no worse than the stored one, and only the parts that changed."""
        # In one order, so that two owners of the same shards cannot deadlock.
        new = {c.manifest.shard: c for c in sorted(checkpoints, key=lambda c: c.manifest.shard)}
        with self._db.writing() as connection:
            old = self._lock(connection, new)
            updates, inserts = [], []
            for id, stored in self._parts(connection, new, []).items():
                checkpoint, manifest = new[id], old.get(id)
                if manifest is None or not manifest.position.beats(checkpoint.manifest.position):
                    key = {"app_id": self._db.app_id, **id._asdict()}
                    updates.append({f"its_{k}": v for k, v in key.items()} | _values(checkpoint))
                    outline = manifest.outline if manifest else None
                    inserts += stored.replace(outline, checkpoint.contents)
            if updates:
                connection.execute(_UPDATE, updates)
            if inserts:
                connection.execute(parts.insert(), inserts)

    def _lock(
        self, connection: sa.Connection, ids: Collection[ShardId]
    ) -> dict[ShardId, Manifest | None]:
        """A shard that has no row gets a blank one, which reads as damaged."""
        among = _among(shards, ids)
        there = connection.execute(sa.select(*_ID).where(self._db.mine(shards), among))
        blank = {"next_offset": 0, "tokens": 0, "manifest": b"", "damaged": True}
        for id in sorted(set(ids).difference(map(tuple, there))):
            self._db.insert_new(connection, shards, **id._asdict(), **blank)
        return self._manifests(connection, among, lock=True)

    def _parts(
        self,
        connection: sa.Connection,
        ids: Collection[ShardId],
        ahead: Iterable[sa.ColumnElement[bool]],
    ) -> dict[ShardId, StoredParts]:
        found = {id: StoredParts(self._db, connection, parts, id._asdict()) for id in ids}
        for condition in ahead:
            columns = (parts.c[name] for name in ("name", "data", *ShardId._fields))
            sketches = parts.c.sketch.in_({id.sketch for id in ids})
            incarnations = parts.c.incarnation.in_({id.incarnation for id in ids})
            query = sa.select(*columns).where(self._db.mine(parts), sketches, incarnations)
            for name, data, *id in connection.execute(query.where(condition)).all():
                if stored := found.get(ShardId(*id)):
                    stored.known[name] = as_bytes(data)
        return found

    def _row(self, shard: ShardId) -> sa.ColumnElement[bool]:
        return self._db.mine(shards, **shard._asdict())

    def _manifests(
        self, connection: sa.Connection, condition: sa.ColumnElement[bool], *, lock: bool = False
    ) -> dict[ShardId, Manifest | None]:
        query = sa.select(shards.c.manifest, shards.c.damaged, *_ID)
        query = query.where(self._db.mine(shards), condition)
        rows = connection.execute(query.order_by(*_ID).with_for_update() if lock else query).all()
        return {ShardId(*id): None if damaged else _decode(data) for data, damaged, *id in rows}


def _among(table: sa.Table, ids: Iterable[Partition | ShardId]) -> sa.ColumnElement[bool]:
    indices = defaultdict(set)
    for id in ids:
        indices[id.topic].add(id.partition)
    topics = ((table.c.topic == t) & table.c.partition.in_(own) for t, own in indices.items())
    return sa.or_(sa.false(), *topics)


def _values(checkpoint: Checkpoint) -> dict[str, object]:
    manifest = checkpoint.manifest
    return {
        "next_offset": manifest.position.offset,
        "tokens": manifest.tokens,
        "manifest": checkpoint.header,
        "damaged": False,
    }


def _decode(data: object) -> Manifest | None:
    try:
        return Manifest.from_bytes(as_bytes(data))
    except DamagedError:
        return None
