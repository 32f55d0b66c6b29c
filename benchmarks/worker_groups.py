"""Workers whose shards are warm from the start, and the light traffic that they count."""

import asyncio
import itertools
import json
import threading
import time
import urllib.request
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import msgspec
import psutil

from benchmarks.producing import ready_batches, sender
from benchmarks.rig import Rig
from benchmarks.workers import Group
from deploy.servers import free_port
from streamproc.kafka.cluster import Cluster
from streamproc.records import RecordReader
from streamproc.records.columns import ConsumedRecord
from streamproc.settings import SketchSettings, load_settings
from streamproc.shards.checkpoint import Checkpoint, Position, ShardId
from streamproc.shards.contents import Contents
from streamproc.shards.journal import Journal
from streamproc.shards.shard import Shard
from streamproc.status import Tally
from streamproc.storage.checkpoints import CheckpointStore
from streamproc.storage.database import Database

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def counted(shard: Shard, sketch: SketchSettings, values: list[bytes]) -> Checkpoint:
    """The shard's checkpoint once it has counted the values too."""
    start, now = shard.position.offset, time.time()
    records = [
        ConsumedRecord(start + i, int(now * 1e3), 0, None, v, []) for i, v in enumerate(values)
    ]
    shard.count(records, RecordReader(sketch).read(records), start + len(records), now)
    capture = shard.capture(now, None)
    assert capture is not None
    return capture.encode()


def copies(warm: Checkpoint, ids: list[ShardId]) -> Iterator[Checkpoint]:
    """Checkpoints with the same counts, which have yet to read their partitions."""
    start = Position(0, -1, 0)  # having missed less, it beats a new shard at the same offset
    for id in ids:
        own = Contents.of(
            warm.contents.base,
            warm.manifest.toc.grid,
            1,
            Journal.starting(repr(id).encode()),
            {},
        )
        changes = {"position": start, "tally": Tally(), "toc": own.toc}
        yield Checkpoint(msgspec.structs.replace(warm.manifest, shard=id, **changes), own.parts)


class WorkerGroup(ExitStack):
    """One app on a topic of its own, with default settings but for those of the `sketch`."""

    def __init__(
        self, rig: Rig, database: str, partitions: int, sketches: int = 1, **sketch: object
    ) -> None:
        super().__init__()
        self.topic, self.partitions = rig.new_topic(partitions), partitions
        self.processes: list[psutil.Process] = []
        self._rig, self._ports = rig, [free_port()]
        app_id = rig.name("app")
        values = {"broker": rig.broker, "app_id": app_id, "database": database}
        names, sketch["topics"] = (
            ["tokens", *(f"tokens{n}" for n in range(1, sketches))],
            [self.topic],
        )
        own = {f"sketches.{name}.{k}": v for name in names for k, v in sketch.items()}
        self._config = rig.folder / f"{app_id}.toml"
        self._config.write_text(
            "".join(f"{k} = {json.dumps(v)}\n" for k, v in (values | own).items())
        )
        self.settings = load_settings(self._config)
        self.group = Group(app_id, self._ports[0], self.processes)

    def warm_up(self, values: list[bytes]) -> None:
        """Stores a checkpoint for each partition that has counted the values."""
        with closing(Cluster(self.settings)) as cluster:
            incarnation = cluster.fetch_metadata([self.topic], ()).incarnations[self.topic]
        ids = [ShardId("tokens", self.topic, i, incarnation) for i in range(self.partitions)]
        sketch = self.settings.sketches["tokens"]
        warm = counted(Shard(ids[0], sketch), sketch, values)
        with closing(Database(self.settings)) as database:
            for first in range(0, len(ids), 50):
                CheckpointStore(database).save(copies(warm, ids[first : first + 50]))

    def add_worker(self) -> None:
        """The first one leads."""
        command = ("streamproc", "worker", "--config", self._config, "--web-port", self._ports[-1])
        self.processes.append(psutil.Process(self.enter_context(self._rig.process(*command)).pid))
        self._ports.append(free_port())

    def ask(self, path: str, worker: int = 0) -> Any:
        with _DIRECT.open(f"http://127.0.0.1:{self._ports[worker]}{path}", timeout=60) as reply:
            return json.load(reply)

    def is_ready(self) -> bool:
        try:
            return all(self.ask("/readyz", worker) for worker in range(len(self.processes)))
        except OSError:
            return False

    @contextmanager
    def traffic(self, per_second: int) -> Iterator[None]:
        """Sends so many one-token records a second, to each partition in turn."""
        done = threading.Event()
        with ThreadPoolExecutor(1) as pool:
            sending = pool.submit(asyncio.run, self._send(per_second, done))
            try:
                yield
            finally:
                done.set()
            sending.result()

    async def _send(self, per_second: int, done: threading.Event) -> None:
        """One request a second for all partitions, which spares the broker's share of the cores."""
        tokens, due = itertools.cycle(self._rig.text.tokens), time.monotonic()
        turns = itertools.cycle(range(self.partitions))
        async with sender(self._rig.broker, self.topic) as send:
            while not done.is_set():
                values = defaultdict(list)
                for _ in range(per_second):
                    values[next(turns)].append(next(tokens))
                now = time.time()
                await send([(p, next(ready_batches(own)).dated(now)) for p, own in values.items()])
                due += 1
                await asyncio.sleep(due - time.monotonic())
