"""A stand-in for the worker alone: the sketches, fits, answers and server are the real ones."""

import asyncio
import http.client
import json
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import msgspec

from estimators import Sketch
from streamproc.queries import Answerer
from streamproc.settings import Settings
from streamproc.status import Audit, Fit, Health, SketchStatus, Status, Tally, WorkerStatus
from streamproc.storage.keys import ViewKey
from streamproc.views.view import View
from streamproc.web.metrics import Metrics


class Backend:
    def __init__(self, **settings):
        sketches = {"tokens": {"width": 1024, "windows": ["5m"]}}
        self.settings = Settings(**{"web_port": 0, "sketches": sketches} | settings)
        self.views, self.fits = {}, {name: [] for name in self.settings.sketches}
        for name, sketch in self.settings.sketches.items():
            for window in (None, *sketch.windows):
                self.views[ViewKey(name, window)] = View(
                    Sketch(sketch.width, sketch.depth, top=100)
                )
        self.metrics = Metrics(self.status)
        self.alive = self.ready = Health(True, "counting")
        self.age = 0
        self.changes = {}
        """Fields of every sketch's status that a test overrides."""
        self.service = {}
        """The same for the fields of the whole service."""
        self._answerer = Answerer(self.settings, self.views)

    def count(self, counts, sketch="tokens", window=None, ago=0):
        """Adds to one view, and records its fit."""
        at = datetime.now(UTC) - timedelta(seconds=ago)
        counted = self.views[ViewKey(sketch, window)].sketch.copy()
        counted.update(list(counts), counts=list(counts.values()))
        view = View(counted, as_of=at, span=window and (at - timedelta(minutes=5), at))
        if window is None:
            params = {name: view.fitted(name).params for name in ("nggp", "nigp", "dp")}
            audit = msgspec.convert(counted.audit(params), Audit, from_attributes=True)
            self.fits[sketch].append(Fit(at, counted.total, params, 0.01, audit))
        self.views[ViewKey(sketch, window)] = view
        return self

    def status(self):
        now = datetime.now(UTC)
        return Status(
            app_id=self.settings.app_id,
            now=now,
            snapshot_interval=self.settings.snapshot_interval,
            sketches={name: self._sketch(name, now) for name in self.settings.sketches},
            workers=[WorkerStatus(id="w", seen=now, leader=True, partitions=8)],
            **self.service,
        )

    def _sketch(self, name, now):
        given, view = self.settings.sketches[name], self.views[ViewKey(name)]
        shape = ("topics", "width", "depth", "tokenizer", "windows")
        fields = {field: getattr(given, field) for field in shape} | {
            "total": view.sketch.total,
            "tally": Tally(records=view.sketch.total),
            "shards": 8,
            "as_of": view.as_of and now - timedelta(seconds=self.age),
            "fit": self.fits[name][-1] if self.fits[name] else None,
        }
        return SketchStatus(name=name, **fields | self.changes)

    def liveness(self):
        return self.alive

    def readiness(self):
        return self.ready

    async def answer(self, request):
        return self._answerer.answer(request)

    async def history(self, sketch, limit):
        return self.fits[sketch][-limit:]


@contextmanager
def background_loop():
    """Gives a function that runs a coroutine on an event loop in another thread."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield lambda coroutine: asyncio.run_coroutine_threadsafe(coroutine, loop).result(60)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def fetch(url, path, method="GET", **headers):
    """The response with its `.text` and, for JSON, `.json`. The path is sent as it is."""
    address = urlsplit(url)
    connection = http.client.HTTPConnection(address.netloc, timeout=60)
    try:
        connection.request(method, address.path + path, headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
    finally:
        connection.close()
    if response.text and response.headers.get_content_type() == "application/json":
        response.json = json.loads(response.text)
    return response
