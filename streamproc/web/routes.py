"""The routes, as one aiohttp application that can stand alone or under a prefix."""

import logging
import time
from collections.abc import Callable
from importlib.resources import files

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client.exposition import choose_encoder

from streamproc.errors import StreamprocError
from streamproc.messages import QueryError, Request, is_id
from streamproc.status import Health
from streamproc.web import parameters
from streamproc.web.access import check_access
from streamproc.web.backend import Backend
from streamproc.web.responses import HEADERS, error_response, json_response

log = logging.getLogger("streamproc.web")

_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml", "html": "text/html"}

MAX_URL_BYTES = 65_536


def build_app(worker: Backend, bind: Callable[[], str]) -> web.Application:
    """`bind` gives the address that the server listens on, which decides who may read data."""

    def guarded(handler: Handler) -> Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            check_access(request, worker.settings, bind())
            if (size := len(request.raw_path)) > MAX_URL_BYTES:
                raise QueryError(
                    "too_large",
                    f"an address takes up to {MAX_URL_BYTES:,} bytes, not {size:,}; "
                    "ask for fewer tokens at a time",
                )
            return await handler(request)

        return handle

    app = web.Application(middlewares=[_finish])
    routes = _Routes(worker)
    for path, handler in {
        "/api/query": guarded(routes.query),
        "/api/top": guarded(routes.top),
        "/api/groups": guarded(routes.groups),
        "/api/distinct": guarded(routes.distinct),
        "/api/status": guarded(routes.status),
        "/api/alerts": guarded(routes.alerts),
        "/api/history": guarded(routes.history),
        "/metrics": guarded(routes.metrics),
        "/healthz": routes.healthz,
        "/readyz": routes.readyz,
        **_dashboard(),
    }.items():
        app.router.add_get(path, handler)
    return app


class _Routes:
    def __init__(self, worker: Backend) -> None:
        self._worker = worker

    async def query(self, request: web.Request) -> web.Response:
        return await self._answer(parameters.lookup_request, request)

    async def top(self, request: web.Request) -> web.Response:
        return await self._answer(parameters.top_request, request)

    async def groups(self, request: web.Request) -> web.Response:
        return await self._answer(parameters.groups_request, request)

    async def distinct(self, request: web.Request) -> web.Response:
        return await self._answer(parameters.distinct_request, request)

    async def status(self, request: web.Request) -> web.Response:
        return json_response(self._worker.status())

    async def alerts(self, request: web.Request) -> web.Response:
        return json_response({"alerts": self._worker.status().alerts})

    async def history(self, request: web.Request) -> web.Response:
        known = list(self._worker.settings.sketches)
        sketch, limit = parameters.history_request(request.rel_url.raw_query_string, known)
        return json_response({"sketch": sketch, "fits": await self._worker.history(sketch, limit)})

    async def metrics(self, request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        body = encode(self._worker.metrics.registry)
        return web.Response(body=body, headers={"Content-Type": content_type})

    async def healthz(self, request: web.Request) -> web.Response:
        return _probe(self._worker.liveness())

    async def readyz(self, request: web.Request) -> web.Response:
        return _probe(self._worker.readiness())

    async def _answer(self, parse: Callable[[str], Request], request: web.Request) -> web.Response:
        started, code = time.perf_counter(), "internal"
        try:
            reply = await self._worker.answer(parse(request.rel_url.raw_query_string))
            # A worker that is still loading would answer 0 for tokens that it has stored.
            if reply.as_of is None and not (ready := self._worker.readiness()).ok:
                raise QueryError("unavailable", f"no view yet ({ready.reason}); ask again shortly")
            code = "ok"
            return json_response(reply)
        except QueryError as error:
            code = error.code
            raise
        finally:
            self._worker.metrics.observe_query(time.perf_counter() - started, code)


def _probe(health: Health) -> web.Response:
    return json_response(health, 200 if health.ok else 503)


def _dashboard() -> dict[str, Handler]:
    """A route for each shipped file, so that no path from a URL reaches the file system."""
    handlers = {}
    for file in (files("streamproc.web") / "static").iterdir():
        if content_type := _TYPES.get(file.name.rpartition(".")[2]):
            path = "/" if file.name == "index.html" else f"/static/{file.name}"
            handlers[path] = _constant(file.read_bytes(), content_type)
    return handlers


def _constant(body: bytes, content_type: str) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return handle


@web.middleware
async def _finish(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Turn every failure into an error reply, and add the headers."""
    try:
        response = await handler(request)
    except Exception as error:
        given = request.query.get("id")
        response = error_response(*_explain(error, request), given if is_id(given) else None)
    response.headers.update(HEADERS)
    return response


def _explain(error: Exception, request: web.Request) -> tuple[str, str]:
    match error:
        case QueryError():
            return error.code, error.message
        case StreamprocError():
            return "unavailable", str(error)
        case web.HTTPMethodNotAllowed():
            return "read_only", f"HTTP is read-only: use GET, not {request.method}"
        case web.HTTPNotFound():
            return "not_found", (
                f"no route {request.path[:100]!r}; known: /, /api/query, /api/top, /api/status, "
                "/api/groups, /api/distinct, /api/alerts, /api/history, /healthz, /readyz, /metrics"
            )
    log.error("GET %r failed", request.path, exc_info=error)
    return "internal", "the request failed inside the worker, whose log has the cause"
