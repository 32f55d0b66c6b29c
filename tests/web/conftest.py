from contextlib import ExitStack

import pytest
from aiohttp import web

from streamproc.web.server import WebServer
from tests.web.backend import Backend, background_loop


@pytest.fixture
def run():
    with background_loop() as run:
        yield run


@pytest.fixture
def serve(run):
    """Starts a backend's own server, and gives the backend `.server` and `.url`."""

    def serve(backend):
        backend.server = WebServer(backend)
        run(backend.server.start())
        stack.callback(lambda: run(backend.server.stop()))
        backend.url = backend.server.url
        return backend

    with ExitStack() as stack:
        yield serve


@pytest.fixture
def serve_app(run):
    """Serves an aiohttp application on loopback, wherever it believes that it listens."""

    def serve_app(app):
        runner = web.AppRunner(app)
        run(runner.setup())
        stack.callback(lambda: run(runner.cleanup()))
        run(web.TCPSite(runner, "127.0.0.1", 0).start())
        return f"http://127.0.0.1:{runner.addresses[0][1]}"

    with ExitStack() as stack:
        yield serve_app


@pytest.fixture
def worker(serve):
    backend = Backend().count({"whale": 120, "ship": 30, "a+b": 7, "é&=": 5, "007": 2})
    return serve(backend.count({"ship": 4}, window="5m"))
