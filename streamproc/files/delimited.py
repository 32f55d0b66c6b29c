"""The rows of CSV and TSV text, also where its quotes are not as the standard wants them.

Quotes in TSV are plain text if each line is a whole row anyway, so a stray quote swallows no row.
A line whose quote never closes is left out. A row of over 10 million characters is an error.
"""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import chain

from streamproc.files.conventions import Row, with_header_from_comment
from streamproc.files.lines import MAX_LINE, Refuse

__all__ = ["HEAD_LINES", "NO_DELIMITER", "DelimitedText", "Row", "head_of"]

HEAD_LINES = 100
NO_DELIMITER = "\x1f"
_HEAD_CHARACTERS = 2**20
_DELIMITERS = ",;\t|"
_FENCE = re.compile(r"```\w*")  # Around a table that was copied from Markdown.
_CELL_LINES = 10_000
"""A quote that is still open after this many lines will never be closed."""


def head_of(lines: Iterator[str]) -> list[str]:
    """Takes the first lines, from which a layout is told."""
    head, size = [], 0
    for line in lines:
        head.append(line)
        size += len(line)
        if len(head) == HEAD_LINES or (size > _HEAD_CHARACTERS and len(head) > 2):
            break
    return head


class DelimitedText:
    """Lines that can be read as rows once, with any delimiter."""

    def __init__(self, lines: Iterator[str], usual: str, refuse: Refuse) -> None:
        csv.field_size_limit(2**31 - 1)
        self._head, self._rest, self._refuse = head_of(lines), lines, refuse
        delimiters = list(dict.fromkeys(usual + _DELIMITERS))
        if as_tsv := with_header_from_comment(self._head, chain(self._head, lines)):
            self._head, self._rest, delimiters = head_of(as_tsv), as_tsv, ["\t"]
        if self._head and (declared := re.fullmatch(r'"?sep=([^\w" ])"?\s*', self._head[0], re.I)):
            self._head[0], delimiters = "\n", [declared[1]]
        tabbed = [line for line in self._head if "\t" in line]
        tabs = Counter(line.count("\t") for line in [t for t in tabbed if '"' not in t] or tabbed)
        self._tabs = max(tabs, key=lambda number: (tabs[number], number), default=0)
        # Most programs write TSV with no quoting at all, also where it has just one column.
        self._unquoted = ["\t"] if tabbed else ["\t", NO_DELIMITER] if usual == "\t" else []
        self.samples = {d: list(self._parse(self._head, d, lambda *_: None)) for d in delimiters}
        """The first rows, by delimiter."""

    def rows(self, delimiter: str) -> Iterator[Row]:
        rows = self._parse(chain(self._head, self._rest), delimiter, self._refuse)
        return (row for row in rows if not (len(row[1]) == 1 and _FENCE.fullmatch(row[1][0])))

    def _parse(self, lines: Iterable[str], delimiter: str, refuse: Refuse) -> Iterator[Row]:
        source = iter(lines)
        again: deque[str] = deque()
        taken: list[str] = []
        unquoted, size = delimiter in self._unquoted, 0

        def feed() -> Iterator[str]:
            nonlocal size
            while len(taken) < _CELL_LINES and size <= MAX_LINE:
                if not (line := again.popleft() if again else next(source, "")):
                    return
                taken.append(line)
                size += len(line)
                yield line

        number, reader = 1, None
        while True:
            reader = reader or csv.reader(
                feed(), delimiter=delimiter, strict=True, skipinitialspace=True
            )
            try:
                cells = next(reader)
                if unquoted and '"' in taken[0] and self._are_rows(taken, cells):
                    cells, reader = taken[0].rstrip("\n").split(delimiter), None
            except StopIteration:
                return
            except csv.Error:
                cells, reader = _parse_loosely(taken[0], delimiter, unquoted), None
                if not cells:
                    refuse(number, "a quoted cell is never closed")
            if reader is None:  # the lines that an open quote has swallowed are read again
                again.extendleft(reversed(taken[1:]))
                del taken[1:]
            if any(map(str.strip, cells)):
                yield number, cells
            number += len(taken)
            taken.clear()
            size = 0

    def _are_rows(self, lines: list[str], cells: list[str]) -> bool:
        """Whether lines of TSV that two quotes have joined are whole rows without those quotes."""
        if lines[0].count("\t") != self._tabs:
            return False
        if len(lines) == 1:
            return len(cells) <= self._tabs
        whole = [line.count("\t") == self._tabs for line in lines[1:] if line != "\n"]
        return 2 * sum(whole) > len(whole)


def _parse_loosely(line: str, delimiter: str, unquoted: bool) -> list[str]:
    """Split a line whose quotes are, at least in part, plain text. No cells: it is ambiguous."""
    mark = re.escape(delimiter)
    pattern = rf' *"((?:[^"]|"")*+)" *{mark}|([^{mark}]*){mark}'
    found = re.findall(pattern, line.rstrip("\n") + delimiter)
    # In CSV, an open quote may hide a delimiter.
    is_open = any(re.match(' *"', bare) and bare.count('"') % 2 for _, bare in found)
    if is_open and not unquoted and delimiter != "\t":
        return []
    return [bare or quoted.replace('""', '"') for quoted, bare in found]
