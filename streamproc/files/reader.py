"""Text, JSON, tables and Parquet as texts to count, or as documents with fields."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import TypeVar

import msgspec

from streamproc.errors import InputError, SettingsError
from streamproc.files.delimited import DelimitedText
from streamproc.files.lines import Cutter, Refuse, whole_lines
from streamproc.files.tables import Table
from streamproc.unpacking.archives import sources
from streamproc.unpacking.decoding import PARQUET, decode
from streamproc.unpacking.source import FilePath, Source, name_of, suffix_of

log = logging.getLogger(__name__)

T = TypeVar("T")

FORMATS = ("text", "json", "jsonl", "csv", "tsv", "parquet", "xlsx")
TABLES = ("csv", "tsv", "xlsx")
_BY_SUFFIX = {f".{name}": name for name in (*TABLES, "parquet", "jsonl")} | {
    ".tab": "tsv",
    ".ndjson": "jsonl",
    ".json": "jsonl",
}
_WARNINGS = 5
_ACCESS_LOG = re.compile(r'[^ ,;\t"]+ \S+ \S+ \[\d\d/\w{3}/\d{4}:[^]]+\] "')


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
    """Of JSON, as a path such as "a.b"."""
    encoding: str | None = None
    header: bool = True
    advance: Callable[[int], None] | None = None
    """Hears how many more bytes have been read."""
    refused: int = 0
    more: tuple[str, ...] = ()
    """Further columns or fields, which are joined to the first by spaces."""
    sheet: str | None = None
    whole_rows: bool = False
    """Whether a sketch is to get the other columns too, beside the chosen ones."""

    @property
    def chosen(self) -> tuple[str, ...]:
        first = self.column or self.field
        return (first, *self.more) if first else ()

    def format_of(self, file: FilePath | Source, default: str = "text") -> str:
        """An open Parquet file or workbook is known by its content, whatever its name says."""
        if isinstance(file, Source):
            suffix = ".parquet" if file.starts_with(PARQUET) else file.suffix
            if suffix in (".parquet", ".xlsx") and self.format != "text":
                return suffix[1:]
        else:
            suffix = suffix_of(name_of(file))
        implied = "csv" if self.column else "jsonl" if self.field else default
        kind = self.format or _BY_SUFFIX.get(suffix, implied)
        return "jsonl" if kind == "json" else kind

    def is_table(self, path: FilePath) -> bool:
        return self.format_of(path) in (*TABLES, "parquet")

    def each(self, path: FilePath, read: Callable[[Source], Iterator[T]]) -> Iterator[T]:
        """Yield what `read` makes of each file that the path stands for."""
        before, is_empty = self.refused, True
        for source in sources(path, self.advance):
            items = read(source)
            if (first := next(items, None)) is not None:
                is_empty = False
                yield first
                yield from items
        if is_empty:
            self.note_nothing(path, refused=self.refused > before)

    def note_nothing(self, path: FilePath, refused: bool) -> None:
        if refused:
            raise InputError(f"no line of {name_of(path)} can be read; the warnings above say why")
        where = self.column or self.field
        log.warning("%s holds no text%s", name_of(path), f" in {where!r}" if where else "")

    def records(self, path: FilePath, tokenizer: str, ngrams: int = 1) -> Iterator[bytes]:
        """Yield each line, cell or field as UTF-8; a long one in pieces with the same tokens."""
        return self.each(path, partial(self.texts, tokenizer=tokenizer, ngrams=ngrams))

    def texts(self, source: Source, tokenizer: str, ngrams: int) -> Iterator[bytes]:
        """As `records`, of one open file."""
        cutter = Cutter(tokenizer, ngrams, self.refuser(source))
        kind = self.format_of(source)
        if kind == "text":
            if self.chosen:
                raise SettingsError("text has no columns or fields; leave out --format text")
            yield from cutter.lines(decode(source, self.encoding))
        elif kind in TABLES and not self.more:
            for line, cell in self.table(source).column(self.column or self.field, self.header):
                yield from cutter.record(cell.encode(), line)
        else:
            from streamproc.files.documents import texts_of  # Slow to import.

            for line, text, _ in texts_of(self, source):
                yield from cutter.record(text, line)

    def documents(
        self,
        source: Source,
        fields: Sequence[str],
        paths: Sequence[str],
        others: bool = False,
        numeric: Sequence[str] = (),
    ) -> Iterator[tuple[int, bytes]]:
        """Yield the line and the JSON of each document or row, unchecked.

        `fields` are counted, and `paths` are all that are read. A row holds only those columns,
        unless the `others` are asked for. The `numeric` ones are read as numbers.
        """
        kind = self.format_of(source, "jsonl")
        if kind == "parquet":
            from streamproc.files import parquet

            yield from parquet.documents(source, paths if fields else (), others)
        elif kind in TABLES:
            wanted: Sequence[str | None] = paths if fields else [None]
            names, rows = self.table(source).select(
                wanted, self.header, others, {*numeric} - {*fields}
            )
            for line, cells in rows:
                yield line, msgspec.json.encode(dict(zip(names, cells, strict=True)))
        else:
            from streamproc.files.layouts import Documents

            text = decode(source, self.encoding)
            for line, document in Documents(text, fields, paths, self.refuser(source)):
                yield line, document.encode()

    def table(self, source: Source, lines: Iterator[str] | None = None) -> Table:
        """`lines` are the file's, if some have been looked at already."""
        kind, refuse = self.format_of(source), self.refuser(source)
        if kind == "xlsx":
            from streamproc.files.workbooks import Worksheet

            return Table(source.name, Worksheet(source, self.sheet), refuse)
        lines = lines or self.lines(source)
        first = list(islice(lines, 1))
        if first and _ACCESS_LOG.match(first[0]):
            raise InputError(
                f"{source.name} is an access log, not a table; give --parse combined, and "
                "--field with client, path, status or another of its fields"
            )
        text = DelimitedText(chain(first, lines), "\t" if kind == "tsv" else ",", refuse)
        return Table(source.name, text, refuse)

    def lines(self, source: Source) -> Iterator[str]:
        return whole_lines(decode(source, self.encoding), source.name)

    def refuser(self, source: Source) -> Refuse:
        return partial(self.refuse, source.name)

    def refuse(self, path: FilePath, line: int | None, why: str) -> None:
        self.refused += 1
        if self.refused <= _WARNINGS:
            which = "a line" if line is None else f"line {line}"
            log.warning("%s, %s is left out: %s", name_of(path), which, why)
