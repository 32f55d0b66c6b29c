"""The two stores of checkpoints, as one who inspects, wipes or damages them sees them."""

from collections import defaultdict

import sqlalchemy as sa

from streamproc.shards.checkpoint import Checkpoint, Manifest, ShardId
from streamproc.shards.chunks import MANIFEST, ChunkKey, join
from streamproc.shards.parts import DamagedError, Part
from tests.faults.process import PATIENCE
from tests.support.wait import wait_for

SHARD = "sketch, topic, partition, incarnation"
END_IDLE_TRANSACTIONS = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND xact_start IS NOT NULL AND wait_event_type = 'Client'
"""
WIPE = "SET lock_timeout = '5s'; DROP SCHEMA public CASCADE; CREATE SCHEMA public"


def flipped(data):
    """The same bytes but for one bit."""
    changed = bytearray(data)
    changed[len(changed) // 2] ^= 1
    return bytes(changed)


class SqlStore:
    def __init__(self, url):
        self._engine = sa.create_engine(url, poolclass=sa.NullPool)

    def execute(self, statement, **parameters):
        with self._engine.begin() as connection:
            result = connection.execute(sa.text(statement), parameters)
            return result.all() if result.returns_rows else result.rowcount

    def offsets(self):
        """The offset of each shard that has a whole checkpoint here."""
        stored = defaultdict(dict)
        tables = f"streamproc_shards LEFT JOIN streamproc_parts USING (app_id, {SHARD})"
        for header, name, data in self.execute(f"SELECT manifest, name, data FROM {tables}"):
            stored[header][name] = data
        offsets = {}
        for header, parts in stored.items():
            try:
                manifest = Manifest.from_bytes(header)
                Checkpoint.assemble(
                    manifest, lambda n, d, own=parts: Part.checked(n, d, own.get(n))
                )
            except DamagedError:
                continue
            offsets[manifest.shard] = manifest.position.offset
        return offsets

    def shards(self):
        return {ShardId(*row) for row in self.execute(f"SELECT {SHARD} FROM streamproc_shards")}

    def lose(self):
        def wiped():
            self.execute(END_IDLE_TRANSACTIONS)  # a frozen worker's locks would hold up the drop
            try:
                return self.execute(WIPE) is not None
            except sa.exc.OperationalError as error:  # a deadlock with a worker, or its lock
                raise AssertionError(error) from error

        wait_for(wiped, PATIENCE)

    def rewrite(self, partition, change=flipped, *, manifests=False):
        """Changes every stored part of a partition, or every manifest."""
        table, column = ("shards", "manifest") if manifests else ("parts", "data")
        where = "WHERE partition = :partition"
        rows = self.execute(f"SELECT {column} FROM streamproc_{table} {where}", partition=partition)
        assert rows
        update = f"UPDATE streamproc_{table} SET {column} = :new {where} AND {column} = :old"
        for (old,) in rows:
            self.execute(update, new=change(old), old=old, partition=partition)


class ChangelogStore:
    def __init__(self, topics, traffic, source, name):
        self._topics, self._traffic, self._source = topics, traffic, source
        self.name = name

    def records(self):
        """What compaction will leave."""
        last = {record.key(): record.value() for record in self._topics.read(self.name)}
        return {key: value for key, value in last.items() if value is not None}

    def offsets(self):
        """The highest offset of each shard that has a whole checkpoint here."""
        by_shard = defaultdict(dict)
        for key, value in self.records().items():
            chunk = ChunkKey.parse(key)
            by_shard[chunk.shard(self._source)][chunk] = value
        offsets = {}
        for shard, records in by_shard.items():
            if whole := [found for found in join(records) if isinstance(found, Checkpoint)]:
                offsets[shard] = max(checkpoint.manifest.position.offset for checkpoint in whole)
        return offsets

    def lose(self):
        self._topics.delete(self.name)

    def rewrite(self, partition, change=flipped, *, manifests=False):
        """Changes every stored part of a partition, or every manifest."""
        producer, changed = self._traffic.connect(), 0
        for key, value in self.records().items():
            chunk = ChunkKey.parse(key)
            if chunk.partition == partition and (chunk.part == MANIFEST) == manifests:
                producer.produce(self.name, change(value), key, partition=partition)
                changed += 1
        assert changed
        assert producer.flush(PATIENCE) == 0
