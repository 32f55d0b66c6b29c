"""Serving the routes: on a port of their own, or on a host app's web server."""

import asyncio
import logging
import os
from typing import TYPE_CHECKING

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from aiohttp.typedefs import Handler
from yarl import URL

from streamproc.errors import StreamprocError
from streamproc.web.access import is_loopback
from streamproc.web.backend import Backend
from streamproc.web.routes import build_app, log

if TYPE_CHECKING:
    import faust

_LONGEST_LINE = 2**22
"""Far over the routes' limit, which can explain itself. aiohttp refuses a longer line bare."""


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp logs a malformed request with the offending header, which may be the token."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


_protocol_log = log.getChild("protocol")
_protocol_log.addFilter(_is_our_fault)


class WebServer:
    """Plain aiohttp, so that none of Faust's pages exists."""

    def __init__(self, worker: Backend) -> None:
        self._worker = worker
        self._host = worker.settings.web_host
        self._port = worker.settings.web_port
        self._runner: web.AppRunner | None = None

    @property
    def url(self) -> str:
        """Where a browser on this machine finds the dashboard, with no slash at the end."""
        host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(self._host, self._host)
        return str(URL.build(scheme="http", host=host, port=self._port))

    async def start(self) -> None:
        self._runner = runner = web.AppRunner(
            build_app(self._worker, lambda: self._host),
            access_log=None,
            logger=_protocol_log,
            max_line_size=_LONGEST_LINE,
            shutdown_timeout=2,
        )
        await runner.setup()
        try:
            await web.TCPSite(runner, self._host, self._port).start()
        except OSError as error:
            await self.stop()
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise StreamprocError(
                f"cannot serve HTTP on {self._host}:{self._port}: {cause}; "
                "choose another web_host or web_port (0 picks a free port)"
            ) from error
        self._port = runner.addresses[0][1]
        settings = self._worker.settings
        if settings.web_auth and not settings.web_token and not is_loopback(self._host):
            log.warning(
                "HTTP listens beyond loopback with no token, so only the probes answer: "
                "set STREAMPROC_WEB_TOKEN, or web_auth = false"
            )

    async def stop(self) -> None:
        runner, self._runner = self._runner, None
        if runner is not None:
            await runner.cleanup()


def attach(host_app: "faust.App", worker: Backend) -> None:
    """Mount the routes under `web_prefix` on a Faust app that has not started."""
    prefix = worker.settings.web_prefix.rstrip("/")
    host_web = getattr(host_app.web, "web_app", None)
    if not isinstance(host_web, web.Application):
        log.warning("the host's web driver is not aiohttp, so %s is not served", prefix)
        return
    if host_web.frozen:
        raise StreamprocError("the host's web server has started: install streamproc before that")
    paths = (resource.canonical for resource in host_web.router.resources())
    if any(f"{path}/".startswith(f"{prefix}/") for path in paths):
        log.warning("the host already serves %s: give streamproc another web_prefix", prefix)
        return

    def bind() -> str:
        # Read at each request, since `faust worker --web-bind` changes it after import.
        # A Unix socket has a proxy before it, so it is not loopback.
        transport = host_app.conf.web_transport
        return str(host_app.conf.web_bind if transport.scheme == "tcp" else transport)

    @web.middleware
    async def on_host_loop(request: web.Request, handler: Handler) -> web.StreamResponse:
        # With `web_in_thread` the request arrives on another loop than the worker's.
        async def handle() -> web.StreamResponse:
            return await handler(request)

        if not host_app.conf.web_in_thread:
            return await handle()
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(handle(), host_app.loop))

    app = build_app(worker, bind)
    app.middlewares.append(on_host_loop)
    app.router.add_get("", _add_slash)
    host_web.add_subapp(prefix, app)


async def _add_slash(request: web.Request) -> web.Response:
    """The page's links are relative, so it must be loaded from the prefix with its slash."""
    return web.Response(status=307, headers={"Location": f"./{request.rel_url.raw_name}/"})
