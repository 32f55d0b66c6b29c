"""A path as the files that it stands for: itself, those of a folder, or those of an archive.

Members are read as streams. Nothing is written under the names that an archive gives.

A folder's files come in the order of their names, without hidden ones, `__MACOSX`, `_SUCCESS` and
their like. Each has its own format, encoding and header.
"""

import io
import stat
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

from streamproc.errors import InputError
from streamproc.unpacking.source import FilePath, Source, files_in, is_clutter, open_source

ZIP, TAR = rb"PK(\x03\x04|\x05\x06)", rb".{257}ustar(\x0000|  \x00)"
_WORKBOOK = "xl/workbook.xml"
_DOCUMENTS = {"[Content_Types].xml", "META-INF/manifest.xml"}
"""What the zip archives of Office and OpenDocument hold."""


def sources(path: FilePath, advance: Callable[[int], None] | None = None) -> Iterator[Source]:
    """Each is open until the next is asked for. A workbook comes whole, with the suffix .xlsx."""
    for file in files_in(path):
        with open_source(file, advance) as source:
            yield from _unpacked(source)


def _unpacked(source: Source) -> Iterator[Source]:
    if source.starts_with(ZIP):
        members = _zip_members(source)
    elif source.starts_with(TAR):
        members = _tar_members(source)
    else:
        yield source
        return
    if (first := next(members, None)) is None:
        raise InputError(f"the archive {source.name} holds no files")
    yield first
    yield from members


def _zip_members(source: Source) -> Iterator[Source]:
    with source.as_file() as file:
        with source.explained("zip"):
            archive = zipfile.ZipFile(file)
        if _WORKBOOK in archive.namelist():
            file.seek(0)
            source.stream, source.suffix = file, ".xlsx"
            yield source
            return
        if _DOCUMENTS.intersection(archive.namelist()):
            raise InputError(f"{source.name} is an office document; save it as xlsx, CSV or text")
        for entry in archive.infolist():
            is_link = stat.S_ISLNK(entry.external_attr >> 16)
            if entry.is_dir() or is_link or is_clutter(entry.filename):
                continue
            with _open_member(source, archive, entry) as stream:
                yield from _unpacked(source.inner("zip", stream, entry.filename).decompressed())


def _open_member(source: Source, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Any:
    if entry.flag_bits & 1:
        raise InputError(f"{source.name} is locked with a password; unpack it first")
    with source.explained("zip"):
        try:
            return archive.open(entry)
        except NotImplementedError:
            raise InputError(
                f"{source.name} uses zip's method {entry.compress_type}, which Python lacks; "
                "unpack it first"
            ) from None


def _tar_members(source: Source) -> Iterator[Source]:
    with source.explained("tar"):
        archive: Any = tarfile.open(fileobj=source.stream, mode="r|")  # noqa: SIM115
    while True:
        with source.explained("tar"):
            entry = archive.next()
        if entry is None:
            break
        archive.members.clear()  # it would keep a note of each
        if entry.isfile() and not is_clutter(entry.name):
            stream = io.BufferedReader(_Forward(archive.extractfile(entry)))
            name = entry.name.removeprefix("./")
            yield from _unpacked(source.inner("tar", stream, name, seekable=False).decompressed())
    for _ in source.chunks():  # the compression's checksum comes last
        pass


class _Forward(io.RawIOBase):
    """A member of a streamed tar archive, which fails when it is asked whether it can seek."""

    def __init__(self, member: Any) -> None:
        self._member = member

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return int(self._member.readinto(buffer))
