"""Four workers on PostgreSQL, with 1,000 warm partitions that each get 10 records a second."""

import itertools
import statistics
import time
from collections.abc import Iterator

from benchmarks.report import figure, table
from benchmarks.rig import Rig
from benchmarks.traffic import prompt_producer
from benchmarks.worker_groups import WorkerGroup
from tests.support.postgres import PostgresServer

PARTITIONS, WORKERS = 1000, 4

_SECONDS, _PROBES = 30, 8


def tables(rig: Rig) -> Iterator[str]:
    with (
        PostgresServer() as postgres,
        WorkerGroup(rig, postgres.create_database(), PARTITIONS) as deployment,
    ):
        deployment.warm_up(rig.text.documents(vocabularies=10)[::19])
        deployment.add_worker()
        deployment.group.wait(deployment.group.sketch)  # so that it is the oldest, and leads
        for _ in range(WORKERS - 1):
            deployment.add_worker()
        with deployment.traffic(10 * PARTITIONS):
            _settle(deployment)
            leader, *others = _shares_of_a_core(deployment)
            delays = [_delay(rig, deployment, probe) for probe in range(_PROBES)]
            memory = deployment.group.peak_megabytes
            pause = _rebalance(deployment)
    follower = statistics.mean(others)
    yield table(
        [f"{WORKERS} workers, {PARTITIONS:,} partitions", "Measured"],
        [
            ["A worker that does not lead, of a core", figure(100 * follower, "%")],
            [
                "The leader's views, fits and metadata on top",
                figure(100 * (leader - follower), "%"),
            ],
            [
                "Until a token shows on another worker, median",
                figure(statistics.median(delays), " s"),
            ],
            [f"The longest of {_PROBES}", figure(max(delays), " s")],
            ["Peak memory of a worker", figure(memory, " MB")],
            [
                "A fifth worker joins: the longest that the total stood still",
                figure(pause[0], " s"),
            ],
            ["From then until the lag was as before", figure(pause[1], " s")],
        ],
    )


def _has_caught_up(deployment: WorkerGroup) -> bool:
    workers = deployment.ask("/api/status")["workers"] if deployment.is_ready() else []
    shared = len(workers) == len(deployment.processes) and all(w["partitions"] for w in workers)
    sketch = deployment.group.sketch()
    return shared and sketch["tally"]["records"] > 0 and sketch["lag"] < 40 * PARTITIONS


def _settle(deployment: WorkerGroup) -> None:
    for _ in range(3):
        deployment.group.wait(lambda: _has_caught_up(deployment), step=1)
        deployment.group.idle(4)


def _shares_of_a_core(deployment: WorkerGroup) -> list[float]:
    before, began = [sum(p.cpu_times()[:2]) for p in deployment.processes], time.monotonic()
    deployment.group.idle(_SECONDS)
    spent = (
        sum(p.cpu_times()[:2]) - was for p, was in zip(deployment.processes, before, strict=True)
    )
    return [seconds / (time.monotonic() - began) for seconds in spent]


def _delay(rig: Rig, deployment: WorkerGroup, probe: int) -> float:
    """The probe is one record of so many copies of a token that no noise hides it."""
    path, producer = f"/api/query?token=probe-{probe}&estimator=cms", prompt_producer(rig.broker)

    def count() -> int:
        return int(deployment.ask(path, worker=1)["results"][0]["count_min"])

    before, copies = count(), 500
    producer.produce(
        deployment.topic, f"probe-{probe} " * copies, partition=probe * 123 % PARTITIONS
    )
    producer.flush(30)
    sent = time.monotonic()
    deployment.group.wait(lambda: count() >= before + copies, step=0.1)
    return time.monotonic() - sent


def _rebalance(deployment: WorkerGroup) -> tuple[float, float]:
    """The longest time between two totals, and the time from its end until all had caught up."""
    changes = [(time.monotonic(), deployment.group.sketch()["total"])]

    def is_over() -> bool:
        if (total := deployment.group.sketch()["total"]) == changes[-1][1]:
            return False
        changes.append((time.monotonic(), total))
        return _has_caught_up(deployment)

    deployment.add_worker()
    deployment.group.wait(is_over, step=0.25)
    moments = [moment for moment, _ in changes]
    longest, end = max((b - a, b) for a, b in itertools.pairwise(moments))
    return longest, time.monotonic() - end
