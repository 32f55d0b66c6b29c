"""What a table means by its spelling: headers in comments, groups of digits, and rows of totals."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

Row = tuple[int, list[str]]
"""The number of a row's first line, and its cells."""

log = logging.getLogger(__name__)

_FIELDS = re.compile(r"# ?fields(?:: *|\t)(.+)", re.IGNORECASE)
_TOTAL = re.compile(r"(?:grand |sub[ -]?)?(?:totals?|sum|summe|gesamt|totale|合计|合計):?")
_KEPT_ROWS, _KEPT_CHARACTERS = 20_000, 2**21
_GAPS = r"[ '\u2019\xa0\u202f]"


def with_header_from_comment(head: list[str], lines: Iterable[str]) -> Iterator[str] | None:
    """A log of Zeek, CloudFront or IIS as TSV, or None unless `head` has a `#Fields` line.

    The other comments become blank lines. After a new `#Fields` line, cells move to the columns
    that the first one named.
    """
    comments = [line for line in head[:20] if line.startswith("#")]
    if not head or head[0] not in comments or not any(map(_FIELDS.match, comments)):
        return None

    def as_tsv() -> Iterator[str]:
        first = names = list[str]()
        for line in lines:
            if found := _FIELDS.match(line):
                names = re.split(r"[\s,]+", found[1].strip())
                yield "\n" if first else "\t".join(names) + "\n"
                first = first or names
            elif line.startswith("#") or not line.strip():
                yield "\n"
            else:
                fitting = (mark for mark in "\t ," if line.count(mark) + 1 == len(names))
                cells = line.rstrip("\n").split(next(fitting, "\t"))
                if names != first and len(cells) == len(names):
                    by_name = dict(zip(names, cells, strict=True))
                    cells = [by_name.get(name, "") for name in first]
                yield "\t".join(cells) + "\n"

    return as_tsv()


def _spelled_with(point: str) -> re.Pattern[str]:
    group = "[.]" if point == "," else ","
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:{group}|{_GAPS})[0-9]{{3}})+"
    return re.compile(rf"([+-]?(?:[0-9]+|{grouped}))(?:[{point}]([0-9]+))?")


_NUMBERS = {point: _spelled_with(point) for point in ".,"}


def decimal_point(*samples: Sequence[str]) -> str | None:
    """The mark before a fraction, from the first of these lists of cells that shows one.

    >>> decimal_point(["15.000", "35"], ["Oslo", "0,50"]), decimal_point(["15.000"])
    (',', None)
    """
    for cells in samples:
        # Four groups may be an IPv4 address.
        numbers = [cell.strip() for cell in cells if cell.count(".") != 3]
        fits = [{p for p, form in _NUMBERS.items() if form.fullmatch(n)} for n in numbers]
        if len(shown := {point for only in fits if len(only) == 1 for point in only}) == 1:
            return shown.pop()
    return None


def plain_number(cell: str, point: str) -> str:
    """A number as JSON would spell it, so that it is no longer ambiguous. Other cells stay."""
    if cell.isdecimal() or not (found := _NUMBERS[point].fullmatch(cell)):
        return cell
    whole, fraction = re.sub(r"[^0-9-]", "", found[1]), (found[2] or "").rstrip("0")
    return f"{whole}.{fraction}{'0' * (len(fraction) == 3)}" if fraction else whole


def without_totals(name: str, rows: Iterable[Row]) -> Iterator[Row]:
    """Leaves out a row called Total that has the sum of a column above it.

    A table that is too long to keep in memory loses such a row only at its end.
    """
    kept: list[list[str]] | None = []
    held, size, section, checks = None, 0, 0, 100
    for row in rows:
        if held:
            yield held
            held = None
        cells = row[1]
        label = cells[0] or next(filter(None, cells), "")
        if len(label) < 16 and _TOTAL.fullmatch(label.strip().lower()) and len(cells) > 1:
            if kept is None:
                held = row if checks else None
            elif _sums(cells, kept[section:]) or (section and _sums(cells, kept)):
                log.warning("%s, line %d is taken for a total, and left out", name, row[0])
                section = len(kept)
                continue
            elif not (checks := checks - 1):  # the word is a token here, and checking costs
                kept = None
        if kept is not None:
            kept.append(cells)
            size += sum(map(len, cells))
            kept = kept if len(kept) < _KEPT_ROWS and size < _KEPT_CHARACTERS else None
        if not held:
            yield row
    if held:
        log.warning("%s, line %d is taken for a total, and left out", name, held[0])


def _sums(total: list[str], rows: list[list[str]]) -> bool:
    """Whether a cell is the sum of those above it, as far as their rounding lets one tell."""
    for index, cell in enumerate(map(str.strip, total)):
        for form in _NUMBERS.values():
            if not (claimed := _number(form, cell)):
                continue
            above = [_number(form, row[index].strip()) for row in rows if index < len(row)]
            numbers = [number for number in above if number]
            rounding = Decimal(1).scaleb(int(claimed.as_tuple().exponent)) * len(numbers) / 2
            slack = 0 if claimed == int(claimed) else rounding
            if len(numbers) > 1 and abs(sum(numbers) - claimed) <= slack:
                return True
    return False


def _number(form: re.Pattern[str], cell: str) -> Decimal | None:
    found = form.fullmatch(cell) if len(cell) < 28 else None
    return Decimal(f"{re.sub(r'[^0-9-]', '', found[1])}.{found[2] or ''}") if found else None
