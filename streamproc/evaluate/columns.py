"""Which column of a table holds the counts, and which the token. In doubt, the user is asked."""

import logging
import re
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from streamproc.errors import InputError
from streamproc.files.delimited import Row
from streamproc.files.reader import Reader
from streamproc.files.tables import has_row_names, listed, loosely

log = logging.getLogger(__name__)

# A dot never groups digits here: 1.234 could as well be a fraction.
WHOLE = re.compile(r"(\d{1,19}|[1-9]\d{0,2}([, '’\xa0\u202f])\d{3}(?:\2\d{3}){0,5})(?:[.,]00?)?")
_SCIENTIFIC = re.compile(r"\d(\.\d{1,30})?[eE]\+?\d{1,2}")
_NUMERIC = re.compile(r"[-+]?[\d.,'’ \xa0\u202f]*\d(?:[eE][-+]?\d+)? ?%?")

_COUNT_NAMES = ("count", "counts", "frequency", "freq", "occurrences")
_LIKE_COUNTS = re.compile(
    r"n|num|cnt|tf|total"
    r"|(.* )?(counts?|freq|frequency|occurrences|hits|times|views|visits)(\(.*\))?"
)
_PLACES = r"|#|id|idx|index|key|no\.?|nr\.?|row|line|pos|position|place|rank|ranking|unnamed: \d+"
_CODES = r".*[ .]id|(.* )?(status|code|port|zip|sku|isbn)"
_MEASURES = r"(.* )?(rank|year|yr|month|day|date|time|timestamp|age|rating|stars|score|price|label)"
_NO_COUNTS = re.compile("|".join([_PLACES, _CODES, _MEASURES]))


class Columns(NamedTuple):
    counts: int
    """The column of the counts. It is -1 for the last word of a line."""
    repeats: int | None = None
    """In a spectrum, the column that says how many tokens have that count."""
    header: Row | None = None
    unused: frozenset[int] = frozenset()
    """The columns that are no part of the token, such as an index or a share."""


def number(cells: list[str], at: int) -> int | None:
    cell = cells[at] if -len(cells) <= at < len(cells) else ""
    if whole := WHOLE.fullmatch(cell):
        return int(re.sub(r"\D", "", whole[1]))
    if _SCIENTIFIC.fullmatch(cell) and (value := Fraction(cell)).denominator == 1:
        return int(value)
    return None


def holds_numbers(rows: list[Row], at: int) -> bool:
    return 2 * sum(number(cells, at) is not None for _, cells in rows) >= max(len(rows), 1)


class FirstRows:
    """The first rows of a file. In a table each cell is a column; in text each word is."""

    def __init__(self, name: str, rows: list[Row], reader: Reader, is_table: bool) -> None:
        self._name, self._reader, self._is_table = name, reader, is_table
        self._first = rows[0]
        self._header = self._find_header(rows) if reader.header else None
        self._rows = [row for row in rows if not self._header or row[0] > self._header[0]]
        self._names = [_words(cell) for cell in self._header[1]] if self._header else []
        if self._header and is_table and has_row_names(self._header[1], self._rows):
            self._names.insert(0, "")

    def layout(self) -> Columns:
        """Raises InputError, with a question, unless the column of the counts is beyond doubt."""
        at = self._chosen() if self._reader.column else self._by_name()
        at = self._by_content() if at is None else at
        repeats = None
        if {"frequency", "tokens"} <= set(self._names):
            repeats = self._names.index("tokens")
            if repeats == at or not holds_numbers(self._rows, repeats):
                repeats = None
        unused = self._unused(at)
        if not self._is_table and at and at == len(self._names) - 1:
            at = -1  # however many words a token has
        return Columns(at, repeats, self._header, unused)

    def _find_header(self, rows: list[Row]) -> Row | None:
        """Of the rows above the first number, the one that names the counts, or else a full one."""
        wanted = {_words(self._reader.column)} if self._reader.column else set(_COUNT_NAMES)
        above = []
        for row in rows:
            if any(map(_NUMERIC.fullmatch, row[1])):
                break
            if wanted.intersection(map(_words, row[1])):
                return row
            above.append(row)
        if not 0 < len(above) < len(rows):
            return None
        # Not simply the last of them, which may be a row whose count is "n/a".
        width = len(rows[len(above)][1])
        return next((row for row in above if len(row[1]) == width and row[1][-1]), above[-1])

    def _chosen(self) -> int:
        column = self._reader.column or ""
        if _words(column) in self._names:
            return self._names.index(_words(column))
        if re.fullmatch(r"[1-9]\d*", column) and holds_numbers(self._rows, int(column) - 1):
            return int(column) - 1
        raise self._question(f"has no column of counts called {column!r}")

    def _by_name(self) -> int | None:
        for name in _COUNT_NAMES:
            if self._names.count(name) > 1:
                raise self._question(f"has two columns called {name!r}")
            if name in self._names:
                return self._names.index(name)
        return None

    def _by_content(self) -> int:
        width = max(len(cells) for _, cells in self._rows)
        ends = [0, -1, -2] if width > 2 else [0, -1][:width]
        columns = range(width) if self._is_table or len(self._names) > 2 else ends
        numeric = [at for at in columns if holds_numbers(self._rows, at)]
        found = [at for at in numeric if not self._is_named(at, _NO_COUNTS)]
        if len(found) > 1:
            raise self._question(
                f"has {'two' if len(found) == 2 else 'several'} columns of numbers"
            )
        if not found or found == [-2]:
            raise self._question("has no column of counts")
        [at] = found
        if self._is_named(at, _LIKE_COUNTS) or (width == 1 and not self._names):
            return at
        if kind := self._resembles(at):
            raise self._question(f"has a column of numbers, but they may be {kind}")
        if self._header:
            name = self._header[1][at - len(self._names) if at >= 0 else at]
            if width - self._names.count("") != 2 and self._is_table:
                raise self._question(f"has numbers in {name!r}, which may not be counts")
            log.warning("%s: %r is taken for the counts; --column names another", self._name, name)
        return at

    def _is_named(self, at: int, pattern: re.Pattern[str]) -> bool:
        return -len(self._names) <= at < len(self._names) and bool(
            pattern.fullmatch(self._names[at])
        )

    def _resembles(self, at: int) -> str | None:
        """What else numbers look like that no header calls counts."""
        values = [n for _, cells in self._rows if (n := number(cells, at)) is not None]
        steps = [b - a for a, b in pairwise(values)]
        if steps and all(1800 <= value <= 2100 for value in values):
            return "years"
        if (set(steps) == {1} and len(steps) > 2) or (set(steps) == {-1} and len(steps) > 4):
            return "ids or ranks"
        if not self._is_table or not steps:
            return None
        # Counts that are sorted upwards have ties, and unsorted ones differ in length.
        is_dense = set(steps) == {1} or values[-1] < 1.1 * values[0]
        rising = (
            min(steps) > 0 and (at == 0 or is_dense) and (len(steps) > 1 or (at == 0 and is_dense))
        )
        lengths = {len(cells[at]) for _, cells in self._rows if number(cells, at) is not None}
        alike = len(lengths) == 1 and min(lengths) > 3 and max(steps) > 0
        return "ids or ranks" if rising or alike else None

    def _unused(self, counts: int) -> frozenset[int]:
        if not self._is_table:
            return frozenset([0] if counts and self._is_named(0, re.compile(_PLACES)) else [])
        others = set(range(max((len(cells) for _, cells in self._rows), default=0))) - {counts}
        numeric = {
            at
            for at in others
            if 2 * sum(bool(_NUMERIC.fullmatch("".join(c[at : at + 1]))) for _, c in self._rows)
            > len(self._rows)
            and not self._is_named(at, re.compile(f"{_CODES}|word|token|term"))
        }
        if numeric < others:
            return frozenset(numeric)
        places = {at for at in others if self._is_named(at, re.compile(_PLACES))}
        return frozenset(places if places < others and "" in self._names else ())

    def _question(self, problem: str) -> InputError:
        line, cells = self._header or self._first
        return InputError(
            f"{self._name} {problem}; line {line} holds {listed(cells)}. Choose the counts with "
            "--counts --column, or a column of text with --column alone, and check --format. "
            "A spectrum needs the header frequency, tokens"
        )


def _words(name: str) -> str:
    return loosely(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
