import asyncio
import subprocess
import sys
import threading

import pytest

from streamproc.worker.timer import Timer, in_thread, start_job
from tests.support.wait import wait_for

ABANDONS_A_JOB = """
import asyncio, threading, time, numpy, scipy.fft
from streamproc.worker.timer import in_thread

def fit():
    began.set()
    until = time.monotonic() + 1
    while time.monotonic() < until:
        scipy.fft.rfft(numpy.ones(2**16))
    print("fitted", end="")

async def main():
    hung = asyncio.create_task(in_thread(threading.Event().wait))
    fitting = asyncio.create_task(in_thread(fit))
    await in_thread(began.wait)

began = threading.Event()
asyncio.run(main())
"""


@pytest.mark.slow
def test_an_exit_is_neither_aborted_by_a_job_in_compiled_code_nor_held_by_one_that_hangs():
    done = subprocess.run([sys.executable, "-c", ABANDONS_A_JOB], capture_output=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"fitted", b"")


def test_jobs_never_wait_for_each_other_and_leave_few_threads():
    before, all_begun = threading.active_count(), threading.Barrier(20)
    jobs = [start_job(all_begun.wait, 60) for _ in range(20)]
    assert sorted(job.result() for job in jobs) == list(range(20))
    wait_for(lambda: threading.active_count() <= before + 3)


def test_jobs_in_a_row_share_threads():
    async def threads():
        return {await in_thread(threading.current_thread) for _ in range(200)}

    assert len(asyncio.run(threads())) < 50


def test_an_early_alarm_is_not_lost_behind_a_late_one():
    async def run():
        runs = asyncio.Queue()
        timer = Timer("a job", lambda: runs.put(None), 3600)
        running = asyncio.create_task(timer.run())
        await runs.get()
        timer.wake(3600)
        timer.wake(0.01)
        async with asyncio.timeout(60):
            await runs.get()
        timer.end()
        await running
        assert runs.empty()

    asyncio.run(run())
