"""Text, JSON Lines, CSV and TSV files as the records that a sketch counts."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath

from streamproc.errors import InputError
from streamproc.files import jsonlines
from streamproc.files.decoding import decode
from streamproc.files.lines import Cutter, whole_lines
from streamproc.files.source import FilePath, name_of, open_source
from streamproc.files.tables import Row, Table

log = logging.getLogger(__name__)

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
        cutter = Cutter(tokenizer, ngrams, partial(self.refuse, path))
        kind = self.format_of(path)
        if kind == "text":
            yield from cutter.lines(self._text(path))
        elif kind == "jsonl":
            for line, text in self._fields(path):
                yield from cutter.record(text, line)
        else:
            for line, cell in self._table(path).column(self.column or self.field, self.header):
                yield from cutter.record(cell.encode(), line)

    def rows(self, path: FilePath) -> Iterator[Row]:
        """Yield the line number and the cells of each row of a table, title and header too."""
        return self._table(path).rows()

    def lines(self, path: FilePath) -> Iterator[tuple[int, str]]:
        """Yield the number and the text of each line that is not blank."""
        for number, line in enumerate(whole_lines(self._text(path)), 1):
            if text := line.strip():
                yield number, text

    def refuse(self, path: FilePath, line: int, why: str) -> None:
        self.refused += 1
        if self.refused <= _WARNINGS:
            log.warning("%s, line %d is left out: %s", name_of(path), line, why)

    def _text(self, path: FilePath) -> Iterator[str]:
        with open_source(path, self.advance) as source:
            yield from decode(source, self.encoding)

    def _table(self, path: FilePath) -> Table:
        usual = "\t" if self.format_of(path) == "tsv" else ","
        lines = whole_lines(self._text(path))
        return Table(name_of(path), lines, usual, partial(self.refuse, path))

    def _fields(self, path: FilePath) -> Iterator[tuple[int, bytes]]:
        field = self.field or self.column
        for number, line in self.lines(path):
            try:
                document = jsonlines.parse(line)
                if field is None and isinstance(document, dict):
                    break
                texts = [text.encode() for text in jsonlines.texts_at(document, field)]
            except ValueError as error:
                self.refuse(path, number, str(error))
            else:
                yield from ((number, text) for text in texts)
        else:
            return
        raise InputError(
            f"{name_of(path)} is JSON Lines, with {', '.join(jsonlines.field_paths(document)[:12])}. "
            "Choose a field with --field, or count whole lines with --format text"
        )
