"""Real `streamproc worker` processes, watched from outside."""

import json
import time
import urllib.request
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import psutil
from confluent_kafka import ConsumerGroupState, KafkaException

from benchmarks.report import BenchmarkError
from benchmarks.rig import Rig, Topic
from benchmarks.text import DOCUMENT_WORDS
from benchmarks.works import Work, selected_weight
from deploy.servers import free_port

_PATIENCE = 600
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Run(NamedTuple):
    """From when the group has formed until the view holds the whole backlog."""

    records: int
    tokens: int
    cpu_seconds: float
    seconds: float
    peak_megabytes: float
    """The most resident memory of any one worker."""


class Group:
    def __init__(self, app_id: str, port: int, processes: list[psutil.Process]) -> None:
        self.app_id, self._port, self.processes = app_id, port, processes
        self.peak_megabytes = 0.0

    def cpu_seconds(self) -> float:
        return sum(sum(process.cpu_times()[:2]) for process in self.processes)

    def get(self, route: str) -> dict[str, Any]:
        with _DIRECT.open(f"http://127.0.0.1:{self._port}/api/{route}", timeout=60) as reply:
            return json.load(reply)

    def status(self) -> dict[str, Any]:
        """Empty while there is none."""
        try:
            return self.get("status")
        except OSError:
            return {}

    def sketch(self) -> dict[str, Any]:
        return self.status().get("sketches", {}).get("tokens", {})

    def wait(self, condition: Callable[[], object], step: float = 0.2) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not condition():
            if any(process.status() == psutil.STATUS_ZOMBIE for process in self.processes):
                raise BenchmarkError("a worker ended")
            if time.monotonic() > deadline:
                raise BenchmarkError(f"a worker is stuck: {self.sketch()}")
            self.idle(step)

    def idle(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            resident = max(process.memory_info().rss for process in self.processes)
            self.peak_megabytes = max(self.peak_megabytes, resident / 1e6)
            time.sleep(0.02)


@contextmanager
def group(
    rig: Rig, topic: str, workers: int = 1, more: Mapping[str, object] = {}, **sketch: object
) -> Iterator[Group]:
    """Workers on one SQLite file, with default settings but for the `sketch` and `more`."""
    app_id, ports = rig.name("app"), [free_port() for _ in range(workers)]
    settings = {"broker": rig.broker, "app_id": app_id, "database": f"sqlite:///{app_id}.db"}
    if sketch.get("format") == "registry":
        settings["schema_registry"] = rig.registry
    settings |= {f"sketches.tokens.{k}": v for k, v in (sketch | {"topics": [topic]}).items()}
    settings |= more
    config = rig.folder / f"{app_id}.toml"
    config.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items()))
    with ExitStack() as stack:
        command = ("streamproc", "worker", "--config", config, "--web-port")
        started = [stack.enter_context(rig.process(*command, port)) for port in ports]
        yield Group(app_id, ports[0], [psutil.Process(process.pid) for process in started])


def catch_up(rig: Rig, work: Work, workers: int = 1) -> Run:
    key = work.backlog, workers, repr(work.sketch)
    if key not in rig.runs:
        topic = rig.topic(work.backlog)
        tokens = _tokens(rig, work, topic)
        with group(rig, topic.name, workers, **work.sketch) as running:
            cpu, wall = before_the_first_fetch(rig, running)
            running.wait(lambda: running.sketch().get("total", 0) >= tokens, step=0.5)
            spent = running.cpu_seconds() - cpu, time.monotonic() - wall
            if (total := running.sketch()["total"]) != tokens:
                raise BenchmarkError(f"the workers counted {total:,} of {tokens:,} tokens")
            rig.runs[key] = Run(topic.records, tokens, *spent, running.peak_megabytes)
    return rig.runs[key]


def _tokens(rig: Rig, work: Work, topic: Topic) -> int:
    """The exact total."""
    if "where" not in work.sketch:
        return topic.records * (DOCUMENT_WORDS if work.backlog.kind == "documents" else 1)
    weights = [*map(selected_weight, rig.logs)]
    return sum(times * sum(weights[run.start : run.stop]) for run, times in topic.batches.items())


def before_the_first_fetch(rig: Rig, running: Group) -> tuple[float, float]:
    """The CPU time and the clock at the last look before the group had its partitions."""
    before = running.cpu_seconds(), time.monotonic()

    def has_formed() -> bool:
        nonlocal before
        now = running.cpu_seconds(), time.monotonic()
        try:
            described = rig.admin.describe_consumer_groups([running.app_id])
            if described[running.app_id].result().state == ConsumerGroupState.STABLE:
                return True
        except KafkaException:  # no such group yet
            pass
        before = now
        return False

    running.wait(has_formed, step=0.04)
    return before
