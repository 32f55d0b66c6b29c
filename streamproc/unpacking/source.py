"""The bytes of a file or of standard input, decompressed.

Compression is told by content, up to six layers deep. A zip archive, Parquet file or workbook that
is piped or compressed is first copied to a temporary file.
"""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePath
from typing import Any

from streamproc.errors import InputError

FilePath = str | os.PathLike[str]

STDIN = "-"
CHUNK_BYTES = 256 * 1024
MAX_LAYERS = 6
"""Of archives and compression, one inside the other. An archive can be made to hold itself."""

_PACKED_SUFFIXES = re.compile(r"(\.(gz|bz2|xz|zst|zstd|zip|tar|tgz|tbz2|txz))+$")


def _open_zstd(stream: Any) -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd.open(stream)


_COMPRESSIONS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _open_zstd),
}


def name_of(path: FilePath) -> str:
    return "standard input" if path == STDIN else os.fspath(path)


def suffix_of(name: str) -> str:
    """
    >>> suffix_of("Visits.CSV.tar.gz")
    '.csv'
    """
    return PurePath(_PACKED_SUFFIXES.sub("", name.lower())).suffix


class _Stored:
    """The outermost file. `advance` hears of each of its bytes that is read, for a progress bar."""

    def __init__(self, file: Any, advance: Callable[[int], None] | None) -> None:
        self.file, self._advance, self._done = file, advance, 0
        self.seekable: bool = file.seekable()

    def report(self, unpacked: int) -> None:
        position = self.file.tell() if self.seekable else self._done + unpacked
        if self._advance and position > self._done:
            self._advance(position - self._done)
        self._done = max(self._done, position)


class Source:
    """An open stream of bytes: a file, or what comes out of one. Its reads raise InputError."""

    def __init__(self, name: str, stream: Any, stored: _Stored) -> None:
        self.name, self.stream, self._stored = name, stream, stored
        self.seekable = stored.seekable
        self.suffix = suffix_of(name)
        self._packing: tuple[str, ...] = ()

    def inner(self, packing: str, stream: Any, member: str = "", seekable: bool = True) -> "Source":
        """What this one holds: its decompressed bytes, or a member of its archive."""
        if len(self._packing) == MAX_LAYERS:
            raise InputError(f"{self.name} is packed over {MAX_LAYERS} times; unpack it first")
        inner = Source(f"{self.name}/{member}" if member else self.name, stream, self._stored)
        inner.seekable = self.seekable and seekable
        inner.suffix = suffix_of(member) or self.suffix
        inner._packing = (*self._packing, packing)
        return inner

    def decompressed(self) -> "Source":
        for packing, (magic, open_stream) in _COMPRESSIONS.items():
            if self.starts_with(magic):
                return self.inner(packing, open_stream(self.stream)).decompressed()
        return self

    def starts_with(self, magic: bytes) -> bool:
        with self.explained():
            return re.match(magic, self.stream.peek(512), re.DOTALL) is not None

    def chunks(self) -> Iterator[bytes]:
        """Yield bytes as they come, so that a live pipe is never waited on for a full chunk."""
        while chunk := self._read():
            self._stored.report(len(chunk))
            yield chunk

    def look_ahead(self) -> Generator[bytes, None, None]:
        """Yield the rest of a seekable file, and go back when the generator is closed."""
        position = self.stream.tell()
        try:
            yield from iter(self._read, b"")
        finally:
            self.stream.seek(position)

    @contextmanager
    def as_file(self) -> Iterator[Any]:
        """For a format that is read from its end. A pipe or a packed file is copied first."""
        if self.seekable and not self._packing:
            yield self.stream
            return
        with tempfile.TemporaryFile() as copy:
            try:
                copy.writelines(self.chunks())
            except OSError as error:
                raise InputError(
                    f"cannot copy {self.name} to a temporary file: {error.strerror}; set TMPDIR"
                ) from None
            copy.seek(0)
            yield copy

    @contextmanager
    def explained(self, packing: str | None = None) -> Iterator[None]:
        """Around a library's reads. Each library has errors of its own for damaged data."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise self._failure(error, packing) from None

    def _read(self) -> bytes:
        with self.explained():
            chunk: bytes = self.stream.read1(CHUNK_BYTES)
        return chunk

    def _failure(self, error: Exception, packing: str | None) -> InputError:
        packing = packing or " or ".join(self._packing)
        if not packing or getattr(error, "errno", None):
            return InputError(f"cannot read {self.name}: {getattr(error, 'strerror', error)}")
        return InputError(
            f"{self.name}: the {packing} data is damaged or cut short ({error}); fetch it again"
        )


@contextmanager
def open_source(path: FilePath, advance: Callable[[int], None] | None = None) -> Iterator[Source]:
    """One file. `archives.sources` also takes folders and archives."""
    with ExitStack() as stack:
        try:
            file = _standard_input() if path == STDIN else stack.enter_context(open(path, "rb"))
        except IsADirectoryError:
            raise InputError(f"{name_of(path)} is a directory; name a file in it") from None
        except OSError as error:
            raise InputError(f"cannot read {name_of(path)}: {error.strerror}") from None
        yield Source(name_of(path), file, _Stored(file, advance)).decompressed()


def _standard_input() -> Any:
    if sys.stdin is None:
        raise InputError("standard input is closed; name a file")
    stream: Any = sys.stdin.buffer
    return stream if hasattr(stream, "peek") else io.BufferedReader(stream)


def files_in(path: FilePath) -> list[FilePath]:
    """A file itself, or else those in a folder and in the folders below it, in order."""
    if path == STDIN or not os.path.isdir(path):
        return [path]

    def fail(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}")

    found = []
    for folder, inner, names in os.walk(path, onerror=fail):
        inner[:] = [name for name in inner if not is_clutter(name)]
        found += [os.path.join(folder, name) for name in names if not is_clutter(name)]
    if not (files := sorted(filter(os.path.isfile, found))):
        raise InputError(f"the folder {name_of(path)} holds no files")
    return [*files]


def is_clutter(name: str) -> bool:
    """Hidden files, and what Finder, Explorer, Excel and Spark leave beside the data."""
    litter = r"\.[^.].*|~\$.*|__MACOSX|Thumbs\.db|desktop\.ini|_SUCCESS|_(common_)?metadata"
    return any(re.fullmatch(litter, part) for part in name.split("/"))


def check_files(paths: Iterable[FilePath]) -> None:
    """Fail before any file is used if one cannot be opened. Pipes can be opened only once."""
    for path in paths:
        for file in files_in(path):
            if file != STDIN and (os.path.isfile(file) or not os.path.exists(file)):
                with open_source(file):
                    pass
