"""Work that recurs, and work that must stay off the event loop."""

import asyncio
import atexit
import contextlib
import math
import os
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, wait
from queue import SimpleQueue
from typing import Any, ParamSpec, TypeVar

from streamproc.errors import IncompatibleError
from streamproc.worker.problems import ProblemReporter

P = ParamSpec("P")
T = TypeVar("T")

Clock = Callable[[], float]
"""Seconds that never go back, like `time.monotonic`. Tests pass one that they move by hand."""

_EXIT_SECONDS = 5
_MOST_IDLE_THREADS = 3

_Inbox = SimpleQueue[Callable[[], None]]
_idle: list[_Inbox] = []
_under_way: set[Future[Any]] = set()
if hasattr(os, "register_at_fork"):  # a child has none of the threads
    os.register_at_fork(after_in_child=_idle.clear)
    os.register_at_fork(after_in_child=_under_way.clear)


async def in_thread(function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Runs a blocking function in a thread of its own."""
    return await asyncio.wrap_future(start_job(function, *args, **kwargs))


def start_job(function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> Future[T]:
    """Starts a blocking function in a daemon thread, which is new unless one is idle.

    In the loop's executor, a call that hangs would hold up the host app's calls, and the exit.
    """
    result: Future[T] = Future()

    def call() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(function(*args, **kwargs))
            except BaseException as error:
                result.set_exception(error)

    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_serve, args=[inbox], name="streamproc-job", daemon=True).start()
    _under_way.add(result)
    result.add_done_callback(_under_way.discard)
    inbox.put(call)
    return result


def _serve(inbox: _Inbox) -> None:
    while True:
        inbox.get()()
        if len(_idle) >= _MOST_IDLE_THREADS:
            return
        _idle.append(inbox)


@atexit.register
def _await_jobs() -> None:
    """A thread that comes back from C++ while the interpreter ends would abort the process."""
    with contextlib.suppress(KeyboardInterrupt):
        wait(_under_way.copy(), _EXIT_SECONDS)


class Timer:
    """Runs a job every `interval` seconds, and sooner when woken.

    A Faust timer would wait for table recovery, and end with the app at its first error. This one
    goes on through both; only a `fatal` error ends it.
    """

    def __init__(
        self,
        subject: str,
        job: Callable[[], Awaitable[None]],
        interval: float,
        fatal: type[Exception] = IncompatibleError,
        clock: Clock = time.monotonic,
    ) -> None:
        self.problem = ProblemReporter(subject)
        self.succeeded_at = self._began_at = clock()
        self._progressed_at = -math.inf
        self._clock = clock
        self._job, self._interval, self._fatal = job, interval, fatal
        self._woken = asyncio.Event()
        self._alarm: asyncio.TimerHandle | None = None
        self._turn = asyncio.Lock()
        self._ended = False
        self._loop: asyncio.AbstractEventLoop | None = None

    def wake(self, delay: float = 0.0) -> None:
        if not delay:
            self._woken.set()
            return
        loop, alarm = asyncio.get_running_loop(), self._alarm
        if alarm is None or not 0 < alarm.when() - loop.time() <= delay:
            self._alarm = loop.call_later(delay, self._woken.set)

    def wake_from_thread(self) -> None:
        if self._loop and not self._woken.is_set() and not self._ended:
            self._loop.call_soon_threadsafe(self._woken.set)

    def busy_for(self) -> float:
        """For how many seconds the job has been under way."""
        return self._clock() - self._began_at if self._turn.locked() else 0.0

    def note_progress(self) -> None:
        """Says that the job under way is long, but does not hang. Any thread may call it."""
        self._progressed_at = self._clock()

    def silent_for(self) -> float:
        """The seconds since the job last succeeded or, while it is under way, made progress."""
        progressed_at = self._progressed_at if self._turn.locked() else -math.inf
        return self._clock() - max(self.succeeded_at, progressed_at)

    def end(self) -> None:
        """Lets a job that is under way finish."""
        self._ended = True
        self._woken.set()

    async def run(self) -> None:
        self.succeeded_at, self._loop = self._clock(), asyncio.get_running_loop()
        while not self._ended:
            due = self._loop.time() + self._interval
            self._woken.clear()
            await self.run_once()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(due):
                    await self._woken.wait()

    async def run_once(self) -> None:
        async with self._turn:
            self._began_at = self._clock()
            try:
                await self._job()
            except self._fatal:
                raise
            except Exception as error:
                self.problem.report(error)
            else:
                self.succeeded_at = self._clock()
                self.problem.clear()
