"""A worker as a process of its own."""

import asyncio
import contextlib
import gc
import logging
import signal
import sys
import threading
from collections.abc import Callable

from streamproc.settings import Settings
from streamproc.worker.service import Worker

_LIBRARIES = ("faust", "mode", "aiokafka", "alembic")


def quiet_libraries() -> None:
    """They log every retry, with traces. The worker logs each trouble once, in a line."""
    if not logging.getLogger("streamproc").isEnabledFor(logging.DEBUG):
        for name in _LIBRARIES:
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)


def run_worker(settings: Settings, on_ready: Callable[[Worker], None] | None = None) -> None:
    """Runs until SIGTERM or SIGINT. Raises StreamprocError if it cannot start or go on."""
    quiet_libraries()
    # A reply passes from thread to thread, and waits this long for each that is busy.
    sys.setswitchinterval(0.001)
    asyncio.run(_run(Worker(settings), on_ready))


async def _run(worker: Worker, on_ready: Callable[[Worker], None] | None) -> None:
    async def serve() -> None:
        await worker.start()
        await worker.ready()
        # A fetch is thousands of records, and each collection would visit numba's every object.
        gc.collect()
        gc.freeze()
        if on_ready:
            on_ready(worker)
        await worker.wait()

    serving = asyncio.create_task(serve())
    if threading.current_thread() is threading.main_thread() and sys.platform != "win32":
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, serving.cancel)
    try:
        with contextlib.suppress(asyncio.CancelledError):
            await serving
    finally:
        await worker.stop()
