"""streamproc inside somebody else's Faust app."""

from collections.abc import Iterable
from typing import Unpack

import faust
import mode

from streamproc.errors import SettingsError
from streamproc.kafka.config import adopt_host
from streamproc.messages import Options, Reply, Request
from streamproc.settings import Settings, load_settings
from streamproc.status import Status
from streamproc.web.server import attach
from streamproc.worker.service import Worker


class Plugin:
    """What `install` returns. It answers from the newest view, with no round trip."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    @property
    def settings(self) -> Settings:
        """As given, with the host's broker and credentials filled in."""
        return self._worker.settings

    def query(self, tokens: Iterable[str | bytes], **options: Unpack[Options]) -> Reply:
        """Each token's count. Until the first view `as_of` is None, and all counts are 0."""
        return self._worker.answerer.answer(Request.of(tokens=tokens, **options))

    def top(self, k: int = 10, **options: Unpack[Options]) -> Reply:
        """The `k` most frequent tokens."""
        return self._worker.answerer.answer(Request.of(top=k, **options))

    def status(self) -> Status:
        return self._worker.status()

    async def ready(self) -> None:
        """Returns once this worker counts and answers."""
        await self._worker.ready()


def install(app: faust.App, settings: Settings | None = None) -> Plugin:
    """Makes every worker of `app` a streamproc worker too, in a consumer group of its own.

    Call it before the app starts. Without `settings`, they come from `load_settings()`.
    """
    settings = adopt_host(load_settings() if settings is None else settings, app)
    if settings.app_id == app.conf.id:
        raise SettingsError(
            f"app_id = {settings.app_id!r} is also the host app's id, and the two cannot share a "
            f"consumer group; choose another, such as '{settings.app_id}-counts'"
        )
    worker = Worker(settings, serve_web=False)
    if settings.web_enabled:
        attach(app, worker)

    class Streamproc(mode.Service):
        async def on_start(self) -> None:
            if not (app.client_only or app.producer_only):
                self.add_future(self._serve())

        async def on_stop(self) -> None:
            await worker.stop()

        async def _serve(self) -> None:
            """An error here ends the host, which would otherwise go on with no counts."""
            await worker.start()
            await worker.wait()

    app.service(Streamproc)
    return Plugin(worker)
