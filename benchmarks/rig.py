"""A broker of the benchmark's own, its topics, and the processes that use them."""

import asyncio
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient

from benchmarks import logs
from benchmarks.producing import ReadyBatch, ready_batches, sender
from benchmarks.report import BenchmarkError
from benchmarks.text import Text
from benchmarks.works import Backlog, Work
from deploy.kafka.broker import KafkaBroker
from deploy.registry.registry import LocalRegistry

_ROOT = Path(__file__).resolve().parent.parent
_DISTINCT_LOGS = 300_000


class Topic(NamedTuple):
    name: str
    batches: Counter[range]
    """How often it holds each run of its backlog's values."""

    @property
    def records(self) -> int:
        return sum(len(run) * times for run, times in self.batches.items())


class Rig(ExitStack):
    """Starts nothing until it is asked for, and stops all that it started."""

    def __init__(
        self, text: Text, size: float, kinds: Collection[str] = (), rows: Collection[str] = ()
    ) -> None:
        super().__init__()
        self.text, self.size, self._kinds = text, size, kinds
        self._rows = rows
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
        broker = KafkaBroker(properties=properties, java_options=("-Xmx1g", "-XX:+UseSerialGC"))
        return self.enter_context(broker).address

    @cached_property
    def registry(self) -> str:
        return self.enter_context(LocalRegistry()).url

    @cached_property
    def logs(self) -> list[dict[str, Any]]:
        return logs.events(self.text.words[:_DISTINCT_LOGS])

    @cached_property
    def admin(self) -> AdminClient:
        return AdminClient({"bootstrap.servers": self.broker, "log_level": 0})

    def wants(self, work: Work) -> bool:
        return not self._kinds or work.backlog.kind in self._kinds

    def wants_row(self, key: str) -> bool:
        return not self._rows or key in self._rows

    def name(self, prefix: str) -> str:
        return f"{prefix}{next(self._numbers)}"

    def new_topic(self, partitions: int) -> str:
        name = self.name("topic")
        self.admin.create_topics([NewTopic(name, partitions)])[name].result()
        self._await_leaders(name, partitions)
        return name

    def values(self, backlog: Backlog) -> list[bytes]:
        if backlog.kind == "json":
            return [*map(logs.as_json, self.logs)]
        if backlog.kind == "avro":
            client = SchemaRegistryClient({"url": self.registry})
            schema = Schema(json.dumps(logs.SCHEMA), "AVRO")
            return logs.as_avro(self.logs, client.register_schema("logs", schema))
        if backlog.kind == "documents":
            return self.text.documents(backlog.vocabularies)
        return self.text.tokens

    def topic(self, backlog: Backlog) -> Topic:
        if backlog not in self._topics:
            topic = Topic(self.new_topic(backlog.partitions), Counter())
            asyncio.run(self._fill(topic, backlog, [*ready_batches(self.values(backlog))]))
            self._topics[backlog] = topic
        return self._topics[backlog]

    def forget(self, backlog: Backlog) -> None:
        """Frees its disk."""
        if topic := self._topics.pop(backlog, None):
            self.admin.delete_topics([topic.name])[topic.name].result()

    def process(self, module: str, *arguments: object) -> Any:
        return self.command(sys.executable, "-m", module, *arguments)

    @contextmanager
    def command(self, *words: object) -> Iterator["subprocess.Popen[str]"]:
        """If the block fails, the error has the end of the process's log."""
        log = self.folder / f"{self.name('process')}.log"
        environment = {k: v for k, v in os.environ.items() if not k.startswith("STREAMPROC_")}
        with (
            log.open("w") as errors,
            subprocess.Popen(
                [*map(str, words)],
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
                raise BenchmarkError(f"{error}\n{log.read_text()[-3000:]}") from None
            finally:
                process.kill()

    def _await_leaders(self, topic: str, partitions: int) -> None:
        asked = {TopicPartition(topic, i): OffsetSpec.latest() for i in range(partitions)}
        for _ in range(100):
            # Or the client would remember for minutes that there was no such topic.
            self.admin.list_topics(topic, timeout=30)
            answers = self.admin.list_offsets(asked).values()
            if not (error := next(filter(None, (answer.exception() for answer in answers)), None)):
                return
            time.sleep(0.1)
        raise BenchmarkError(f"the broker does not serve the new topic {topic}: {error}")

    async def _fill(self, topic: Topic, backlog: Backlog, batches: list[ReadyBatch]) -> None:
        wanted, sent, source = backlog.records * self.size, 0, itertools.cycle(batches)
        now = time.time()
        async with sender(self.broker, topic.name) as send:
            while sent < wanted:
                turn = [*itertools.islice(source, backlog.partitions)]
                at = now - 60 * backlog.minutes * (1 - sent / wanted)
                await send([*enumerate(batch.dated(at, backlog.codec) for batch in turn)])
                topic.batches.update(batch.values for batch in turn)
                sent += sum(len(batch.values) for batch in turn)


def first_line(process: "subprocess.Popen[str]") -> str:
    assert process.stdout is not None
    if not (line := process.stdout.readline()):
        raise BenchmarkError(f"a process ended with status {process.wait()}")
    return line
