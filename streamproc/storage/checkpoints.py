"""Checkpoints in SQL, where one is replaced only by one that is no worse."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping

import sqlalchemy as sa

from streamproc.shards.checkpoint import Checkpoint, Manifest, ShardId
from streamproc.shards.partition import Partition
from streamproc.shards.parts import DamagedError
from streamproc.storage.database import Database
from streamproc.storage.parts import StoredParts, as_bytes, in_runs, is_small
from streamproc.storage.schema import parts, shards

# A query may have 32,766 parameters on SQLite and 65,535 on PostgreSQL. SQLite also refuses a
# condition of 1,000 alternatives.
_MOST_IDS, _MOST_TERMS, _MOST_PARAMETERS = 256, 128, 4096
_MOST_INSERTS = 1024

_ID = [shards.c[name] for name in ShardId._fields]
_LOCK_ORDER = shards.c.topic, shards.c.partition, shards.c.sketch, shards.c.incarnation
_UPDATE = shards.update().where(
    *(column == sa.bindparam(f"its_{column.name}") for column in shards.primary_key)
)


class CheckpointStore:
    """A row for each shard's manifest, and one for each of its parts. Every call blocks."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def of_sketch(self, connection: sa.Connection, sketch: str) -> dict[ShardId, Manifest | None]:
        """The manifests of a sketch's shards; None for one that is damaged."""
        return self._manifests(connection, [shards.c.sketch == sketch])

    def of_partitions(self, places: Collection[Partition]) -> dict[ShardId, Manifest | None]:
        with self._db.reading() as connection:
            return self._manifests(connection, _among(shards, places))

    def parts_of(
        self, connection: sa.Connection, ahead: Mapping[ShardId, Collection[str]]
    ) -> dict[ShardId, StoredParts]:
        """Each shard's parts. Those named for it are read now, in a few queries for all."""
        alike = defaultdict(list)
        for id, names in ahead.items():
            if names:
                alike[tuple(names)].append(id)
        return self._parts(connection, ahead, _named(alike))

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
            small = (_of_shards(run) & is_small(parts) for run in in_runs(ids, _MOST_IDS))
            for id, stored in self._parts(connection, ids, small).items():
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
            now = self._manifests(connection, [row], lock=True).get(manifest.shard)
            if now and now.toc.base == manifest.toc.base:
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
                    toc = manifest.toc if manifest else None
                    inserts += stored.replace(toc, checkpoint.contents)
                if len(inserts) >= _MOST_INSERTS:
                    connection.execute(parts.insert(), inserts)
                    inserts = []
            if updates:
                connection.execute(_UPDATE, updates)
            if inserts:
                connection.execute(parts.insert(), inserts)

    def _lock(
        self, connection: sa.Connection, ids: Collection[ShardId]
    ) -> dict[ShardId, Manifest | None]:
        """A shard that has no row gets a blank one, which reads as damaged."""
        among, query = _among(shards, ids), sa.select(*_ID).where(self._db.mine(shards))
        there = [row for some in among for row in connection.execute(query.where(some))]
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
            query = sa.select(*columns).where(self._db.mine(parts))
            for name, data, *id in connection.execute(query.where(condition)).all():
                if stored := found.get(ShardId(*id)):
                    stored.known[name] = as_bytes(data)
        return found

    def _row(self, shard: ShardId) -> sa.ColumnElement[bool]:
        return self._db.mine(shards, **shard._asdict())

    def _manifests(
        self,
        connection: sa.Connection,
        conditions: Iterable[sa.ColumnElement[bool]],
        *,
        lock: bool = False,
    ) -> dict[ShardId, Manifest | None]:
        query = sa.select(shards.c.manifest, shards.c.damaged, *_ID).where(self._db.mine(shards))
        query = query.order_by(*_LOCK_ORDER).with_for_update() if lock else query
        rows = [row for some in conditions for row in connection.execute(query.where(some))]
        return {ShardId(*id): None if damaged else _decode(data) for data, damaged, *id in rows}


def _among(table: sa.Table, ids: Iterable[Partition | ShardId]) -> list[sa.ColumnElement[bool]]:
    """Conditions for the rows of these partitions, in their order. Each fits one query."""
    conditions = []
    for run in in_runs(sorted({(id.topic, id.partition) for id in ids}), _MOST_IDS):
        indices = defaultdict(list)
        for topic, index in run:
            indices[topic].append(index)
        topics = ((table.c.topic == t) & table.c.partition.in_(own) for t, own in indices.items())
        conditions.append(sa.or_(*topics))
    return conditions


def _of_shards(ids: Collection[ShardId]) -> sa.ColumnElement[bool]:
    """The condition for the parts of up to _MOST_IDS shards."""
    sketches, incarnations = {id.sketch for id in ids}, {id.incarnation for id in ids}
    (among,) = _among(parts, ids)
    return among & parts.c.sketch.in_(sketches) & parts.c.incarnation.in_(incarnations)


def _named(wanted: Mapping[tuple[str, ...], list[ShardId]]) -> Iterator[sa.ColumnElement[bool]]:
    """Conditions for the parts of those names in those shards. Each fits one query."""
    terms, size = list[sa.ColumnElement[bool]](), 0
    for names, ids in wanted.items():
        for some_ids in in_runs(ids, _MOST_IDS):
            for some_names in in_runs(names):
                terms.append(_of_shards(some_ids) & parts.c.name.in_(some_names))
                size += 4 * len(some_ids) + len(some_names)
                if size >= _MOST_PARAMETERS or len(terms) == _MOST_TERMS:
                    yield sa.or_(*terms)
                    terms, size = [], 0
    if terms:
        yield sa.or_(*terms)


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
