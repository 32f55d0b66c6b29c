"""A worker's peak memory under the work that strains it most, beside what `streamproc size` says.

`--size` scales the backfills. `--rows` picks some of the rows by their keys.
"""

import itertools
import json
import random
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka import Producer
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from benchmarks.report import BenchmarkError, figure, table
from benchmarks.rig import Rig
from benchmarks.text import DOCUMENT_WORDS
from benchmarks.worker_groups import WorkerGroup
from streamproc.worker.sizing import worker_size

_PARTITIONS, _GROUPS, _MONTH = 8, 2000, 30 * 86_400
_GROUPED = {"memory": "2MiB", "format": "json", "field": "text", "group_by": "tenant"}
_HISTORY = _GROUPED | {"history": "30d", "windows": ["5m"]}

Row = list[str]
Dated = tuple[float, bytes]


def tables(rig: Rig) -> Iterator[str]:
    header = ['8 partitions, `memory = "2MiB"`', "Peak memory", "`streamproc size`"]
    header += ["CPU seconds", "Slowest `/healthz`"]
    chosen = (rows for key, rows in ROWS.items() if rig.wants_row(key))
    yield table(header, (row for rows in chosen for row in rows(rig)))


def _small_backfill(rig: Rig) -> Iterator[Row]:
    tokens = round(10e6 * rig.size)
    with _deployment(rig, _HISTORY) as deployment:
        _send(rig, deployment.topic, _month(rig, tokens, shuffled=False))
        title = f"A month's backfill of {figure(tokens)} tokens, with {_GROUPS:,} groups"
        yield _counted(deployment, title, tokens // DOCUMENT_WORDS)
        yield from _long_requests(deployment)


def _large_backfill(rig: Rig, *, shuffled: bool) -> Iterator[Row]:
    tokens = round(50e6 * rig.size)
    with _deployment(rig, _HISTORY) as deployment:
        _send(rig, deployment.topic, _month(rig, tokens, shuffled=shuffled))
        order = "in random time order" if shuffled else "in order"
        yield _counted(
            deployment, f"The same with {figure(tokens)}, {order}", tokens // DOCUMENT_WORDS
        )


def _long_requests(deployment: WorkerGroup) -> Iterator[Row]:
    (worker,), group = deployment.processes, deployment.group
    group.idle(5)
    before, cpu, group.peak_megabytes = worker.memory_info().rss / 1e6, group.cpu_seconds(), 0
    paths = [f"/api/top?k=100&start=-{29 - n}d&end=-{1 + 7 * n}h" for n in range(20)]
    with ThreadPoolExecutor(len(paths)) as pool, _probing(deployment) as probes:
        asked = [pool.submit(deployment.ask, path) for path in paths]
        group.idle(0.3)
        began = time.monotonic()
        deployment.ask("/api/query?token=the&start=-5m")
        waited = time.monotonic() - began
        group.wait(lambda: all(future.done() for future in asked))
    if not all(future.result()["results"] for future in asked):
        raise BenchmarkError("a list of top tokens is empty")
    more = figure(group.peak_megabytes - before, " MB more")
    spent = figure(group.cpu_seconds() - cpu)
    yield ["Twenty `top` requests over weeks of it", more, "", spent, figure(max(probes), " s")]
    yield [f'One token with `start = "-5m"` behind them takes {figure(1000 * waited, " ms")}']


def _many_groups(rig: Rig, records: int, megabytes: float) -> Iterator[Row]:
    """Each record is of different words, which is the most work for the groups."""
    words = (f"{n:x}" for n in itertools.count(2**16))
    texts = (" ".join(itertools.islice(words, int(megabytes * 1e6) // 7)) for _ in range(records))
    tenants = [f"tenant{n}" for n in range(64)]
    values = (json.dumps({"text": t.ljust(int(megabytes * 1e6)), "tenant": tenants}) for t in texts)
    with _deployment(rig, _GROUPED | {"windows": ["5m"]}) as deployment:
        _send(rig, deployment.topic, ((time.time(), value.encode()) for value in values))
        what = "Four records" if records == 4 else "One record"
        row = _counted(deployment, f"{what} of {megabytes} MB, each in 64 groups", records)
        if deployment.group.sketch()["tally"]["dead_letters"]:
            row[0] += ": a dead letter"
        yield row


def _many_sketches(rig: Rig) -> Iterator[Row]:
    documents = round(20_000 * rig.size)
    values = itertools.islice(itertools.cycle(rig.text.documents(10)), documents)
    with _deployment(rig, {"memory": "2MiB"}, sketches=50) as deployment:
        _send(rig, deployment.topic, ((time.time(), value) for value in values))
        yield _counted(deployment, "50 sketches", documents)


def _slow_pattern(rig: Rig) -> Iterator[Row]:
    pattern, records = ".{0,1000}error", round(600 * rig.size)
    with _deployment(rig, {"memory": "2MiB", "pattern": pattern}) as deployment:
        _send(
            rig, deployment.topic, [(time.time(), (b"x" * 199 + b"\n") * 100 + b"error")] * records
        )
        yield _counted(deployment, f"{records} records of 20 kB under `{pattern}`", records)


ROWS: dict[str, Callable[[Rig], Iterator[Row]]] = {
    "backfill": _small_backfill,
    "ordered": lambda rig: _large_backfill(rig, shuffled=False),
    "shuffled": lambda rig: _large_backfill(rig, shuffled=True),
    "groups": lambda rig: _many_groups(rig, 4, 0.98),
    "record": lambda rig: _many_groups(rig, 1, 8.7),
    "sketches": _many_sketches,
    "pattern": _slow_pattern,
}


def _deployment(rig: Rig, sketch: dict[str, object], sketches: int = 1) -> WorkerGroup:
    database = f"sqlite:///{rig.folder}/{rig.name('memory')}.db"
    return WorkerGroup(rig, database, _PARTITIONS, sketches, **sketch)


def _counted(deployment: WorkerGroup, title: str, records: int) -> Row:
    """Runs a worker until every sketch's view has all the records, and has been fitted."""

    def is_done() -> bool:
        try:
            sketches = deployment.ask("/api/status")["sketches"].values()
        except OSError:
            return False
        return all(s["tally"]["records"] == records and s["fit"] for s in sketches)

    deployment.add_worker()
    deployment.group.wait(deployment.is_ready)
    began = deployment.group.cpu_seconds()
    with _probing(deployment) as probes:
        deployment.group.wait(is_done, step=1)
        spent = deployment.group.cpu_seconds() - began
        deployment.group.idle(5)
    peak = max(deployment.group.peak_megabytes, _high_water_mark(deployment.processes[0].pid))
    bound = worker_size(deployment.settings, {deployment.topic: _PARTITIONS}).bytes / 1e6
    megabytes = (figure(value, " MB") for value in (peak, bound))
    return [title, *megabytes, figure(spent), figure(max(probes), " s")]


@contextmanager
def _probing(deployment: WorkerGroup) -> Iterator[list[float]]:
    """The seconds that each liveness probe takes. One that fails ends the benchmark."""
    seconds, done = [0.0], threading.Event()

    def probe() -> None:
        while not done.wait(0.1):
            began = time.monotonic()
            deployment.ask("/healthz")
            seconds.append(time.monotonic() - began)

    with ThreadPoolExecutor(1) as pool:
        probing = pool.submit(probe)
        try:
            yield seconds
        finally:
            done.set()
    if error := probing.exception():
        raise BenchmarkError(f"/healthz failed: {error}")


def _high_water_mark(pid: int) -> float:
    """Linux knows the true peak, which sampling can miss."""
    status = Path(f"/proc/{pid}/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return sum(int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith("VmHWM"))


def _month(rig: Rig, tokens: int, *, shuffled: bool) -> Iterator[Dated]:
    rng, now, count = random.Random(0), time.time(), tokens // DOCUMENT_WORDS
    texts = [json.dumps(document.decode()) for document in rig.text.documents()]
    for n, text in enumerate(itertools.islice(itertools.cycle(texts), count)):
        age = _MONTH * (rng.random() if shuffled else 1 - n / count)
        yield now - age, f'{{"text": {text}, "tenant": "t{rng.randrange(_GROUPS)}"}}'.encode()


def _send(rig: Rig, topic: str, dated: Iterable[Dated]) -> None:
    wanted = {"retention.ms": "-1", "max.message.bytes": "10000000"}
    entries = [ConfigEntry(*x, incremental_operation=AlterConfigOpType.SET) for x in wanted.items()]
    resource = ConfigResource("topic", topic, incremental_configs=entries)
    rig.admin.incremental_alter_configs([resource])[resource].result()
    config = {"bootstrap.servers": rig.broker, "log_level": 0, "message.max.bytes": 10**7}
    producer = Producer(config | {"batch.size": 2**16})
    for n, (at, value) in enumerate(dated):
        producer.produce(topic, value, partition=n % _PARTITIONS, timestamp=int(1000 * at))
        if n % 10_000 == 0:
            producer.flush(60)
    producer.flush(60)
