"""A worker in a thread, so that no process can be left behind."""

import asyncio
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress

from streamproc.settings import Settings
from streamproc.worker.service import Worker


@contextmanager
def background_worker(settings: Settings) -> Iterator[Worker]:
    """Yield a worker that is ready, and stop it afterwards."""
    ready: Future[Worker] = Future()
    done: Future[None] = Future()
    thread = threading.Thread(target=lambda: asyncio.run(_run(settings, ready, done)), daemon=True)
    thread.start()
    try:
        yield ready.result()
    finally:
        done.set_result(None)
        thread.join()


async def _run(settings: Settings, ready: Future[Worker], done: Future[None]) -> None:
    async def serve() -> None:
        worker = Worker(settings)
        try:
            await worker.start()
            await worker.ready()
            ready.set_result(worker)
            await asyncio.Future()
        finally:
            await worker.stop()

    serving = asyncio.create_task(serve())
    asyncio.wrap_future(done).add_done_callback(lambda _: serving.cancel())
    try:
        with suppress(asyncio.CancelledError):
            await serving
    except Exception as error:
        if ready.done():
            raise
        ready.set_exception(error)
