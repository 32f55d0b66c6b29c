"""Text, JSON Lines, CSV and TSV files as the records that a sketch counts."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath
from typing import TYPE_CHECKING, TypeVar

from streamproc.errors import InputError, SettingsError
from streamproc.files.lines import Cutter, whole_lines
from streamproc.files.tables import Row, Table
from streamproc.sources.decoding import decode
from streamproc.sources.source import FilePath, name_of, open_source

if TYPE_CHECKING:
    from streamproc.files.jsonlines import Document

log = logging.getLogger(__name__)

T = TypeVar("T")

FORMATS = ("text", "jsonl", "csv", "tsv")
_BY_SUFFIX = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
}
_WARNINGS = 5


@dataclass
class Reader:
    """How to read files. What makes a whole file unreadable raises InputError.

    A bad line is left out, with a warning, and counted in `refused`.
    """

    format: str | None = None
    """One of FORMATS. By default the file's name decides, and then `column` or `field`."""
    column: str | None = None
    """Of a table, by name or by number from 1."""
    field: str | None = None
    """Of JSON Lines, as a path such as "a.b"."""
    encoding: str | None = None
    header: bool = True
    advance: Callable[[int], None] | None = None
    """Hears how many more bytes have been read."""
    refused: int = 0

    def format_of(self, path: FilePath, default: str = "text") -> str:
        suffix = PurePath(name_of(path).lower().removesuffix(".gz")).suffix
        implied = "csv" if self.column else "jsonl" if self.field else default
        return self.format or _BY_SUFFIX.get(suffix, implied)

    def records(self, path: FilePath, tokenizer: str, ngrams: int = 1) -> Iterator[bytes]:
        """Yield each line, cell or field as UTF-8; a long one in pieces with the same tokens."""
        return self._unless_empty(path, self._records(path, tokenizer, ngrams))

    def documents(
        self, path: FilePath, field: str | None, count_field: str | None = None
    ) -> Iterator["Document"]:
        """Yield each line of JSON Lines that has these fields."""
        return self._unless_empty(path, self._json(path, field, count_field))

    def rows(self, path: FilePath) -> Iterator[Row]:
        """Yield the line number and the cells of each row of a table, title and header too."""
        return self._table(path).rows()

    def lines(self, path: FilePath) -> Iterator[tuple[int, str]]:
        """Yield the number and the text of each line that is not blank."""
        for number, line in enumerate(whole_lines(self._text(path)), 1):
            if text := line.strip():
                yield number, text

    def refuse(self, path: FilePath, line: int | None, why: str) -> None:
        self.refused += 1
        if self.refused <= _WARNINGS:
            which = "a line" if line is None else f"line {line}"
            log.warning("%s, %s is left out: %s", name_of(path), which, why)

    def _records(self, path: FilePath, tokenizer: str, ngrams: int) -> Iterator[bytes]:
        cutter = Cutter(tokenizer, ngrams, partial(self.refuse, path))
        kind = self.format_of(path)
        if kind == "text":
            if self.column or self.field:
                raise SettingsError("text has no columns or fields; leave out --format text")
            yield from cutter.lines(self._text(path))
        elif kind == "jsonl":
            for document in self._json(path, self.field or self.column, None):
                for text in document.texts:
                    yield from cutter.record(text, document.line)
        else:
            for line, cell in self._table(path).column(self.column or self.field, self.header):
                yield from cutter.record(cell.encode(), line)

    def _unless_empty(self, path: FilePath, records: Iterator[T]) -> Iterator[T]:
        before = self.refused
        if (first := next(records, None)) is not None:
            yield first
            yield from records
        elif self.refused > before:
            raise InputError(
                f"no line of {name_of(path)} can be read; check --format, --column and --field"
            )
        else:
            where = self.column or self.field
            log.warning("%s holds no text%s", name_of(path), f" in {where!r}" if where else "")

    def _json(self, path: FilePath, field: str | None, weight: str | None) -> Iterator["Document"]:
        from streamproc.files.jsonlines import read_lines  # Slow to import.

        return read_lines(
            name_of(path), self.lines(path), field, weight, partial(self.refuse, path)
        )

    def _text(self, path: FilePath) -> Iterator[str]:
        with open_source(path, self.advance) as source:
            yield from decode(source, self.encoding)

    def _table(self, path: FilePath) -> Table:
        usual = "\t" if self.format_of(path) == "tsv" else ","
        lines = whole_lines(self._text(path))
        return Table(name_of(path), lines, usual, partial(self.refuse, path))
