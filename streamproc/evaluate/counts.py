"""Files that hold counts, not text: a count a line, `uniq -c` output, a table, or a spectrum.

Rows that name the same token add up. In a table, the token is made of the columns that hold text,
and of codes such as `status` or `user_id`. A lone column of whole numbers is taken for the counts,
unless its name or its numbers look like ids, ranks or years.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice, pairwise

import numpy as np

from estimators.models.arguments import LARGEST
from streamproc.errors import InputError
from streamproc.evaluate.columns import Columns, FirstRows, holds_numbers, number
from streamproc.evaluate.streams import Stream
from streamproc.files import parquet
from streamproc.files.delimited import HEAD_LINES, Row, head_of
from streamproc.files.reader import Reader
from streamproc.unpacking.source import FilePath, Source

log = logging.getLogger(__name__)

_MAX_DISTINCT = 50_000_000
_TOTAL = re.compile(r"((grand )?total|sum)?:?", re.IGNORECASE)
_UNIQ = re.compile(r"(?=[ \d]{7} |[ \d]{4} |\d{7,} ) *\d+ ")
"""`uniq -c` aligns its counts in 7 places, or on BSD in 4."""
_GROUPS = r"(?P<count>\d{1,3}(?: \d{3})*)"
_SPACED = re.compile(rf"(?P<token>\S+) +{_GROUPS}"), re.compile(rf"{_GROUPS} +(?P<token>\S+)")


def read_counts(reader: Reader, paths: Sequence[FilePath], name: str) -> Stream:
    """Rows that name the same token add up. A bad row is left out, with a warning."""
    named: Counter[bytes] = Counter()
    spectrum: Counter[int] = Counter()
    for path in paths:
        for token, count, repeats in reader.each(path, partial(_entries, reader)):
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


def _entries(reader: Reader, source: Source) -> Iterator[tuple[str, int, int]]:
    """Each row's token, if it names one, its count, and how many tokens it stands for."""
    rows, kind = _rows(reader, source)
    if not (head := list(islice(rows, HEAD_LINES))):
        return
    if kind == "uniq" and not reader.column:
        layout = Columns(0)
    else:
        layout = FirstRows(source.name, head, reader, is_table=kind == "table").layout()
    at, repeats_at, header, unused = layout
    above = 0
    for (line, cells), following in pairwise(chain(head, rows, [(0, [])])):
        if header and (line <= header[0] or cells == header[1]):
            continue
        count, repeats = number(cells, at), 1 if repeats_at is None else number(cells, repeats_at)
        if count is None or repeats is None:
            shown = ", ".join(cells)[:60]
            reader.refuse(
                source.name, line, f"{shown!r} lacks a count, a whole number of 0 or more"
            )
            continue
        parts = [cell for i, cell in enumerate(cells) if i != at % len(cells) and i not in unused]
        token = " ".join(filter(None, parts)) if repeats_at is None else ""
        may_total = count == above and parts and repeats_at is None and kind != "uniq"
        # Among the rows, a plain "sum" or "total" is a word like any other.
        if may_total and _TOTAL.fullmatch(token) and not (following[1] and token.islower()):
            log.warning("%s, line %d is taken for a total, and left out", source.name, line)
            continue
        above += count
        yield token, count, repeats


def _rows(reader: Reader, source: Source) -> tuple[Iterator[Row], str]:
    """The rows, and whether they are a "table", the output of "uniq", or other "words"."""
    kind = replace(reader, column=None).format_of(source)  # a column may be one of plain text
    if kind == "jsonl":
        raise InputError(f"{source.name} is JSON; counts are read from text or a table")
    if kind == "parquet":
        return parquet.cells(source), "table"
    lines = None
    if kind == "text":
        head = head_of(lines := reader.lines(source))
        lines = chain(head, lines)
        head = [line.rstrip() for line in head if line.strip()]
        if all(_UNIQ.match(f"{line} ") for line in head) and any(line[0] == " " for line in head):
            return _split(lines), "uniq"
        if spaced := next((form for form in _SPACED if _groups_digits(form, head)), None):
            return _split(lines, spaced), "words"
        if not _is_table(head):
            return _split(lines), "words"
        if all("\t" in line for line in head):
            source.suffix = ".tsv"
    rows = reader.table(source, lines).rows()
    return ((line, [cell.strip() for cell in cells]) for line, cells in rows), "table"


def _split(lines: Iterator[str], form: re.Pattern[str] | None = None) -> Iterator[Row]:
    """At spaces and tabs. A no-break space may group the digits of a count."""
    for line, text in enumerate(lines, 1):
        if text := text.strip():
            found = form and form.fullmatch(text)
            yield line, [*found.groups()] if found else re.split(r"[ \t]+", text)


def _is_table(head: list[str]) -> bool:
    """Whether lines that have no name to say so, as in a pipe, are CSV or TSV."""
    if all("\t" in line for line in head):
        return True
    words = list(_split(iter(head)))
    split = sum(bool(re.search(r"[,;\t|]", line)) for line in head)
    if split == len(head):  # then no line may lack a count, as "404,213" looks like one
        return not any(all(number(cells, at) is not None for _, cells in words) for at in (0, -1))
    return 2 * split > len(head) and not (holds_numbers(words, 0) or holds_numbers(words, -1))


def _groups_digits(form: re.Pattern[str], head: list[str]) -> bool:
    """Whether "the 14 620" is one count: only so would the lines be in order, largest first."""
    found = [match["count"] for line in head if (match := form.fullmatch(line))]
    if len(found) < len(head) - 1 or all(" " in count for count in found):
        return False
    joined = [int(count.replace(" ", "")) for count in found]
    outer = [int(count.split()[-1 if form is _SPACED[0] else 0]) for count in found]
    return joined == sorted(joined, reverse=True) and outer != sorted(outer, reverse=True)
