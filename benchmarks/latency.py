"""Query round trips during ingest, beside an echo over the same broker."""

import json
import random
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from confluent_kafka import TopicPartition

from benchmarks.report import BenchmarkError, figure, table
from benchmarks.rig import Rig, first_line
from benchmarks.traffic import prompt_consumer, prompt_producer
from benchmarks.workers import catch_up, group
from benchmarks.works import DOCUMENTS, JSON, TOKENS, Work

_SECONDS = 22
"""Long enough for two refits."""
_WARM_UP_SECONDS = 2
_MEAN_PAUSE = 0.005


class _Trips(NamedTuple):
    rate: float
    """The records a second that really arrived."""
    seconds_behind: float
    peak_megabytes: float
    query: list[float]
    echo: list[float]


def tables(rig: Rig) -> Iterator[str]:
    header = ["At half the peak", "Records/s", "Query, median", "p99", "Echo, median", "p99"]
    rows = [_row(rig, work) for work in (TOKENS, JSON, DOCUMENTS) if rig.wants(work)]
    yield table([*header, "Not yet in the view", "Peak memory"], rows)


def _row(rig: Rig, work: Work) -> list[str]:
    run = catch_up(rig, work)
    peak = run.records / run.cpu_seconds
    trips = _under_load(rig, work, peak / 2)
    times = [*np.percentile(trips.query, (50, 99)), *np.percentile(trips.echo, (50, 99))]
    return [
        work.name,
        f"{figure(trips.rate)} ({trips.rate / peak:.0%})",
        *(figure(milliseconds, " ms") for milliseconds in times),
        figure(trips.seconds_behind, " s"),
        figure(max(trips.peak_megabytes, run.peak_megabytes), " MB"),
    ]


def _under_load(rig: Rig, work: Work, rate: float) -> _Trips:
    backlog = work.backlog
    topic, asked, echoed = rig.new_topic(backlog.partitions), rig.new_topic(1), rig.new_topic(1)
    values = rig.folder / "values"
    values.write_bytes(b"\n".join(rig.values(backlog)))
    with (
        group(rig, topic, **work.sketch) as running,
        rig.process("benchmarks.traffic", "echo", rig.broker, asked, echoed) as echo,
    ):
        first_line(echo)
        running.wait(lambda: running.sketch().get("as_of"))
        with rig.process("benchmarks.traffic", "load", rig.broker, topic, values, rate) as load:
            first_line(load)
            running.wait(lambda: running.sketch().get("total"))
            client = _Client(rig, f"{running.app_id}.replies", echoed)
            routes = f"{running.app_id}.queries", asked
            client.take_turns(routes, _WARM_UP_SECONDS)
            records, started = client.records(topic, backlog.partitions), time.monotonic()
            trips = client.take_turns(routes, _SECONDS)
            records = client.records(topic, backlog.partitions) - records
            arrived = records / (time.monotonic() - started)
            client.consumer.close()
            behind = running.sketch()["lag"] / arrived
            running.idle(0.1)
    rig.admin.delete_topics([topic])[topic].result()
    return _Trips(arrived, behind, running.peak_megabytes, *trips)


class _Client:
    def __init__(self, rig: Rig, *reply_topics: str) -> None:
        self.consumer = prompt_consumer(rig.broker, *reply_topics)
        self._producer, self._tokens = prompt_producer(rig.broker), rig.text.tokens
        self._draw = random.Random(0)

    def take_turns(self, topics: tuple[str, str], seconds: float) -> list[list[float]]:
        trips, until = [], time.monotonic() + seconds
        while time.monotonic() < until:
            trips.append([self._round_trip(topic) for topic in topics])
        return np.transpose(trips).tolist()

    def records(self, topic: str, partitions: int) -> int:
        ends = self.consumer.get_watermark_offsets
        return sum(ends(TopicPartition(topic, i))[1] for i in range(partitions))

    def _round_trip(self, topic: str) -> float:
        """In milliseconds."""
        time.sleep(self._draw.expovariate(1 / _MEAN_PAUSE))
        request = json.dumps({"tokens": [self._draw.choice(self._tokens).decode()]})
        started = time.perf_counter()
        self._producer.produce(topic, request)
        reply = self.consumer.poll(30)
        taken = time.perf_counter() - started
        if reply is None or reply.error() or "error" in json.loads(reply.value()):
            raise BenchmarkError(f"{request} to {topic} got {reply and reply.value()!r}")
        self._producer.poll(0)
        return 1000 * taken
