"""A real worker on a thread of this process, which starts sooner than a process."""

import asyncio
import queue
import threading
from contextlib import contextmanager

from streamproc.worker.service import Worker


def quick(settings, folder):
    database = f"sqlite:///{folder / 'counts.db'}"
    return settings.replace(database=database, snapshot_interval=0.1, partitions=2, web_port=0)


@contextmanager
def running(settings):
    started, done = queue.Queue(), threading.Event()

    async def serve():
        worker = Worker(settings)
        try:
            await worker.start()
            await asyncio.wait_for(worker.ready(), 120)
            started.put(worker)
            await asyncio.to_thread(done.wait)
        except Exception as error:
            started.put(error)
        finally:
            await worker.stop()

    thread = threading.Thread(target=asyncio.run, args=[serve()])
    thread.start()
    try:
        if isinstance(outcome := started.get(), Exception):
            raise outcome
        yield outcome
    finally:
        done.set()
        thread.join()
