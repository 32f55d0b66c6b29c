"""Keeps large runs of bytes out of memory, in one temporary file that has no name.

A worker must be able to write each of its checkpoints again, whole, if a store loses it. Most of a
checkpoint is never read otherwise: old panes, and the counts of earlier revisions. The file is no
store: it goes when the process ends, however that happens.
"""

import logging
import os
import tempfile
import threading
from collections import defaultdict
from typing import IO

log = logging.getLogger(__name__)

SMALLEST = 2**13
"""Fewer bytes stay in memory, so that light traffic never touches the file."""


class _File:
    """Hands out blocks whose sizes are powers of two, and uses the freed ones again."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._free: dict[int, list[int]] = defaultdict(list)
        self._end, self._has_failed = 0, False
        self._lock = threading.Lock()

    def write(self, data: bytes) -> int | None:
        """Returns the offset of the data, or None if the disk does not take them."""
        size, offset = _block_size(len(data)), None
        try:
            with self._lock:
                self._file = self._file or tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                if self._free[size]:
                    offset = self._free[size].pop()
                else:
                    offset, self._end = self._end, self._end + size
            if os.pwrite(self._file.fileno(), data, offset) < len(data):
                raise OSError("the disk is full")
        except OSError as error:
            if offset is not None:
                self.free(offset, len(data))
            if not self._has_failed:
                log.warning(
                    "cannot write a temporary file (%s), so checkpoints stay in memory; "
                    "point TMPDIR at a writable disk that has room",
                    error,
                )
            self._has_failed = True
            return None
        return offset

    def read(self, offset: int, size: int) -> bytes:
        assert self._file is not None
        return os.pread(self._file.fileno(), size, offset)

    def free(self, offset: int, size: int) -> None:
        # No lock: the garbage collector may call this inside `write`, and appending is atomic.
        self._free[_block_size(size)].append(offset)

    def __del__(self) -> None:
        if self._file:
            self._file.close()


def _block_size(size: int) -> int:
    return 1 << (size - 1).bit_length()


_current = [_File()]
os.register_at_fork(after_in_child=lambda: _current.__setitem__(0, _File()))


class Blob:
    """Bytes that wait in the file until this object is freed. Threads may share it.

    >>> blob = Blob(b"ab" * 10_000)
    >>> len(blob), blob.read(3, 6)
    (20000, b'bab')
    """

    __slots__ = ("_data", "_file", "_offset", "_size")

    def __init__(self, data: bytes) -> None:
        self._file, self._size, self._offset = _current[0], len(data), None
        if len(data) >= SMALLEST:
            self._offset = self._file.write(data)
        self._data = data if self._offset is None else b""

    def __len__(self) -> int:
        return self._size

    def read(self, start: int = 0, stop: int | None = None) -> bytes:
        if self._offset is None:
            return self._data[start:stop]
        stop = self._size if stop is None else min(stop, self._size)
        return self._file.read(self._offset + start, stop - start)

    def __reduce__(self) -> tuple[type["Blob"], tuple[bytes]]:
        return Blob, (self.read(),)

    def __del__(self) -> None:
        if self._offset is not None:
            self._file.free(self._offset, self._size)
