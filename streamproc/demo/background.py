"""A worker in a thread, so that no process can be left behind."""

import asyncio
import gc
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any

from streamproc.settings import Settings
from streamproc.worker.run import quiet_libraries
from streamproc.worker.service import Worker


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
            gc.freeze()  # or each collection during the stream would visit numba's every object
            yield ready.result(timeout=0)
        finally:
            stop.set_result(None)
            ended.result()


async def _run(settings: Settings, ready: Future[Worker], stop: Future[None]) -> None:
    worker = Worker(settings)

    async def serve() -> None:
        await worker.start()
        await worker.ready()
        ready.set_result(worker)
        await worker.wait()

    serving = asyncio.create_task(serve())
    asyncio.wrap_future(stop).add_done_callback(lambda _: serving.cancel())
    try:
        with suppress(asyncio.CancelledError):
            await serving
    finally:
        await worker.stop()
