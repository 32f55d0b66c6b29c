"""A broker of the benchmark's own, its topics, and the processes that use them."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from benchmarks.report import BenchmarkError
from benchmarks.text import DOCUMENT_WORDS, Text
from deploy.kafka.broker import BrokerError, KafkaBroker

_ROOT = Path(__file__).resolve().parent.parent
_SPREAD_MS = 50 * 60_000


class Backlog(NamedTuple):
    """What a topic holds: documents, or else one token a record."""

    records: int
    documents: bool = True
    partitions: int = 8
    vocabularies: int = 1


DOCUMENTS = Backlog(800_000)
TOKENS = Backlog(5_000_000, documents=False)


class Topic(NamedTuple):
    name: str
    records: int
    tokens: int


class Rig(ExitStack):
    """Starts nothing until it is asked for, and stops all that it started."""

    def __init__(self, text: Text, size: float) -> None:
        super().__init__()
        self.text, self.size = text, size
        self.runs: dict[Any, Any] = {}
        """Measurements that several sections use."""
        self._topics: dict[Backlog, Topic] = {}
        self._numbers = itertools.count()

    @cached_property
    def folder(self) -> Path:
        return Path(self.enter_context(tempfile.TemporaryDirectory(prefix="streamproc-bench-")))

    @cached_property
    def broker(self) -> str:
        # The delay lets workers that start together join together.
        properties = {"group.initial.rebalance.delay.ms": 700}
        try:
            broker = KafkaBroker(properties=properties, java_options=("-Xmx1g", "-XX:+UseSerialGC"))
            return self.enter_context(broker).address
        except BrokerError as error:
            raise BenchmarkError(str(error)) from None

    @cached_property
    def admin(self) -> AdminClient:
        return AdminClient({"bootstrap.servers": self.broker, "log_level": 0})

    def name(self, prefix: str) -> str:
        return f"{prefix}{next(self._numbers)}"

    def new_topic(self, partitions: int) -> str:
        name = self.name("topic")
        self.admin.create_topics([NewTopic(name, partitions)])[name].result()
        return name

    def values(self, backlog: Backlog) -> list[bytes]:
        return self.text.documents(backlog.vocabularies) if backlog.documents else self.text.tokens

    def topic(self, backlog: Backlog) -> Topic:
        if backlog not in self._topics:
            name, records = self.new_topic(backlog.partitions), round(backlog.records * self.size)
            self._fill(name, backlog, records)
            tokens = records * (DOCUMENT_WORDS if backlog.documents else 1)
            self._topics[backlog] = Topic(name, records, tokens)
        return self._topics[backlog]

    @contextmanager
    def process(self, module: str, *arguments: object) -> Iterator["subprocess.Popen[str]"]:
        """`python -m module`. If the block fails, the error has the end of its log."""
        log = self.folder / f"{self.name('process')}.log"
        environment = {k: v for k, v in os.environ.items() if not k.startswith("STREAMPROC_")}
        with (
            log.open("w") as errors,
            subprocess.Popen(
                [sys.executable, "-m", module, *map(str, arguments)],
                cwd=self.folder,
                env=environment | {"PYTHONPATH": str(_ROOT)},
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
            ) as process,
        ):
            try:
                yield process
            except BenchmarkError as error:
                raise BenchmarkError(f"{error}\n{module}: {log.read_text()[-3000:]}") from None
            finally:
                process.kill()

    def _fill(self, topic: str, backlog: Backlog, records: int) -> None:
        """Repeats the text, dated evenly over the last 50 minutes."""
        producer = Producer({"bootstrap.servers": self.broker, "linger.ms": 100, "log_level": 0})
        values, start = itertools.cycle(self.values(backlog)), int(time.time() * 1000) - _SPREAD_MS
        run = 100 if backlog.documents else 5000
        for turn, done in enumerate(range(0, records, run)):
            partition, at = turn % backlog.partitions, start + _SPREAD_MS * done // records
            for value in itertools.islice(values, min(run, records - done)):
                producer.produce(topic, value, partition=partition, timestamp=at)
            while producer.poll(0) >= 0 and len(producer) > 90_000:
                producer.poll(0.01)
        if producer.flush(60):
            raise BenchmarkError(f"the broker did not take all records of {topic}")


def first_line(process: "subprocess.Popen[str]") -> str:
    assert process.stdout is not None
    if not (line := process.stdout.readline()):
        raise BenchmarkError(f"a process ended with status {process.wait()}")
    return line
