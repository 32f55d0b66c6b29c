"""The demo's service, and what is done with it."""

import asyncio
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from msgspec import Struct

from estimators import Sketch
from streamproc.admin.reports import read_sketch, read_status
from streamproc.client import Client
from streamproc.demo.scores import BY_MEMORY, BY_WIDTH, Example, Scores, examples, score
from streamproc.demo.text import Text
from streamproc.demo.traffic import Traffic
from streamproc.errors import StreamprocError
from streamproc.kafka.embedded import EmbeddedBroker
from streamproc.settings import Settings
from streamproc.worker.run import quiet_libraries, serve
from streamproc.worker.service import Worker

_FIT_SECONDS = 120


class Outcome(Struct, frozen=True, kw_only=True):
    """What `--json` prints."""

    total: int
    distinct: int
    records: int
    width: int
    depth: int
    params: dict[str, float]
    examples: list[Example]
    stream: Scores
    vocabulary: Scores
    memory: int | None = None
    """The bytes of the sketch that is sized by memory."""


class Demo:
    def __init__(self, client: Client, web_url: str | None, text: Text) -> None:
        self.settings, self.web_url = client.settings, web_url
        self._client, self._text = client, text
        self.traffic = Traffic(text)

    def stream(self, advance: Callable[[int], None]) -> None:
        """Send the text, and wait until the answers include it. `advance` hears of records."""

        def records() -> Iterator[bytes]:
            for batch in self._text.batches():
                yield from batch
                advance(len(batch))

        has_history = self.settings.sketches[BY_MEMORY].history is not None
        self._client.send(self.traffic.past(records()) if has_history else records(), wait=True)

    def verify(self) -> None:
        """Raise unless each of the service's counters is what the exact counts make it."""
        counted, counts = read_sketch(self.settings, BY_WIDTH), self._text.counts
        expected = Sketch(counted.width, counted.depth, counted.seed)
        expected.update(list(counts), list(counts.values()))
        if (counted.counters != expected.counters).any():
            raise StreamprocError(
                f"the pipeline's counters ({counted.total:,} tokens) differ from a direct count "
                f"({expected.total:,}); this is a bug, please report it"
            )

    def compare(self) -> Outcome:
        counts, sketch = self._text.counts, self.settings.sketches[BY_WIDTH]
        return Outcome(
            params=self._final_fits()[BY_WIDTH],
            total=counts.total(),
            distinct=len(counts),
            records=self._text.records,
            width=sketch.width,
            depth=sketch.depth,
            memory=self.settings.sketches[BY_MEMORY].memory,
            examples=examples(self._client, counts),
            stream=score(self._client, counts, "stream"),
            vocabulary=score(self._client, counts, "vocabulary"),
        )

    def replay(self) -> None:
        """Send live traffic, until interrupted."""
        self._client.send(self.traffic.live())

    def _final_fits(self) -> dict[str, dict[str, float]]:
        return {name: self._final_fit(name) for name in self.settings.sketches}

    def _final_fit(self, name: str) -> dict[str, float]:
        """Wait until answers use a fit of the whole text."""
        total, deadline = self._text.counts.total(), time.monotonic() + _FIT_SECONDS
        while time.monotonic() < deadline:
            fit = read_status(self.settings).sketches[name].fit
            used = self._client.query([], sketch=name).params
            if fit and fit.total == total and used == fit.params["nggp"]:
                return used
            time.sleep(0.1)
        raise StreamprocError(f"the worker did not refit within {_FIT_SECONDS} s")


@contextmanager
def running_demo(settings: Settings, text: Text) -> Iterator[Demo]:
    """An embedded broker, a worker and a database that are gone afterwards."""
    with (
        tempfile.TemporaryDirectory(prefix="streamproc-demo-") as folder,
        EmbeddedBroker() as kafka,
    ):
        database = f"sqlite:///{Path(folder, 'demo.db')}"
        settings = settings.replace(broker=kafka.address, database=database)
        with background_worker(settings) as worker, Client(settings, timeout=60) as client:
            yield Demo(client, worker.web_url, text)


@contextmanager
def background_worker(settings: Settings) -> Iterator[Worker]:
    """Yield a worker that is ready, and stop it afterwards. Raises whatever stopped it sooner."""
    quiet_libraries()
    ready: Future[Worker] = Future()
    stop: Future[None] = Future()
    with ThreadPoolExecutor(1, "streamproc-worker") as thread:
        ended: Future[Any] = thread.submit(asyncio.run, _run(settings, ready, stop))
        try:
            wait([ready, ended], return_when=FIRST_COMPLETED)
            yield ready.result(timeout=0)
        finally:
            stop.set_result(None)
            ended.result()


async def _run(settings: Settings, ready: Future[Worker], stop: Future[None]) -> None:
    await serve(Worker(settings), ready.set_result, asyncio.wrap_future(stop))
