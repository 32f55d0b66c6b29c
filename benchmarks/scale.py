"""What a snapshot costs for each shard and each worker, and so for a large group.

The product's own classes do the work, in one process and on SQLite. Under full load every shard
takes too many records for its journal, and so stores a new base every time.
"""

import itertools
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from types import SimpleNamespace

from benchmarks.crews import copies, counted
from benchmarks.report import figure, table
from benchmarks.text import Text
from streamproc.kafka.cluster import Survey
from streamproc.records import RecordReader
from streamproc.settings import Settings
from streamproc.shards.checkpoint import ShardId
from streamproc.shards.parts import TOTAL
from streamproc.shards.shard import Shard
from streamproc.status import WorkerStatus
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.storage.database import Database
from streamproc.storage.keys import ViewKey
from streamproc.storage.registry import Registration, Registry
from streamproc.views.loader import Loader
from streamproc.views.publisher import Publisher

WORKERS, PARTITIONS = 100, 1000

_SHARDS, _ROUNDS, _LIGHT_ROUNDS = 48, 3, 9


class _Costs:
    """Seconds and bytes, each time that a step was taken."""

    def __init__(self) -> None:
        self.seen: dict[str, list[float]] = defaultdict(list)

    @contextmanager
    def timing(self, step: str, share: int = 1) -> Iterator[None]:
        started = time.process_time()
        yield
        self.seen[step].append((time.process_time() - started) / share)

    def __getitem__(self, step: str) -> float:
        return statistics.median(self.seen[step])


def tables(text: Text) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(database=f"sqlite:///{folder}/scale.db")
        with closing(Database(settings)) as database:
            cost = _measure(text, settings, database)
    yield table(
        ["At each snapshot", "CPU", "Bytes"],
        [
            [name, figure(cost[step] * 1e3, " ms"), figure(cost[size] / 1e3, " kB") if size else ""]
            for name, step, size in (
                ("A shard: its owner encodes and stores it", "store", "shard bytes"),
                ("A shard: the leader reads and adds it", "sum", "shard bytes"),
                ("A worker: loads the view and builds its model", "load", "view bytes"),
                ("A worker: its heartbeat", "beat", ""),
            )
        ],
    )
    yield _extrapolated(cost, settings.snapshot_interval)
    with tempfile.TemporaryDirectory() as folder:
        settings = Settings(database=f"sqlite:///{folder}/light.db")
        with closing(Database(settings)) as database:
            cost = _measure_light(text, settings, database)
    share = 100 / settings.snapshot_interval
    yield table(
        [f"{PARTITIONS:,} warm partitions, 10 records a second each", "CPU", "Of a core"],
        [
            ["The leader sums them from nothing, once", figure(cost["first"], " s")],
            *(
                [name, figure(cost[step] * 1e3, " ms"), figure(cost[step] * share, "%")]
                for name, step in (
                    ("The leader adds a snapshot's rows", "sum"),
                    ("A worker loads them, and builds its model", "load"),
                    ("All owners together encode and store them", "store"),
                )
            ),
        ],
    )


def _extrapolated(cost: _Costs, interval: float) -> str:
    written = PARTITIONS * cost["shard bytes"] + cost["view bytes"]
    read = PARTITIONS * cost["shard bytes"] + WORKERS * cost["view bytes"]
    each = PARTITIONS / WORKERS * cost["store"] + cost["load"] + cost["beat"]
    loads = {
        "Each worker, of a core": (100 * each, "%"),
        "The leader's summing, of a core": (100 * PARTITIONS * cost["sum"], "%"),
        "Writes to the database, and as much to the changelog": (written / 1e6, " MB/s"),
        "Reads from the database": (read / 1e6, " MB/s"),
    }
    intervals = interval, 30
    return table(
        [f"{WORKERS} workers, {PARTITIONS:,} partitions", *(f"Every {i:g} s" for i in intervals)],
        ([name, *(figure(n / i, unit) for i in intervals)] for name, (n, unit) in loads.items()),
    )


def _measure(text: Text, settings: Settings, database: Database) -> _Costs:
    sketch, cost = settings.sketches["tokens"], _Costs()
    registrations = {"tokens": Registration(sketch.definition)}
    store, registry, loader = (
        CheckpointStore(database),
        Registry(database),
        Loader(settings, database),
    )
    publisher = Publisher(settings, database, registrations)
    shards = [Shard(ShardId("tokens", "tokens", i, "bench:1"), sketch) for i in range(_SHARDS)]
    # A vocabulary that reaches nearly every counter, as that of a shard that has run for long.
    records = [SimpleNamespace(value=value) for value in text.documents(vocabularies=10)]
    reader = RecordReader(sketch)
    for turn in range(_ROUNDS):
        for i, shard in enumerate(shards):
            fetch = records[(turn + i) % 19 :: 19]
            shard.count(fetch, reader.read(fetch), shard.position.offset + len(fetch), time.time())
        with cost.timing("store", _SHARDS):
            checkpoints = [shard.capture(time.time(), None).encode() for shard in shards]
            store.save(checkpoints)
        with cost.timing("sum", _SHARDS):
            publisher.publish(Survey())
        with cost.timing("load"):
            loader.load()
        with cost.timing("beat"):
            status = WorkerStatus(id="bench", seen=datetime.now(UTC), leader=True, partitions=10)
            registry.beat(status, registrations)
    view = loader.views[ViewKey("tokens")].sketch
    assert view.total == sum(shard.tokens for shard in shards)
    cost.seen["shard bytes"] = [len(checkpoint.parts[TOTAL].data) for checkpoint in checkpoints]
    cost.seen["view bytes"] = [len(view.to_bytes())]
    return cost


def _measure_light(text: Text, settings: Settings, database: Database) -> _Costs:
    sketch, cost, store = settings.sketches["tokens"], _Costs(), CheckpointStore(database)
    publisher = Publisher(settings, database, {"tokens": Registration(sketch.definition)})
    loader, reader = Loader(settings, database), RecordReader(sketch)
    ids = [ShardId("tokens", "tokens", i, "bench:1") for i in range(PARTITIONS)]
    warm = counted(Shard(ids[0], sketch), sketch, text.documents(vocabularies=10)[::19])
    checkpoints = list(copies(warm, ids))
    store.save(checkpoints)
    shards = [Shard.restore(checkpoint, sketch) for checkpoint in checkpoints]
    with cost.timing("first"):
        publisher.publish(Survey())
    values = itertools.cycle(text.tokens)
    for _ in range(_LIGHT_ROUNDS):
        for shard in shards:
            fetch = [SimpleNamespace(value=next(values)) for _ in range(20)]
            shard.count(fetch, reader.read(fetch), shard.position.offset + len(fetch), time.time())
        with cost.timing("store"):
            store.save([shard.capture(time.time(), None).encode() for shard in shards])
        with cost.timing("sum"):
            publisher.publish(Survey())
        with cost.timing("load"):
            loader.load()
    assert loader.views[ViewKey("tokens")].sketch.total == sum(shard.tokens for shard in shards)
    return cost
