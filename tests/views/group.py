"""The stored side of a group of workers, with no broker and a clock that tests move."""

from streamproc.kafka.cluster import ClusterMetadata
from streamproc.queries import top_tokens
from streamproc.records import RecordReader
from streamproc.settings import Settings
from streamproc.shards.partition import Partition
from streamproc.shards.shard import Shard
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.storage.database import Database
from streamproc.storage.keys import ViewKey
from streamproc.storage.registry import Registration, Registry
from streamproc.views.loader import Loader
from streamproc.views.publisher import Publisher
from streamproc.views.refitter import Refitter
from tests.shards.building import NOW, Record, checkpoint, checkpoint_of, shard_id

ALL = ViewKey("tokens")


class Group:
    def __init__(self, directory, now=NOW + 1234.5, **sketch):
        self.now, self.shards, self._url = now, {}, f"sqlite:///{directory}/a.db"
        self.configure(**sketch)

    def configure(self, **sketch):
        """Starts every worker again, with these settings. One that is None is left out."""
        sketch = {name: value for name, value in sketch.items() if value is not None}
        self.settings = Settings(
            database=self._url, sketches={"tokens": sketch}, refit_interval=0.01
        )
        self.sketch, self.db = self.settings.sketches["tokens"], Database(self.settings)
        self.store, self._reader = CheckpointStore(self.db), RecordReader(self.sketch)
        proposed = Registration.of(self.sketch, self.now)
        self._registered = {"tokens": Registry(self.db).register("tokens", proposed, self.now)}
        self.change_leader()
        self.loader = Loader(self.settings, self.db)
        for id in list(self.shards):
            self.crash(id)

    def change_leader(self):
        self.publisher = Publisher(
            self.settings, self.db, self._registered, wall_clock=lambda: self.now
        )

    def crash(self, id):
        """The shard's next owner takes it from SQL."""
        self.shards[id] = Shard.restore(self.store.load(id), self.sketch)

    def count(self, id, dated):
        """Counts pairs of a time and a record's text as the shard's next records."""
        shard = self.shards.setdefault(id, Shard(id, self.sketch))
        start = shard.position.offset
        records = [
            Record(start + i, text.encode(), round(at * 1000)) for i, (at, text) in enumerate(dated)
        ]
        shard.count(records, self._reader.read(records), start + len(records), self.now)

    def snapshot(self, ids=None):
        shards = self.shards.values() if ids is None else map(self.shards.get, ids)
        self.store.save([checkpoint_of(shard, self.now) for shard in shards])

    def save(self, partition, lines, ago=0):
        """Stores a shard that has counted just these lines."""
        self.store.save([checkpoint(self.sketch, lines, partition, self.now - ago)])

    def publish(self, ends=()):
        offsets = {Partition("tokens", p): range(end) for p, end in enumerate(ends)}
        metadata = ClusterMetadata(
            True, {"tokens": shard_id().incarnation}, {"tokens": len(ends)}, offsets
        )
        published = self.publisher.publish(metadata)
        self.loader.load()
        return published

    def refit(self):
        Refitter(self.settings, self.db, self.loader, top_tokens, lambda seconds: None).refit()
        self.loader.load()

    def execute(self, statement):
        with self.db.writing() as connection:
            connection.execute(statement)

    def view(self, window=None):
        return self.loader.views[ViewKey("tokens", window)]

    def counters(self, key=ALL):
        return self.loader.views[key].sketch.counters.tolist()
