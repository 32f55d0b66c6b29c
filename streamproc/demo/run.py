"""The demo's service, and what is done with it."""

import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from msgspec import Struct

from estimators import Sketch
from streamproc.admin.reports import read_sketch, read_status
from streamproc.client import Client
from streamproc.demo.background import background_worker
from streamproc.demo.scores import Example, Scores, examples, score
from streamproc.demo.text import Text
from streamproc.errors import StreamprocError
from streamproc.kafka.embedded import EmbeddedBroker
from streamproc.settings import Settings

SKETCH = "tokens"
LIVE_TOKENS_A_SECOND = 2000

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


class Demo:
    def __init__(self, client: Client, web_url: str | None, text: Text) -> None:
        self.settings, self.web_url = client.settings, web_url
        self._client, self._text = client, text

    def stream(self, advance: Callable[[int], None]) -> None:
        """Send the text, and wait until the answers include it. `advance` hears of records."""

        def records() -> Iterator[bytes]:
            for batch in self._text.batches():
                yield from batch
                advance(len(batch))

        self._client.send(records(), wait=True)

    def verify(self) -> None:
        """Raise unless each of the service's counters is what the exact counts make it."""
        counted, counts = read_sketch(self.settings, SKETCH), self._text.counts
        expected = Sketch(counted.width, counted.depth, counted.seed)
        expected.update(list(counts), list(counts.values()))
        if (counted.counters != expected.counters).any():
            raise StreamprocError(
                f"the pipeline's counters ({counted.total:,} tokens) differ from a direct count "
                f"({expected.total:,}); this is a bug, please report it"
            )

    def compare(self) -> Outcome:
        counts, sketch = self._text.counts, self.settings.sketches[SKETCH]
        return Outcome(
            params=self._final_fit(),
            total=counts.total(),
            distinct=len(counts),
            records=self._text.records,
            width=sketch.width,
            depth=sketch.depth,
            examples=examples(self._client, counts),
            stream=score(self._client, counts, "stream"),
            vocabulary=score(self._client, counts, "vocabulary"),
        )

    def replay(self) -> None:
        """Send the text over and over at a steady pace, until interrupted."""
        pause = self._text.counts.total() / self._text.records / LIVE_TOKENS_A_SECOND

        def records() -> Iterator[bytes]:
            due = time.monotonic()
            while True:
                for record in itertools.chain.from_iterable(self._text.batches()):
                    yield record
                    due = max(due + pause, time.monotonic() - 1)  # no burst after a suspend
                    if (early := due - time.monotonic()) > 0.05:
                        time.sleep(early)

        self._client.send(records())

    def _final_fit(self) -> dict[str, float]:
        """Wait until answers use a fit of the whole text, so that every run prints the same."""
        total, deadline = self._text.counts.total(), time.monotonic() + _FIT_SECONDS
        while time.monotonic() < deadline:
            fit = read_status(self.settings).sketches[SKETCH].fit
            if fit and fit.total == total and self._client.query([]).params == fit.params["nggp"]:
                return fit.params["nggp"]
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
