import platform
import subprocess
import sys

import pytest

LEAVES_GAPS = """
import asyncio, numpy
from streamproc.worker import heap

heap.tune(2**21)
trimmer = heap.Trimmer()
asyncio.run(trimmer.trim())
before = heap._resident()
arrays = [numpy.ones(2**20, numpy.uint8) for _ in range(200)]
pinned = arrays[9::10]
del arrays
with_gaps = heap._resident()
asyncio.run(trimmer.trim())
print((with_gaps - before) >> 20, (heap._resident() - before) >> 20)
"""


@pytest.mark.slow
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's heap is trimmed")
def test_the_gaps_in_a_heap_that_has_grown_are_given_back_at_once():
    output = subprocess.check_output([sys.executable, "-c", LEAVES_GAPS], timeout=120)
    with_gaps, trimmed = map(int, output.split())
    assert with_gaps > 150
    assert trimmed < 30
