"""Bytes to text: byte-order marks, UTF-8, UTF-16, Windows-1252 and any line end.

A byte-order mark wins over `--encoding`. A byte that does not fit a named encoding is an error. A
pipe or a member of a tar archive cannot be read twice, so if it starts as UTF-8 and has a stray
byte much later, it goes on as `mixed`, with a warning.
"""

import codecs
import io
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain

from streamproc.errors import InputError
from streamproc.unpacking.archives import TAR, ZIP
from streamproc.unpacking.source import FilePath, Source, open_source

log = logging.getLogger(__name__)

MIXED = "mixed"
"""The name for UTF-8 in which each byte that is not UTF-8 is read as Windows-1252."""

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
PARQUET = rb"PAR1\x15"
_NOT_TEXT = {
    ZIP: "a zip archive or a workbook, not text; check --format",
    TAR: "a tar archive, not text; unpack it first",
    PARQUET: "a Parquet file, not text; check --format",
    rb"\xd0\xcf\x11\xe0": "an old or locked Office document; save it as xlsx, CSV or text",
    rb"%PDF-\d": "a PDF; extract its text first",
    rb"7z\xbc\xaf\x27\x1c": "a 7z archive; unpack it first",
    rb"Rar!\x1a\x07": "a RAR archive; unpack it first",
    rb"\x04\x22\x4d\x18": "compressed with lz4; pipe it in through lz4cat",
    rb"Obj\x01": "an Avro container; export it as JSON Lines",
    rb"SQLite format 3\x00": "an SQLite database; export a table as CSV",
    rb"\x89PNG\r|\xff\xd8\xff[\xdb\xe0-\xef]": "an image; name only files of text",
}
_STRAY = "streamproc.stray"


def _read_stray_bytes(error: UnicodeError) -> tuple[str, int]:
    # Like Windows, this reads the five bytes that the code page leaves open as Latin-1.
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_STRAY, _read_stray_bytes)


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """Return a small file's text, with "\\n" for every line end. Raises InputError."""
    with open_source(path) as source:
        return "".join(decode(source, encoding))


def decode(source: Source, encoding: str | None = None) -> Iterator[str]:
    """Yield the text in chunks, with "\\n" for every line end and no byte-order mark."""
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    for text in _Decoder(source).read(encoding and check_encoding(encoding)):
        # Files that were joined with cat have marks in the middle too.
        if text := newlines.decode(text.replace("\ufeff", "")):
            yield text
    if text := newlines.decode("", final=True):
        yield text


def check_encoding(name: str) -> str:
    """Return Python's name for an encoding."""
    if name.lower() == MIXED:
        return MIXED
    try:
        "".encode(name)  # Unlike the lookup, this refuses codecs such as base64.
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InputError(
            f"unknown encoding {name!r}; try utf-8, utf-16, windows-1252, cp1251 or shift_jis"
        ) from None


class _Decoder:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._line = 1

    def read(self, given: str | None) -> Iterator[str]:
        chunks = self._source.chunks()
        head = b""
        while len(head) < 4 and b"\n" not in head and (chunk := next(chunks, b"")):
            head += chunk
        chunks = chain([head], chunks)
        self._refuse_known_binary(head)
        marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
        if marked:
            return self._read_as(marked, chunks, lenient=marked == "utf-8" and given != "utf-8")
        if given == MIXED:
            return self._read_as("utf-8", chunks, errors=_STRAY)
        if given == "utf-16":
            return self._read_as(_unmarked_utf16(head) or "utf-16-le", chunks)
        if given:
            return self._read_as(given, chunks, errors=_STRAY if given == "cp1252" else "strict")
        if utf16 := _unmarked_utf16(head):
            return self._read_as(utf16, chunks)
        if head.count(0) > 1 and _first_invalid([head], final=False):
            raise InputError(
                f"{self._source.name} holds NUL bytes and is neither UTF-8 nor UTF-16; "
                "if it is text, name its encoding with --encoding"
            )
        return self._read_utf8_or_windows(chunks)

    def _refuse_known_binary(self, head: bytes) -> None:
        for magic, what in _NOT_TEXT.items():
            if re.match(magic, head, re.DOTALL):
                raise InputError(f"{self._source.name} is {what}")

    def _read_utf8_or_windows(self, chunks: Iterator[bytes]) -> Iterator[str]:
        # ASCII reads the same in both, so the choice can wait for the first other byte.
        for chunk in chunks:
            if not chunk.isascii():
                yield from self._read_undecided(chunk, chunks)
                return
            self._line += _line_ends(chunk)
            yield chunk.decode("ascii")

    def _read_undecided(self, chunk: bytes, chunks: Iterator[bytes]) -> Iterator[str]:
        if self._source.seekable:
            with closing(self._source.look_ahead()) as rest:
                invalid = _first_invalid(chain([chunk], rest), final=True)
        else:
            invalid = _first_invalid([chunk], final=False)
        if not invalid:
            return self._read_as("utf-8", chain([chunk], chunks), lenient=True)
        lines, byte, after_utf8 = invalid
        advice = "--encoding names another"
        if after_utf8:
            advice = f"the text before it is UTF-8, which --encoding {MIXED} would keep"
        self._warn(self._line + lines, byte, f"reading it as Windows-1252 ({advice})")
        return self._read_as("cp1252", chain([chunk], chunks), errors=_STRAY)

    def _read_as(
        self, encoding: str, chunks: Iterator[bytes], errors: str = "strict", lenient: bool = False
    ) -> Iterator[str]:
        """Decode the rest. `lenient` is for UTF-8 that cannot be taken back at a bad byte."""
        decoder = codecs.getincrementaldecoder(encoding)(errors)
        for chunk in chain(chunks, [b""]):
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeError as error:
                line, byte = self._locate(error, encoding)
                if not lenient:
                    raise InputError(
                        f"{self._source.name}, line {line}: byte 0x{byte:02X} is not valid "
                        f"{encoding}; mend the file, or name its encoding with --encoding"
                    ) from None
                self._warn(line, byte, "reading such bytes as Windows-1252, and the rest as UTF-8")
                decoder.errors = _STRAY
                text = decoder.decode(chunk, final=not chunk)
            self._line += text.count("\n") or text.count("\r")
            yield text

    def _locate(self, error: UnicodeError, encoding: str) -> tuple[int, int]:
        if not isinstance(error, UnicodeDecodeError):
            raise InputError(f"{self._source.name} is not {encoding}: {error}") from None
        before = error.object[: error.start].decode(encoding, "ignore")
        return self._line + _line_ends(before.encode()), error.object[error.start]

    def _warn(self, line: int, byte: int, action: str) -> None:
        name = self._source.name
        log.warning("%s is not UTF-8 (byte 0x%02X on line %d): %s", name, byte, line, action)


def _line_ends(data: bytes) -> int:
    return data.count(b"\n") or data.count(b"\r")


def _first_invalid(chunks: Iterable[bytes], final: bool) -> tuple[int, int, bool] | None:
    """Find a byte that is not UTF-8: the lines before it, itself, and whether UTF-8 preceded it."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    lines, plain = 0, True
    for chunk in chain(chunks, [b""] if final else []):
        try:
            plain &= decoder.decode(chunk, final=not chunk).isascii()
        except UnicodeDecodeError as error:
            before = error.object[: error.start]
            plain &= before.isascii()
            return lines + _line_ends(before), error.object[error.start], not plain
        lines += _line_ends(chunk)
    return None


def _unmarked_utf16(head: bytes) -> str | None:
    """Recognise UTF-16 by its NULs: they pad Latin letters, and the spaces of any script."""
    head = head[: min(len(head), 8192) & ~1]
    if b"\0" not in head:
        return None
    blanks = head.count(b" ") + head.count(b"\n")
    for encoding, high, low in (
        ("utf-16-le", head[1::2], head[::2]),
        ("utf-16-be", head[::2], head[1::2]),
    ):
        text = codecs.getincrementaldecoder(encoding)("replace").decode(head)
        padded = high.count(0) > len(high) / 2 or text.count(" ") + text.count("\n") > blanks / 4
        if padded and high.count(0) > low.count(0) and "\0" not in text and "\ufffd" not in text:
            return encoding
    return None
