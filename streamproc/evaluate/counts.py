"""Files that hold counts, not text: a count a line, `uniq -c` output, a table, or a spectrum."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from estimators.models.arguments import LARGEST
from streamproc.errors import InputError
from streamproc.evaluate.streams import Stream
from streamproc.files.reader import Reader
from streamproc.files.tables import Row
from streamproc.sources.source import FilePath, name_of

log = logging.getLogger(__name__)

_COUNT_NAMES = ("count", "counts", "frequency", "freq", "occurrences")
_SPECTRUM = ("frequency", "tokens")
_MAX_DISTINCT = 50_000_000
_HEAD_ROWS = 100
# A dot never groups digits here: 1.234 could as well be a fraction.
_WHOLE = re.compile(r"(\d{1,19}|[1-9]\d{0,2}([, '’\xa0\u202f])\d{3}(?:\2\d{3}){0,5})(?:[.,]00?)?")
_SCIENTIFIC = re.compile(r"\d(\.\d{1,30})?[eE]\+?\d{1,2}")
_TOTAL = re.compile(r"((grand )?total|sum)?:?", re.IGNORECASE)


class _Layout(NamedTuple):
    counts: int
    """The column of the counts."""
    repeats: int | None = None
    """In a spectrum, the column that says how many tokens have that count."""
    header: Row | None = None


def read_counts(reader: Reader, paths: Sequence[FilePath], name: str) -> Stream:
    """Rows that name the same token add up. A bad row is left out, with a warning."""
    named: Counter[bytes] = Counter()
    spectrum: Counter[int] = Counter()
    for path in paths:
        for token, count, repeats in _entries(reader, path):
            if count and token:
                named[token.encode()] += count
            elif count:
                spectrum[count] += repeats
    total = named.total() + sum(count * repeats for count, repeats in spectrum.items())
    if total > LARGEST:
        raise InputError(f"the counts of {name} add up to {total:,}; a sketch holds 2**63 - 1")
    if spectrum.total() > _MAX_DISTINCT:
        raise InputError(
            f"{name} stands for {spectrum.total():,} distinct tokens; "
            f"evaluate a part of at most {_MAX_DISTINCT:,}"
        )
    if not spectrum:
        return Stream.of(name, named)
    spectrum.update(named.values())
    counts = sorted(spectrum)
    return Stream(name, np.repeat(counts, [spectrum[count] for count in counts]))


def _entries(reader: Reader, path: FilePath) -> Iterator[tuple[str, int, int]]:
    """Each row's token, if it names one, its count, and how many tokens it stands for."""
    rows = _rows(reader, path)
    if not (head := list(islice(rows, _HEAD_ROWS))):
        return
    at, repeats_at, header = _by_header(reader, head) or _by_content(reader, path, head)
    above = 0
    for line, cells in chain(head, rows):
        if header and (line <= header[0] or cells == header[1]):
            continue
        count, repeats = _number(cells, at), 1 if repeats_at is None else _number(cells, repeats_at)
        if count is None or repeats is None:
            shown = ", ".join(cells)[:60]
            reader.refuse(path, line, f"{shown!r} lacks a count, a whole number of 0 or more")
            continue
        del cells[at]
        token = " ".join(filter(None, cells)) if repeats_at is None else ""
        if count == above and cells and repeats_at is None and _TOTAL.fullmatch(token):
            log.warning("%s, line %d is taken for a total, and left out", name_of(path), line)
            continue
        above += count
        yield token, count, repeats


def _rows(reader: Reader, path: FilePath) -> Iterator[Row]:
    kind = replace(reader, column=None).format_of(path)  # a column may be one of plain text
    if kind == "jsonl":
        raise InputError(f"{name_of(path)} is JSON Lines; counts are read from text, CSV or TSV")
    if kind == "text":
        return ((line, text.split()) for line, text in reader.lines(path))
    return ((line, [cell.strip() for cell in cells]) for line, cells in reader.rows(path))


def _by_header(reader: Reader, head: list[Row]) -> _Layout | None:
    wanted = [reader.column.strip().casefold()] if reader.column else _COUNT_NAMES
    for line, cells in head if reader.header else ():
        if any(map(_WHOLE.fullmatch, cells)):
            break
        names = [cell.casefold() for cell in cells]
        for at in (names.index(name) for name in wanted if name in names):
            repeats = names.index(_SPECTRUM[1]) if set(_SPECTRUM) <= set(names) else None
            if repeats is not None and (repeats == at or not _holds_numbers(head, repeats)):
                repeats = None
            return _Layout(at, repeats, (line, cells))
    return None


def _by_content(reader: Reader, path: FilePath, head: list[Row]) -> _Layout:
    """The counts come first or last in a row. A first row with none there is a header."""
    if reader.column:
        chosen = [int(reader.column) - 1] if re.fullmatch(r"[1-9]\d*", reader.column) else []
    else:
        chosen = [0, -1] if any(len(cells) > 1 for _, cells in head) else [0]
    found = [at for at in chosen if _holds_numbers(head, at)]
    if len(found) != 1:
        problem = "has two columns of numbers" if found else "has no column of counts"
        named = f" called {reader.column!r}" if reader.column else ""
        shown = ", ".join(repr(cell[:30]) for cell in head[0][1][:12])
        raise InputError(
            f"{name_of(path)} {problem}{named}; line {head[0][0]} holds {shown}. Choose the counts "
            "with --counts --column, or a column of text with --column alone, and check --format. "
            "A spectrum needs the header frequency, tokens"
        )
    titled = reader.header and not any(re.match(r"[-+]?\d", cell) for cell in head[0][1])
    return _Layout(found[0], header=head[0] if titled else None)


def _holds_numbers(rows: list[Row], at: int) -> bool:
    return 2 * sum(_number(cells, at) is not None for _, cells in rows) >= len(rows)


def _number(cells: list[str], at: int) -> int | None:
    cell = cells[at] if at < len(cells) else ""
    if whole := _WHOLE.fullmatch(cell):
        return int(re.sub(r"\D", "", whole[1]))
    if _SCIENTIFIC.fullmatch(cell) and (value := Fraction(cell)).denominator == 1:
        return int(value)
    return None
