"""The bytes of a file or of standard input, unpacked if they are gzip."""

import gzip
import io
import os
import sys
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from streamproc.errors import InputError

FilePath = str | os.PathLike[str]

STDIN = "-"
CHUNK_BYTES = 256 * 1024


def name_of(path: FilePath) -> str:
    return "standard input" if path == STDIN else os.fspath(path)


class Source:
    """An open file. `advance` hears of every stored byte that is read, for a progress bar."""

    def __init__(self, name: str, stored: Any, advance: Callable[[int], None] | None) -> None:
        self.name = name
        self.seekable: bool = stored.seekable()
        self._stored = stored
        self._stream = (
            gzip.GzipFile(fileobj=stored) if stored.peek(2)[:2] == b"\x1f\x8b" else stored
        )
        self._advance = advance

    def chunks(self) -> Iterator[bytes]:
        """Yield bytes as they come, so that a live pipe is never waited on for a full chunk."""
        done = 0
        while chunk := self._read():
            position = self._stored.tell() if self.seekable else done + len(chunk)
            if self._advance and position > done:
                self._advance(position - done)
            done = max(done, position)
            yield chunk

    def look_ahead(self) -> Generator[bytes, None, None]:
        """Yield the rest of a seekable file, and go back when the generator is closed."""
        position = self._stream.tell()
        try:
            yield from iter(self._read, b"")
        finally:
            self._stream.seek(position)

    def _read(self) -> bytes:
        try:
            chunk: bytes = self._stream.read1(CHUNK_BYTES)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(
                f"{self.name}: the gzip data is damaged or cut short ({error}); fetch it again"
            ) from None
        except OSError as error:
            raise InputError(f"cannot read {self.name}: {error.strerror}") from None
        return chunk


@contextmanager
def open_source(path: FilePath, advance: Callable[[int], None] | None = None) -> Iterator[Source]:
    with ExitStack() as stack:
        try:
            stored = _standard_input() if path == STDIN else stack.enter_context(open(path, "rb"))
            source = Source(name_of(path), stored, advance)
        except IsADirectoryError:
            raise InputError(f"{name_of(path)} is a directory; name the files in it") from None
        except OSError as error:
            raise InputError(f"cannot read {name_of(path)}: {error.strerror}") from None
        yield source


def _standard_input() -> Any:
    if sys.stdin is None:
        raise InputError("standard input is closed; name a file")
    stream: Any = sys.stdin.buffer
    return stream if hasattr(stream, "peek") else io.BufferedReader(stream)


def check_files(paths: Iterable[FilePath]) -> None:
    """Fail before any file is used if one cannot be opened. Pipes can be opened only once."""
    for path in paths:
        if path != STDIN and (
            os.path.isfile(path) or os.path.isdir(path) or not os.path.exists(path)
        ):
            with open_source(path):
                pass
