"""CSV and TSV as spreadsheets save them. Every cell stays text: "null" and "007" are tokens."""

import csv
import logging
import re
import unicodedata
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice

from streamproc.errors import InputError
from streamproc.files.lines import Refuse

log = logging.getLogger(__name__)

Row = tuple[int, list[str]]
"""The number of a row's first line, and its cells."""

_HEAD_LINES = 100
_DELIMITERS = ",;\t|"
_NO_DELIMITER = "\x1f"
_FENCE = re.compile(r"```\w*")  # Around a table that was copied from Markdown.
_CELL_LINES = 10_000
"""A quote that is still open after this many lines will never be closed."""


class Table:
    """The rows of a table that are not empty. The delimiter is found from the first of them."""

    def __init__(self, name: str, lines: Iterator[str], usual: str, refuse: Refuse) -> None:
        csv.field_size_limit(2**31 - 1)
        self._name = name
        self._refuse = refuse
        self._head = list(islice(lines, _HEAD_LINES))
        self._rest = lines
        self._delimiters = list(dict.fromkeys(usual + _DELIMITERS))
        if self._head and (declared := re.fullmatch(r'"?sep=([^\w" ])"?\s*', self._head[0], re.I)):
            self._head[0], self._delimiters = "\n", [declared[1]]
        self._samples = {
            delimiter: list(_parse(self._head, delimiter, lambda line, why: None))
            for delimiter in self._delimiters
        }
        self._delimiters.sort(key=lambda delimiter: -_regularity(self._samples[delimiter]))

    def rows(self) -> Iterator[Row]:
        return self._rows(self._delimiters[0])

    def column(self, wanted: str | None, header: bool) -> Iterator[tuple[int, str]]:
        """Yield the line and the text of each cell of a column, by its name or number."""
        if not self._samples[self._delimiters[0]]:
            return
        delimiter, (start, names), index = self._find(wanted, header)
        if len(names) == 1 and header:
            delimiter = _NO_DELIMITER  # With one column, a comma belongs to the text.
        # Joined files repeat their header. Under a single name, it may as well be a token.
        repeated = names if header and sum(map(bool, names)) > 1 else None
        for line, cells in self._rows(delimiter):
            if line < start + header or cells == repeated:
                continue
            if index >= len(cells) or (header and any(cells[len(names) :])):
                self._refuse(line, f"it has {len(cells)} cell(s), the table {len(names)}")
            elif text := cells[index].strip():
                yield line, text

    def _rows(self, delimiter: str) -> Iterator[Row]:
        rows = _parse(chain(self._head, self._rest), delimiter, self._refuse)
        return (row for row in rows if not (len(row[1]) == 1 and _FENCE.fullmatch(row[1][0])))

    def _find(self, wanted: str | None, header: bool) -> tuple[str, Row, int]:
        """Return the delimiter, the header (or else the first row), and the column's index."""
        for delimiter in self._delimiters if wanted and header else ():
            if found := self._find_by_name(self._samples[delimiter], wanted or ""):
                return delimiter, *found
        delimiter = self._delimiters[0]
        rows = self._samples[delimiter]
        first = next(filter(_is_wide(rows), rows), rows[0]) if header else rows[0]
        if wanted is None and not header and _usual_width(rows) == 1:
            return delimiter, first, 0
        if wanted and wanted.isdecimal() and 1 <= int(wanted) <= max(len(c) for _, c in rows):
            return delimiter, first, int(wanted) - 1
        problem = f"has no column {wanted!r}" if wanted else "is a table"
        names = ", ".join(repr(cell.strip()[:30]) for cell in first[1][:12])
        raise InputError(
            f"{self._name} {problem}; line {first[0]} holds {names}. Choose one with --column, "
            "by name or by number from 1, or count whole lines with --format text"
        )

    def _find_by_name(self, rows: list[Row], wanted: str) -> tuple[Row, int] | None:
        is_wide = _is_wide(rows)
        # The header is no later than the first full row. A title may hold the name too.
        end = next((i + 1 for i, r in enumerate(rows) if is_wide(r) and all(r[1])), len(rows))
        likely = sorted(rows[:end], key=lambda row: not is_wide(row))
        for row in likely[:1] if wanted.isdecimal() else likely + rows[end:]:
            if (index := self._match(row[1], wanted)) is not None:
                if row not in likely:
                    log.warning("%s: the lines above %d are taken for a title", self._name, row[0])
                return row, index
        return None

    def _match(self, cells: list[str], wanted: str) -> int | None:
        for form in (str.strip, _loosely):
            found = [index for index, cell in enumerate(cells) if form(cell) == form(wanted)]
            if len(found) > 1:
                raise InputError(
                    f"{self._name}: columns {found[0] + 1} and {found[1] + 1} are both called "
                    f"{wanted!r}; give --column the number of one"
                )
            if found:
                return found[0]
        return None


def _loosely(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def _usual_width(rows: list[Row]) -> int:
    widths = Counter(len(cells) for _, cells in rows)
    return max(widths, key=lambda width: (widths[width], width), default=1)


def _regularity(rows: list[Row]) -> int:
    """How many rows a delimiter splits into the same number of cells."""
    width = _usual_width(rows)
    return sum(len(cells) == width for _, cells in rows) if width > 1 else 0


def _is_wide(rows: list[Row]) -> Callable[[Row], bool]:
    """Tells the table's own rows from a title, which may be padded with empty cells."""
    # Some programs end every row but the header with a delimiter.
    width = _usual_width([(line, cells if cells[-1] else cells[:-1]) for line, cells in rows])
    split = _usual_width(rows) > 1
    return lambda row: split and len(row[1]) >= width and any(row[1][1:])


def _parse(lines: Iterable[str], delimiter: str, refuse: Refuse) -> Iterator[Row]:
    source = iter(lines)
    again: deque[str] = deque()
    taken: list[str] = []

    def feed() -> Iterator[str]:
        while len(taken) < _CELL_LINES and (line := again.popleft() if again else next(source, "")):
            taken.append(line)
            yield line

    number, reader = 1, None
    while True:
        reader = reader or csv.reader(
            feed(), delimiter=delimiter, strict=True, skipinitialspace=True
        )
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error:
            # Only the first line is at fault: those that its open quote swallowed are read again.
            again.extendleft(reversed(taken[1:]))
            del taken[1:]
            cells, reader = _parse_loosely(taken[0], delimiter), None
            if not cells:
                refuse(number, "a quoted cell is never closed")
        if any(map(str.strip, cells)):
            yield number, cells
        number += len(taken)
        taken.clear()


def _parse_loosely(line: str, delimiter: str) -> list[str]:
    """Split a line whose quotes are, at least in part, plain text. No cells: it is ambiguous."""
    mark = re.escape(delimiter)
    pattern = rf' *"((?:[^"]|"")*+)" *{mark}|([^{mark}]*){mark}'
    found = re.findall(pattern, line.rstrip("\n") + delimiter)
    # Most programs write TSV with no quoting at all. In CSV, an open quote may hide a delimiter.
    if delimiter != "\t" and any(
        re.match(' *"', bare) and bare.count('"') % 2 for _, bare in found
    ):
        return []
    return [bare or quoted.replace('""', '"') for quoted, bare in found]
