"""streamproc inside somebody else's Faust app."""

import asyncio
import contextlib
import logging
from collections.abc import Iterable
from typing import Any, Unpack, cast

import faust
import mode

from streamproc.errors import SettingsError, StreamprocError
from streamproc.kafka.config import adopt_host
from streamproc.messages import Options, Reply, Request
from streamproc.settings import Settings, load_settings
from streamproc.status import Status
from streamproc.web.server import attach
from streamproc.worker import startup
from streamproc.worker.service import Worker
from streamproc.worker.timer import in_thread

log = logging.getLogger(__name__)
# The service logs here too, and would repeat with a trace what has been said in a line.
log.addFilter(lambda line: not (line.exc_info and isinstance(line.exc_info[1], StreamprocError)))


class Plugin:
    """What `install` returns. It answers from the newest view, with no round trip."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._worker = Worker(settings, serve_web=False)  # answers 0 until the host starts
        self._started = asyncio.Event()

    def query(
        self, tokens: Iterable[str | bytes | int] | None = None, **options: Unpack[Options]
    ) -> Reply:
        """Each token's count. Until the first view `as_of` is None, and all counts are 0."""
        return self._worker.answerer.look_up(tokens, options)

    def top(self, k: int = 10, **options: Unpack[Options]) -> Reply:
        """The `k` most frequent tokens."""
        return self._worker.answerer.answer(Request.of(top=k, **options))

    def groups(self, k: int = 1000, **options: Unpack[Options]) -> Reply:
        """The `k` largest groups of a sketch with `group_by`. A result's `token` names a group."""
        return self._worker.answerer.answer(Request.of(groups=k, **options))

    def distinct(self, **options: Unpack[Options]) -> Reply:
        """The number of distinct tokens, the novelty and the entropy."""
        return self._worker.answerer.answer(Request.of(**{**options, "distinct": True}))

    def status(self) -> Status:
        return self._worker.status()

    async def ready(self) -> None:
        """Returns once this worker counts and answers."""
        await self._started.wait()
        await self._worker.ready()

    async def _serve(self, host: faust.App) -> None:
        """An error here ends the host, which would otherwise go on with no counts."""
        # Only now are the host's broker and credentials final.
        self._worker = Worker(adopt_host(self._settings, host), serve_web=False)
        self._started.set()
        try:
            await self._worker.start()
            await self._worker.wait()
        except StreamprocError as error:
            log.error("%s", error)
            raise error.with_traceback(None) from None


class _CurrentWorker:
    """The pages attach before the host starts, and so before the worker that serves them exists."""

    def __init__(self, plugin: Plugin) -> None:
        self._plugin = plugin

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plugin._worker, name)


async def _create_topics_for(host: faust.App, settings: Settings) -> None:
    """Makes the counted topics before the host's consumer asks for them.

    Its question would have the broker make them with one partition, and it would then not look
    again for five minutes. A topic that the host declares as `internal` is the host's to make.
    """
    channels = (agent.channel for agent in host.agents.values())
    own = {name for c in channels if isinstance(c, faust.Topic) and c.internal for name in c.topics}
    wanted = [topic for topic in settings.token_topics if topic not in own]
    with contextlib.suppress(StreamprocError):  # the worker meets it too, and says so
        await in_thread(startup.create_token_topics, adopt_host(settings, host), wanted)


def install(app: faust.App, settings: Settings | None = None) -> Plugin:
    """Makes every worker of `app` a streamproc worker too, in a consumer group of its own.

    Call it before the app starts. Without `settings`, they come from `load_settings()`.
    """
    settings = load_settings() if settings is None else settings
    if settings.app_id == app.conf.id:
        raise SettingsError(
            f"app_id = {settings.app_id!r} is also the host app's id, and the two cannot share a "
            f"consumer group; choose another, such as '{settings.app_id}-counts'"
        )
    plugin = Plugin(settings)
    if settings.web_enabled:
        attach(app, cast(Worker, _CurrentWorker(plugin)))

    class Streamproc(mode.Service):
        _serving: asyncio.Task[None] | None = None

        async def on_start(self) -> None:
            if not (app.client_only or app.producer_only):
                self._serving = asyncio.create_task(self._serve())

        async def on_stop(self) -> None:
            await plugin._worker.stop()
            if self._serving:
                self._serving.cancel()

        async def _serve(self) -> None:
            try:
                await plugin._serve(app)
            except Exception as error:
                # The host stops first: a crash would end its consumer's thread before that
                # is stopped, and Faust would then log an error of its own.
                self._serving, app.crash_reason = None, error
                await app.stop()
                await self.crash(error)

    class TopicsFirst(mode.Service):
        async def on_start(self) -> None:
            if not (app.client_only or app.producer_only):
                await _create_topics_for(app, plugin._settings)

    # Dependencies start in order, and the host adds its consumer only when it starts.
    app.add_dependency(TopicsFirst())
    app.service(Streamproc)
    return plugin
