"""Answers the requests that take a while, so that none waits behind a much larger one."""

import itertools
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

from streamproc.messages import QueryError
from streamproc.queries.cost import Cost
from streamproc.worker.timer import start_job

T = TypeVar("T")

STALE_SECONDS = 60
"""A request that waited this long for a worker has nobody waiting for it."""

_SMALL_SECONDS = 0.1
_LEAST_SECONDS = 0.005
"""What any request is taken to cost, which bounds how many can wait."""
_BACKLOG_SECONDS = 30
_PATIENCE = 10
"""A request lets cheaper ones pass that arrive within so many times its own cost."""


class _Task(NamedTuple):
    work: Callable[[], Any]
    result: Future[Any]
    seconds: float
    deadline: Callable[[], float]


class _QueryQueue:
    """A queue of requests, in which cheap and old ones lead. Its threads end when it is empty."""

    def __init__(self, kind: str, threads: int) -> None:
        self._kind, self._spare_threads = kind, threads
        self._waiting: queue.PriorityQueue[tuple[float, int, _Task]] = queue.PriorityQueue()
        self._arrivals = itertools.count()
        self._seconds = 0.0
        self._lock = threading.Lock()

    def add(self, task: _Task) -> None:
        with self._lock:
            if not self._waiting.empty() and self._seconds + task.seconds > _BACKLOG_SECONDS:
                raise _overloaded(f"about {self._seconds:.0f} s of {self._kind} are waiting")
            turn = time.monotonic() + _PATIENCE * task.seconds
            self._waiting.put((turn, next(self._arrivals), task))
            self._seconds += task.seconds
            if self._spare_threads:
                self._spare_threads -= 1
                start_job(self._run)

    def refuse_waiting(self) -> None:
        while task := self._take(retire=False):
            if task.result.set_running_or_notify_cancel():
                task.result.set_exception(
                    QueryError("overloaded", "the worker is stopping; ask again")
                )

    def _take(self, *, retire: bool) -> _Task | None:
        with self._lock:
            if self._waiting.empty():
                self._seconds = 0.0
                self._spare_threads += retire
                return None
            *_, task = self._waiting.get()
            self._seconds -= task.seconds
            return task

    def _run(self) -> None:
        while task := self._take(retire=True):
            if not task.result.set_running_or_notify_cancel():
                continue
            try:
                if time.monotonic() > task.deadline():
                    raise _overloaded(f"it waited too long behind other {self._kind}")
                outcome = task.work()
            except Exception as error:
                task.result.set_exception(error)
            else:
                task.result.set_result(outcome)


class QueryQueues:
    """Four queues with threads of their own: small and large requests, with and without history.

    Threads may share it. No call blocks.
    """

    def __init__(self) -> None:
        self._small = _QueryQueue("small requests", threads=1)
        self._large = _QueryQueue("large requests", threads=1)
        self._short_history = _QueryQueue("small requests for history", threads=1)
        self._history = _QueryQueue("requests for history", threads=2)

    def submit(
        self, cost: Cost, work: Callable[[], T], deadline: Callable[[], float] | None = None
    ) -> Future[T]:
        """The result of `work`, or a QueryError if its queue is full or its turn comes too late.

        `deadline` gives the last moment at which to begin, on the monotonic clock.
        """
        stale = time.monotonic() + STALE_SECONDS
        result: Future[T] = Future()
        small, large = self._small, self._large
        if cost.reads_history:
            small, large = self._short_history, self._history
        task = _Task(work, result, max(cost.seconds, _LEAST_SECONDS), deadline or (lambda: stale))
        try:
            (small if cost.seconds <= _SMALL_SECONDS else large).add(task)
        except QueryError as error:
            result.set_exception(error)
        return result

    def refuse_waiting(self) -> None:
        """Ends the requests that have not begun, for a worker that stops."""
        for own_queue in (self._small, self._large, self._short_history, self._history):
            own_queue.refuse_waiting()


def _overloaded(cause: str) -> QueryError:
    return QueryError(
        "overloaded",
        f"the worker has no time for this request: {cause}; ask again later, ask for less, "
        "or add workers",
    )
