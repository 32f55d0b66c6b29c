"""Keeps the memory of a worker's process near what it holds. All but the collecting needs glibc."""

import contextlib
import ctypes
import gc
import mmap
import time
from pathlib import Path

from streamproc.worker.timer import in_thread

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_PR_SET_THP_DISABLE = 41
_LARGE_COUNTERS = 2**23
_GROWTH, _SECONDS = 64 * 2**20, 10


def tune(counter_bytes: int) -> None:
    """`counter_bytes` are those of the largest sketch."""
    # By default glibc gives each fetch's buffers back, and faults their pages in again.
    _call("mallopt", _M_MMAP_THRESHOLD, 32 * 2**20)
    _call("mallopt", _M_TRIM_THRESHOLD, 64 * 2**20)
    _call("mallopt", _M_ARENA_MAX, 1)  # or each thread would keep that much for itself
    # numpy asks for huge pages, which make the heap's gaps resident. Only large counters gain.
    if counter_bytes <= _LARGE_COUNTERS:
        _call("prctl", _PR_SET_THP_DISABLE, *map(ctypes.c_ulong, (1, 0, 0, 0)))


class Trimmer:
    """Frees the few cycles, which may hold whole fetches, and the gaps in the heap.

    Each large array lands in another gap, so the gaps would all become resident in time.
    """

    def __init__(self) -> None:
        self._resident, self._due = _resident(), 0.0

    async def trim(self) -> None:
        """Does nothing unless the process has grown, or some seconds have passed."""
        if _resident() > self._resident + _GROWTH or time.monotonic() > self._due:
            gc.collect()
            await in_thread(_call, "malloc_trim", 0)
            self._resident, self._due = _resident(), time.monotonic() + _SECONDS


def _resident() -> int:
    with contextlib.suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE
    return 0


def _call(name: str, *arguments: object) -> None:
    """A function of the C library, if that has it."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        getattr(ctypes.CDLL(None), name)(*arguments)
