"""Receives each response into one buffer. aiokafka's streams would copy it three times more."""

import asyncio
import types
from typing import Any

import numpy as np

from streamproc.worker.consuming.faust_internals.rebinding import rebound

_FETCH = 1
_SHARED_BYTES = 2**16
"""A partition's batches are left in the response's buffer if they are at least this many."""


class _Views:
    """As much of BytesIO as aiokafka's parser uses."""

    def __init__(self, frame: memoryview) -> None:
        self._frame, self._at = frame, 0

    def read(self, size: int) -> bytes | memoryview:
        part = self._frame[self._at : self._at + size]
        self._at += size
        return part if size >= _SHARED_BYTES else part.tobytes()


class Frames(asyncio.BufferedProtocol):
    """Reads a connection's responses. aiokafka's protocol still writes, and handles the close."""

    def __init__(self, connection: Any) -> None:
        self._connection, self._reader = connection, connection._reader
        self._handle_fetch = rebound(
            connection._handle_frame, io=types.SimpleNamespace(BytesIO=_Views)
        )
        for name in ("connection_lost", "eof_received", "pause_writing", "resume_writing"):
            setattr(self, name, getattr(connection._protocol, name))
        self._buffer = self._length = memoryview(bytearray(4))
        self._filled = 0

    @classmethod
    def adopt(cls, connection: Any) -> None:
        """Takes over a connection, unless a response is on its way or it is taken over already."""
        if connection is not None and connection.connected() and not connection._requests:
            transport = connection._writer.transport
            if not transport.is_closing() and transport.get_protocol() is connection._protocol:
                transport.pause_reading()  # uvloop looks at the kind of protocol as reading starts
                transport.set_protocol(cls(connection))
                transport.resume_reading()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer[self._filled :]

    def buffer_updated(self, nbytes: int) -> None:
        self._filled += nbytes
        if self._filled < len(self._buffer):
            return
        full, self._buffer, self._filled = self._buffer, self._length, 0
        try:
            if full is not self._length:
                self._handle(full)
            elif (size := int.from_bytes(full, signed=True)) > 0:
                self._buffer = np.empty(size, np.uint8).data
            else:
                raise ConnectionError(f"the broker announced a response of {size} bytes")
        except Exception as error:
            self._reader.set_exception(error)  # aiokafka's reading task then closes the connection

    def _handle(self, frame: memoryview) -> None:
        request = self._connection._requests[0][1]
        if len(frame) >= _SHARED_BYTES and getattr(request, "API_KEY", None) == _FETCH:
            self._handle_fetch(frame)
        else:
            self._connection._handle_frame(frame.tobytes())
