"""Payments written again with three counts each, by a worker and by Kafka Streams."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from confluent_kafka import Producer

from benchmarks.report import BenchmarkError, figure, table, times
from benchmarks.rig import Rig, first_line
from benchmarks.throughput import java_peer
from benchmarks.traffic import prompt_consumer
from benchmarks.workers import Group, before_the_first_fetch, group

_PAYMENTS, _CARDS, _MERCHANTS, _MINUTES = 1_600_000, 100_000, 5_000, 90
_RATE, _SECONDS = 5_000, 40
_FIELDS = {"format": "json", "tokenizer": "none", "memory": "2MiB"}


def tables(rig: Rig) -> Iterator[str]:
    count, topic = round(_PAYMENTS * rig.size), rig.new_topic(8)
    producer = Producer({"bootstrap.servers": rig.broker, "queue.buffering.max.messages": 0})
    first = time.time() - 60 * _MINUTES
    for n, (card, value) in enumerate(payments(count)):
        at = int(1000 * (first + 60 * _MINUTES * n / count))
        producer.produce(topic, value, card, timestamp=at)
    producer.flush()
    with enriching(rig, topic, rig.new_topic(8)) as running:
        cpu, _ = before_the_first_fetch(rig, running)
        running.wait(lambda: _written(running) == (count, 0), step=0.5)
        ours, peak = count / (running.cpu_seconds() - cpu), running.peak_megabytes
    with java_peer(rig, "enrich", topic, count // 3 - 1, rig.new_topic(8)) as process:
        theirs = float(first_line(process))
    median, slowest = np.percentile(_delays(rig), (50, 99))
    yield table(
        ["Three counts for each payment", "Measured"],
        [
            ["A worker, events a CPU-second", figure(ours)],
            ["Kafka Streams, exactly once on RocksDB", figure(theirs)],
            ["The worker's ratio", times(ours / theirs)],
            ["Its peak memory", figure(peak, " MB")],
            [
                f"At {_RATE:,} a second, from send to committed output: median",
                figure(median, " ms"),
            ],
            ["99th percentile", figure(slowest, " ms")],
        ],
    )


def payments(count: int) -> Iterator[tuple[str, str]]:
    """Each with its card, which is its key. The n-th card or merchant has a share of about 1/n."""
    rng = np.random.default_rng(0)
    cards, merchants = ((size ** rng.random(count)).astype(int) for size in (_CARDS, _MERCHANTS))
    for n, (card, merchant) in enumerate(zip(cards.tolist(), merchants.tolist(), strict=True)):
        event = {"id": n, "card": f"c{card:07}", "merchant": f"m{merchant:05}", "amount": n % 9973}
        yield f"c{card:07}", json.dumps(event)


@contextmanager
def enriching(rig: Rig, topic: str, output: str) -> Iterator[Group]:
    pairs = _FIELDS | {"topics": [topic], "field": ["card", "merchant"]}
    own = {"topic": topic, "to": output, "keyed_by": "card", "add.card_1h.window": "1h"}
    counts = {"card_1h": "tokens", "card_ever": "tokens", "pair_ever": "pairs"}
    own |= {f"add.{name}.sketch": sketch for name, sketch in counts.items()}
    more = {f"sketches.pairs.{name}": value for name, value in pairs.items()}
    more |= {f"enrichments.payments.{name}": value for name, value in own.items()}
    with group(rig, topic, more=more, **_FIELDS, field="card", windows=["1h"]) as running:
        yield running


def _written(running: Group) -> tuple[int, int] | None:
    found = running.status().get("enrichments")
    return (found[0]["written"], found[0]["lag"]) if found else None


def _delays(rig: Rig) -> list[float]:
    """In milliseconds, for a consumer that reads committed records."""
    topic, output, count = rig.new_topic(8), rig.new_topic(8), _RATE * _SECONDS
    producer, events = Producer({"bootstrap.servers": rig.broker}), list(payments(count))

    def send() -> None:
        began, tick = time.time(), _RATE // 200
        for n, (card, value) in enumerate(events):
            if n % tick == 0:
                time.sleep(max(0, began + n / _RATE - time.time()))
                producer.poll(0)
            producer.produce(topic, value, card, timestamp=int(1000 * time.time()))
        producer.flush()

    with enriching(rig, topic, output) as running:
        consumer, delays = prompt_consumer(rig.broker, output), []
        running.wait(lambda: running.sketch().get("as_of"))
        threading.Thread(target=send, daemon=True).start()
        while len(delays) < count:
            if (record := consumer.poll(30)) is None or record.error():
                raise BenchmarkError(f"only {len(delays):,} of {count:,} events were written")
            delays.append(1000 * time.time() - record.timestamp()[1])
        consumer.close()
    return delays
