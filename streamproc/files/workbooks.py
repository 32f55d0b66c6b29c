"""A worksheet of an Excel workbook, as the cells of a table.

By default it is the first sheet that has cells. A formula gives its saved value. The workbook's
distinct texts are held in memory.
"""

import logging
import warnings
from collections.abc import Iterator
from datetime import date, datetime, time
from itertools import chain, islice
from typing import Any

from streamproc.errors import InputError
from streamproc.files.delimited import HEAD_LINES, Row
from streamproc.files.tables import listed, loosely
from streamproc.unpacking.archives import ZIP
from streamproc.unpacking.source import Source

log = logging.getLogger(__name__)


class Worksheet:
    """The rows of the sheet called `wanted`, or else of the first visible one that has any."""

    def __init__(self, source: Source, wanted: str | None) -> None:
        try:
            import openpyxl
        except ImportError:
            raise InputError(
                f"{source.name} is an Excel workbook; run pip install 'streamproc[xlsx]'"
            ) from None
        if not source.starts_with(ZIP):
            raise InputError(f"{source.name} is no xlsx workbook; check --format")
        self._source = source
        with source.explained("xlsx"), warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(source.stream, read_only=True, data_only=True)
        rows = self._rows(self._choose(book.worksheets, wanted))
        head = list(islice(rows, HEAD_LINES))
        self._width = max((len(cells) for _, cells in head), default=0)
        self._all = chain(head, rows)
        self.samples = {"": list(map(self._padded, head))}

    def rows(self, delimiter: str) -> Iterator[Row]:
        return map(self._padded, self._all)

    def _padded(self, row: Row) -> Row:
        return row[0], row[1] + [""] * (self._width - len(row[1]))

    def _choose(self, sheets: list[Any], wanted: str | None) -> Any:
        name = self._source.name
        if wanted is not None:
            for sheet in sheets:
                if loosely(sheet.title) == loosely(wanted):
                    return sheet
            titles = listed([sheet.title for sheet in sheets])
            raise InputError(f"{name} has no sheet {wanted!r}, only {titles}")
        filled = [s for s in sheets if s.sheet_state == "visible" and next(self._rows(s), None)]
        if len(filled) > 1:
            titles = listed([sheet.title for sheet in filled])
            log.warning(
                "%s has the sheets %s; the first is read. --sheet names another", name, titles
            )
        return next(iter(filled), None)

    def _rows(self, sheet: Any) -> Iterator[Row]:
        if sheet is None:
            return
        sheet.reset_dimensions()  # some programs state too small a size
        with self._source.explained("xlsx"):
            for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                cells = list(map(_spelled, values))
                while cells and not cells[-1].strip():
                    cells.pop()
                if cells:
                    yield number, cells


def _spelled(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case float():
            return str(int(value)) if value.is_integer() else f"{value:.15g}"  # as Excel shows it
        case datetime() if value.time() == time():  # Excel keeps a date as its midnight
            return value.date().isoformat()
        case date() | time():
            return value.isoformat()
        case _:
            return str(value)
