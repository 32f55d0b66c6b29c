"""Half an hour of mixed work on PostgreSQL, which fails unless what the worker holds levels off."""

import json
import random
import time
from collections.abc import Iterator

import psutil
from confluent_kafka import Producer

from benchmarks.report import BenchmarkError, figure, table
from benchmarks.rig import Rig
from benchmarks.workers import Group, group
from tests.support.postgres import PostgresServer

MINUTES = 30
_RATE, _TENANTS = 1000, 50
# Panes of a second fill their tier after two minutes, and the history after five.
_SKETCH = {"format": "json", "field": "text", "memory": "2MiB", "group_by": "tenant"}
_SKETCH |= {"windows": ["10s", "1m"], "pane": "1s", "history": "5m"}
_ASKED = (
    "query?token=the&window=10s",
    "top?k=20&start=-4m",
    "top?k=5&window=10s&against=1m",
    "query?token=the&start=-2m&step=10s&group=t1",
    "distinct?window=1m",
)
_MARGINS = {"Threads": 4, "Descriptors": 6, "Connections": 4, "Memory, MB": 25}
"""By how much the most of the last third may pass the most of the middle one."""


def tables(rig: Rig) -> Iterator[str]:
    topic, samples = rig.new_topic(8), list[tuple[float, ...]]()
    more = {"alerts.busy.window": "10s", "alerts.busy.rate": "100/s"}
    own = {"topic": topic, "to": rig.new_topic(8), "keyed_by": "tenant", "add.n.each": True}
    own |= {"add.n.sketch": "tokens", "add.n.window": "1m"}
    more |= {f"enrichments.soak.{name}": value for name, value in own.items()}
    with PostgresServer() as postgres:
        more["database"] = postgres.create_database()
        with group(rig, topic, more=more, **_SKETCH) as running:
            running.wait(lambda: running.sketch().get("as_of"))
            tokens = _feed(rig, topic, running, samples)
            running.wait(lambda: running.sketch().get("total") == tokens)
    third = len(samples) // 3
    thirds = [samples[:third], samples[third:-third], samples[-third:]]
    most = zip(
        *([max(column) for column in zip(*part, strict=True)] for part in thirds), strict=True
    )
    rows = dict(zip(_MARGINS, most, strict=True))
    found = table(
        [f"The most in {MINUTES * rig.size:g} minutes", "First third", "Second", "Last"],
        [[name, *map(figure, values)] for name, values in rows.items()],
    )
    if grown := [name for name, (_, b, c) in rows.items() if c > b + _MARGINS[name]]:
        raise BenchmarkError(f"these did not level off: {'; '.join(grown)}\n{found}")
    yield found


def _feed(rig: Rig, topic: str, running: Group, samples: list[tuple[float, ...]]) -> int:
    """Sends words, ever new tokens and some junk, and asks each second. Returns the tokens sent."""
    producer, draw, words = (
        Producer({"bootstrap.servers": rig.broker}),
        random.Random(0),
        rig.text.words,
    )
    began, tokens, (process,) = time.monotonic(), 0, running.processes
    for second in range(round(60 * MINUTES * rig.size)):
        for n in range(_RATE):
            # The tenants are alike, so that every partition fills its bounds in the first third.
            tenant = f"t{draw.randrange(_TENANTS)}"
            text = f"{draw.choice(words)} new-{second}-{n}"
            producer.produce(topic, json.dumps({"tenant": tenant, "text": text}), tenant)
            tokens += len(text.split())
        producer.produce(topic, b"junk")
        producer.flush()
        running.get(_ASKED[second % len(_ASKED)])
        samples.append(_held(process))
        time.sleep(max(0, began + second + 1 - time.monotonic()))
    return tokens


def _held(process: psutil.Process) -> tuple[float, ...]:
    connections, resident = len(process.net_connections("tcp")), process.memory_info().rss / 1e6
    return process.num_threads(), process.num_fds(), connections, resident
