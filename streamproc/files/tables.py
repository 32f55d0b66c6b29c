"""Tables as spreadsheets save them. Every cell stays text: "null" and "007" are tokens.

- The delimiter is a comma, semicolon, tab or bar. A `sep=;` line or the first 100 lines tell which.
- A title above the header, empty rows, and a header repeated by joining files are passed over. So
  are the names that R writes before each row, for which the header has no cell.
- A column's name matches in any case, and with other spaces, `_` or `-`. An exact match wins, and
  two equal ones are an error.
- A cell loses only the spaces around it. A row with too many cells, or too few to reach the
  column, is left out.
"""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Protocol

from streamproc.errors import InputError
from streamproc.files.conventions import decimal_point, plain_number, without_totals
from streamproc.files.delimited import NO_DELIMITER, Row
from streamproc.files.lines import Refuse

log = logging.getLogger(__name__)


class Cells(Protocol):
    """Delimited text, or a worksheet."""

    @property
    def samples(self) -> Mapping[str, list[Row]]:
        """The first rows that are not empty, for each delimiter that there may be."""

    def rows(self, delimiter: str) -> Iterator[Row]: ...


class Table:
    """Finds the delimiter, the header and the columns from the first rows."""

    def __init__(self, name: str, cells: Cells, refuse: Refuse) -> None:
        self._name, self._cells, self._refuse = name, cells, refuse
        self._samples = cells.samples
        self._delimiters = sorted(self._samples, key=lambda d: -_regularity(self._samples[d]))

    def rows(self) -> Iterator[Row]:
        """Every row, title and header too."""
        return self._cells.rows(self._delimiters[0])

    def column(self, wanted: str | None, header: bool) -> Iterator[tuple[int, str]]:
        """Yield the line and the text of each cell of a column, by its name or number."""
        for line, cells in self.select([wanted], header)[1]:
            if text := cells[0]:
                yield line, text

    def select(
        self,
        wanted: Sequence[str | None],
        header: bool,
        others: bool = False,
        numeric: Collection[str] = (),
    ) -> tuple[list[str], Iterator[Row]]:
        """The names of the `wanted` columns, and then of the `others`, and their cells in each row.

        The header is the row that names the first of them. The numbers in the `numeric` columns
        are spelled plainly, if the first rows show which mark is the decimal point.
        """
        if not self._samples[self._delimiters[0]]:
            return [], iter(())
        delimiter, (start, names), first = self._find(wanted[0], header)
        rows = self._samples[delimiter]
        shift = header and has_row_names(names, [row for row in rows if row[0] > start], delimiter)
        chosen = [first, *(self._index(name or "", start, names, header) for name in wanted[1:])]
        if len(names) == 1 and header and not shift:
            delimiter = NO_DELIMITER  # With one column, a comma belongs to the text.
        labels, needed = [name or "" for name in wanted], max(chosen)
        for index, name in enumerate(names if others else ()):
            label = (header and name.strip()) or str(index + 1)
            if label not in labels and index not in chosen:
                labels.append(label)
                chosen.append(index)
        sample = [cells[shift:] for line, cells in rows if line >= start + header]
        points = {
            place: point
            for place, (label, index) in enumerate(zip(labels, chosen, strict=True))
            if label in numeric and (point := _decimal_point(sample, index))
        }

        def selected() -> Iterator[Row]:
            # Joined files repeat their header. Under a single name, it may as well be a token.
            repeated = names if header and sum(map(bool, names)) > 1 else None
            every = self._cells.rows(delimiter)
            own = (row for row in every if row[0] >= start + header and row[1] != repeated)
            for line, row in without_totals(self._name, own):
                cells = row[1:] if shift else row
                if needed >= len(cells) or (header and any(cells[len(names) :])):
                    self._refuse(line, f"it has {len(row)} cell(s), the table {len(names) + shift}")
                    continue
                cells = [cells[i].strip() if i < len(cells) else "" for i in chosen]
                for place, point in points.items():
                    cells[place] = plain_number(cells[place], point)
                yield line, cells

        return labels, selected()

    def _find(self, wanted: str | None, header: bool) -> tuple[str, Row, int]:
        """Return the delimiter, the header (or else the first row), and the column's index."""
        for delimiter in self._delimiters if wanted and header else ():
            if found := self._find_by_name(delimiter, wanted or ""):
                return delimiter, *found
        delimiter = self._delimiters[0]
        rows = self._samples[delimiter]
        first = rows[0]
        if header and not has_row_names(first[1], rows[1:], delimiter):
            first = next(filter(_is_wide(rows), rows), first)
        if wanted is None and not header and _usual_width(rows) == 1:
            return delimiter, first, 0
        if wanted and wanted.isdecimal() and 1 <= int(wanted) <= max(len(c) for _, c in rows):
            return delimiter, first, int(wanted) - 1
        raise self._lacks(wanted, *first)

    def _index(self, wanted: str, line: int, names: list[str], header: bool) -> int:
        if header and (index := match_column(self._name, names, wanted)) is not None:
            return index
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return int(wanted) - 1
        raise self._lacks(wanted, line, names, remedy="Name one of them, or give its number from 1")

    def _lacks(
        self, wanted: str | None, line: int, names: list[str], remedy: str = ""
    ) -> InputError:
        problem = f"has no column {wanted!r}" if wanted else "is a table"
        remedy = remedy or (
            "Choose one with --column, by name or by number from 1, "
            "or count whole lines with --format text"
        )
        return InputError(f"{self._name} {problem}; line {line} holds {listed(names)}. {remedy}")

    def _find_by_name(self, delimiter: str, wanted: str) -> tuple[Row, int] | None:
        rows = self._samples[delimiter]
        is_wide = _is_wide(rows)
        # The header is no later than the first full row. A title may hold the name too.
        end = next((i + 1 for i, r in enumerate(rows) if is_wide(r) and all(r[1])), len(rows))
        likely = sorted(rows[:end], key=lambda row: not is_wide(row))
        if rows and has_row_names(rows[0][1], rows[1:], delimiter):
            likely.sort(key=lambda row: row is not rows[0])
        for row in likely[:1] if wanted.isdecimal() else likely + rows[end:]:
            if (index := match_column(self._name, row[1], wanted)) is not None:
                if row not in likely:
                    log.warning("%s: the lines above %d are taken for a title", self._name, row[0])
                return row, index
        return None


def match_column(table: str, names: list[str], wanted: str) -> int | None:
    for form in (str.strip, loosely, _uncommented):
        found = [index for index, name in enumerate(names) if form(name) == form(wanted)]
        if len(found) > 1:
            raise InputError(
                f"{table}: columns {found[0] + 1} and {found[1] + 1} are both called "
                f"{wanted!r}; give --column the number of one"
            )
        if found:
            return found[0]
    return None


def _uncommented(name: str) -> str:
    """numpy and many tools of biology start a header with `#`."""
    return loosely(name.removeprefix("#")) or name


def _decimal_point(rows: list[list[str]], index: int) -> str | None:
    """A column's own cells speak first, and then the whole table's."""
    own = [cells[index] for cells in rows if index < len(cells)]
    return decimal_point(own, [cell for cells in rows for cell in cells])


def has_row_names(names: list[str], rows: list[Row], delimiter: str = "\t") -> bool:
    """Whether each row starts with a name that the header has no cell for, as R writes tables."""
    if not rows or any(len(cells) != len(names) + 1 for _, cells in rows):
        return False
    firsts = {cells[0] for _, cells in rows}
    if len(firsts) < len(rows) or not any(cells[-1] for _, cells in rows):
        return False
    numbered = all(map(str.isdecimal, firsts))
    # Otherwise each row may as well have a comma in its text.
    return (numbered or len(names) > 1) if delimiter == "\t" else numbered and _no_id(names)


def _no_id(names: list[str]) -> bool:
    return not re.search(r"\b(id|no|nr|number|rank|year)$", loosely(names[0]))


def listed(names: list[str]) -> str:
    return ", ".join(repr(name.strip()[:30]) for name in names[:12])


def loosely(name: str) -> str:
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
