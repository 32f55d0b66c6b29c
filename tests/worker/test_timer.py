import subprocess
import sys

import pytest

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
