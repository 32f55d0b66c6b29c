"""A worker as a process of its own."""

import asyncio
import contextlib
import gc
import logging
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

from streamproc.settings import Settings
from streamproc.shards.layout import Layout
from streamproc.worker import heap
from streamproc.worker.service import Worker
from streamproc.worker.timer import Timer

_LIBRARIES = ("faust", "mode", "aiokafka", "alembic")


def quiet_libraries() -> None:
    """Silences the libraries, which log every retry. The worker logs each problem once."""
    if not logging.getLogger("streamproc").isEnabledFor(logging.DEBUG):
        for name in _LIBRARIES:
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)


def run_worker(settings: Settings, on_ready: Callable[[Worker], None] | None = None) -> None:
    """Runs until SIGTERM or SIGINT. Raises StreamprocError if it cannot start or go on."""
    quiet_libraries()
    _tune_process(settings)
    # `asyncio.run` would wait for every task, and a Faust app that has failed may never end.
    with contextlib.closing(asyncio.new_event_loop()) as loop:
        asyncio.set_event_loop(loop)
        try:
            loop.run_until_complete(_until_signalled(Worker(settings), on_ready))
        finally:
            loop.run_until_complete(_cancel_the_rest())
            asyncio.set_event_loop(None)


def _tune_process(settings: Settings) -> None:
    """Tunes the interpreter and the allocator. Inside a host app, these are left alone."""
    # An answer gives up the GIL at each compiled call, and waits this long to get it back.
    # Enriched events are better served if they keep it for longer.
    sys.setswitchinterval(0.001 if settings.enrichments else 0.0002)
    # Records come by the thousand and form no cycles; by default every 700 start a collection.
    gc.set_threshold(100_000)
    layouts = map(Layout.of, settings.sketches.values())
    heap.tune(max((layout.counter_bytes(pane=False) for layout in layouts), default=0))


async def _until_signalled(worker: Worker, on_ready: Callable[[Worker], None] | None) -> None:
    stop = asyncio.Event()
    if threading.current_thread() is threading.main_thread() and sys.platform != "win32":
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    await serve(worker, on_ready, asyncio.create_task(stop.wait()))


async def _cancel_the_rest() -> None:
    """Cancels again and again, since Faust's services ignore a cancellation while they stop."""
    for _ in range(30):
        if not (tasks := asyncio.all_tasks() - {asyncio.current_task()}):
            break
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=0.1)
    await asyncio.get_running_loop().shutdown_asyncgens()


async def serve(
    worker: Worker, on_ready: Callable[[Worker], None] | None, until: asyncio.Future[Any]
) -> None:
    """Runs the worker `until` that is done, and stops it. Raises whatever stopped it sooner."""
    serving = asyncio.create_task(_work(worker, on_ready))
    until.add_done_callback(lambda _: serving.cancel())
    try:
        with contextlib.suppress(asyncio.CancelledError):
            await serving
    finally:
        await worker.stop()


async def _work(worker: Worker, on_ready: Callable[[Worker], None] | None) -> None:
    await worker.start()
    # Frozen objects are skipped by the collector, which would visit all of numba's each time.
    gc.collect()
    gc.freeze()
    tidying = asyncio.create_task(Timer("freeing memory", heap.Trimmer().trim, 0.5).run())
    try:
        await worker.ready()
        if on_ready:
            on_ready(worker)
        await worker.wait()
    finally:
        tidying.cancel()
