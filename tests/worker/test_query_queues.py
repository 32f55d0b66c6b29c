"""Queues for requests by their cost, and the log lines about those that are refused."""

import logging
import threading
import time

import pytest

from streamproc.messages import QueryError
from streamproc.queries.cost import Cost
from streamproc.worker.consuming.query_queues import QueryQueues
from streamproc.worker.problems import RateLimitedLog

SMALL, LARGE, HISTORY = Cost(0.01), Cost(14), Cost(2, reads_history=True)


@pytest.fixture
def gate():
    yield (gate := threading.Event())
    gate.set()


def occupy(queues, cost, gate):
    began = threading.Event()
    busy = queues.submit(cost, lambda: began.set() or gate.wait())
    assert began.wait(30)
    return busy


def test_a_small_request_waits_for_no_other_kind(gate):
    queues = QueryQueues()
    busy = [occupy(queues, cost, gate) for cost in (LARGE, HISTORY, HISTORY)]
    assert queues.submit(SMALL, lambda: "small").result(30) == "small"
    assert queues.submit(Cost(0.05, reads_history=True), lambda: "recent").result(30) == "recent"
    assert not any(future.done() for future in busy)


def test_a_cheap_request_passes_dear_ones_that_are_waiting(gate):
    queues, done = QueryQueues(), []
    occupy(queues, LARGE, gate)
    futures = [queues.submit(Cost(s), lambda s=s: done.append(s)) for s in (9, 0.2, 10)]
    gate.set()
    futures[-1].result(30)
    assert done == [0.2, 9, 10]


def test_a_full_queue_refuses_at_once_and_takes_more_once_it_has_drained(gate):
    queues = QueryQueues()
    occupy(queues, LARGE, gate)
    *waiting, refused = [queues.submit(LARGE, lambda n=n: n) for n in range(3)]
    assert refused.exception(0).code == "overloaded"
    assert "28 s of large requests" in str(refused.exception())
    gate.set()
    assert [future.result(30) for future in waiting] == [0, 1]
    assert queues.submit(Cost(1000), lambda: "any size").result(30) == "any size"


def test_work_that_nobody_waits_for_is_not_done(gate):
    queues, done = QueryQueues(), []
    occupy(queues, SMALL, gate)
    now = time.monotonic()
    late = queues.submit(SMALL, lambda: done.append("late"), lambda: now)
    queues.submit(SMALL, lambda: done.append("cancelled")).cancel()
    failing, last = (
        queues.submit(SMALL, lambda: 1 / 0),
        queues.submit(SMALL, lambda: done.append(1)),
    )
    gate.set()
    last.result(30)
    assert (done, late.exception().code) == ([1], "overloaded")
    assert isinstance(failing.exception(), ZeroDivisionError)


def test_a_worker_that_stops_refuses_what_has_not_begun(gate):
    queues = QueryQueues()
    busy, waiting = occupy(queues, LARGE, gate), queues.submit(LARGE, list)
    queues.refuse_waiting()
    with pytest.raises(QueryError, match="stopping"):
        waiting.result(0)
    gate.set()
    assert busy.result(30)


def test_each_subject_gets_a_line_a_minute(caplog):
    now = 0
    warnings = RateLimitedLog(logging.getLogger("test"), lambda: now)
    for now, subject, cases in [(0, "a", 1), (1, "a", 5), (2, "b", 3), (59, "a", 1), (60, "a", 1)]:
        warnings.warn(subject, f"{subject}\n{now}", cases)
    assert caplog.messages == ["a\\n0", "b\\n2 (2 more like it)", "a\\n60 (6 more like it)"]
