"""Decides `where` for whole columns. What it cannot decide for a record is left to `documents`."""

import functools
from collections.abc import Callable
from decimal import Decimal
from typing import Any, assert_never

import numpy as np

from estimators.sketch.tokens import Tokens
from streamproc.records import times
from streamproc.records.documents.comparing import (
    TRUTHS,
    Constants,
    Subnets,
    moments,
    names_a_time,
    time_of_day,
)
from streamproc.records.documents.values import as_number, as_text
from streamproc.records.plain import digits
from streamproc.records.scanning import texts
from streamproc.records.scanning.columns import Column, Columns, Mask, NotInColumnsError
from streamproc.records.scanning.numbers import EXACT_DIGITS, floats
from streamproc.records.scanning.scalars import FALSE, LIST, MISSING, NULL, NUMBER, STRING, TRUE
from streamproc.settings import conditions as tree

_LONGEST_PART = 64  # searching a text takes up to this many steps for each of its bytes
_IN_MILLISECONDS = len("1 Jan 2026 0:00:00.000")  # a longer time may be finer than a millisecond
_WORDS = {None: (MISSING, NULL), False: (FALSE,), True: (TRUE,)}
_TEXT_TESTS = {"startswith": texts.STARTS, "endswith": texts.ENDS, "in": texts.HOLDS}


class Scanned:
    """The columns of one fetch, as the tests of a condition read them."""

    def __init__(self, columns: Columns, needs_fallback: Mask) -> None:
        self._columns, self.needs_fallback = columns, needs_fallback

    def column(self, operand: tree.Operand) -> Column:
        match operand:
            case tree.Path(path):
                self.needs_fallback |= self._columns[path].kinds >= LIST
                return self._columns[path]
            case tree.Call("lower" | "upper" | "len" as function, argument):
                kinds, values = self.column(argument)
                values, foreign = texts.recased(values, upper=function == "upper")
                self.needs_fallback |= foreign
                if function == "len":
                    values = digits(values.stops - values.starts - 1)
                kind = NUMBER if function == "len" else STRING
                return Column(np.where(kinds >= NUMBER, kind, NULL).astype(np.uint8), values)
        raise NotInColumnsError

    def numbers(self, column: Column) -> Any:
        values, unsure = floats(column.texts)
        self.needs_fallback |= unsure
        values[column.kinds < NUMBER] = np.nan
        return values

    def moments(self, column: Column, rows: Mask, zone: str | None) -> Any:
        """The times in some rows. Whatever is no time there, or an ambiguous one, is for Python."""
        found = np.full(len(rows), times.NO_MOMENT)
        found[rows] = times.moments(column.texts.take(rows), zone)
        self.needs_fallback |= rows & (found == times.NO_MOMENT)
        return found


Decide = Callable[[Scanned], Mask]


def decider(node: tree.Condition, zone: str | None) -> Decide:
    """Making it or calling it may raise NotInColumnsError, whatever the records are."""
    match node:
        case tree.Junction(word, conditions):
            parts = [decider(condition, zone) for condition in conditions]
            join = np.logical_and if word == "and" else np.logical_or
            return lambda cells: join.reduce([part(cells) for part in parts])
        case tree.Not(condition):
            inner = decider(condition, zone)
            return lambda cells: ~inner(cells)
        case tree.Truth(operand):
            return lambda cells: _truth(cells, cells.column(operand))
        case tree.Test():
            return _test(node, zone)
        case tree.InSubnet(operand, networks):
            subnets = Subnets(networks)
            return lambda cells: _in_subnets(cells.column(operand), subnets)
        case tree.AnyItem():
            raise NotInColumnsError
        case _:
            assert_never(node)


def _test(test: tree.Test, zone: str | None) -> Decide:
    name, left, rights = test.operator, test.left, test.rights
    values = [right.value for right in rights if isinstance(right, tree.Constant)]
    if len(values) == len(rights):
        if name == "==":
            return _among(left, Constants(values, zone), zone)
        if name in ("<", "<="):
            return _ordered(left, values[0], texts.BEFORE, name == "<=", zone)
        if name != "in":
            return _of_text(left, _TEXT_TESTS[name], values)
    elif len(rights) == 1 and isinstance(left, tree.Constant):
        if name == "==":
            return _among(rights[0], Constants([left.value], zone), zone)
        if name in ("<", "<="):
            return _ordered(rights[0], left.value, texts.AFTER, name == "<=", zone)
        if name == "in" and len(as_text(left.value) or "") <= _LONGEST_PART:
            return _of_text(rights[0], texts.HOLDS, [left.value])
    elif len(rights) == 1 and name in ("==", "<", "<="):
        return lambda cells: _of_numbers(cells, name, cells.column(left), cells.column(rights[0]))
    raise NotInColumnsError


def _among(operand: tree.Operand, known: Constants, zone: str | None) -> Decide:
    strings = texts.constants(known.texts)
    numbers, quoted = (list(map(_float, some)) for some in (known.numbers, known.quoted_numbers))
    if any(time is None or time < 0 for time in known.times):
        raise NotInColumnsError
    words = [kind for word in known.words for kind in _WORDS[word]]

    def decide(cells: Scanned) -> Mask:
        column = cells.column(operand)
        found = _is_in(column.kinds, words)
        if len(strings):
            found |= texts.matches(column.texts, texts.AMONG, strings) & (column.kinds == STRING)
        if numbers or quoted:
            values = cells.numbers(column)
            found |= _is_in(values, numbers) | (_is_in(values, quoted) & (column.kinds == NUMBER))
        if known.times:
            found_times = cells.moments(column, (column.kinds >= NUMBER) & ~found, zone)
            cells.needs_fallback |= np.isin(found_times, [int(t or 0) for t in known.times])
        return found

    return decide


def _ordered(
    operand: tree.Operand, limit: object, side: int, or_equal: bool, zone: str | None
) -> Decide:
    number = None if (exact := as_number(limit)) is None else _float(exact)
    string = (
        texts.constants([limit])
        if isinstance(limit, str) and not names_a_time(limit, zone)
        else None
    )
    readings = moments(limit, zone)
    if time_of_day(limit) is not None:
        raise NotInColumnsError
    if len(readings) > 1 or any(reading is None or reading % 1 for reading in readings):
        raise NotInColumnsError
    less = np.less_equal if or_equal else np.less

    def decide(cells: Scanned) -> Mask:
        column = cells.column(operand)
        found = np.zeros(len(column.kinds), np.bool_)
        if string is not None:
            other_side = texts.BEFORE + texts.AFTER - side
            found = texts.matches(column.texts, other_side if or_equal else side, string) ^ or_equal
            found &= column.kinds == STRING
        if number is not None:
            values = cells.numbers(column)
            holds = less(values, number) if side == texts.BEFORE else less(number, values)
            found = holds | (found & np.isnan(values))
        if readings:
            rows = (column.kinds >= NUMBER) & (number is None or np.isnan(values))
            found_times, time = cells.moments(column, rows, zone), int(readings[0] or 0)
            holds = less(found_times, time) if side == texts.BEFORE else less(time, found_times)
            found = np.where(rows, holds, found)
            lengths = column.texts.stops - column.texts.starts
            cells.needs_fallback |= (found_times == time) & (lengths > _IN_MILLISECONDS)
        return found

    return decide


def _of_text(operand: tree.Operand, test: int, values: list[Any]) -> Decide:
    parts = texts.constants(text for text in map(as_text, values) if text is not None)

    def decide(cells: Scanned) -> Mask:
        column = cells.column(operand)
        return texts.matches(column.texts, test, parts) & (column.kinds >= NUMBER)

    return decide


def _of_numbers(cells: Scanned, name: str, a: Column, b: Column) -> Mask:
    x, y = cells.numbers(a), cells.numbers(b)
    cells.needs_fallback |= np.isnan(x + y) & (a.kinds >= FALSE) & (b.kinds >= FALSE)
    cells.needs_fallback |= (a.kinds != NUMBER) & (b.kinds != NUMBER) & (name == "==")
    compare = {"==": np.equal, "<": np.less, "<=": np.less_equal}[name]
    return np.asarray(compare(x, y))


def _truth(cells: Scanned, column: Column) -> Mask:
    kinds, values = column
    found: Mask = (kinds == TRUE) | (
        (kinds == STRING) & ~texts.matches(values, texts.AMONG, _false_texts())
    )
    if (kinds == NUMBER).any():
        found |= (kinds == NUMBER) & (cells.numbers(column) != 0)
    return found


@functools.cache
def _false_texts() -> Tokens:
    return texts.constants({"", *TRUTHS[False]})


def _in_subnets(column: Column, subnets: Subnets) -> Mask:
    cells = column.texts.tolist()
    inside = {cell: subnets.has(cell.decode(errors="replace")) for cell in set(cells)}
    found: Mask = np.array([inside[cell] for cell in cells], np.bool_) & (column.kinds == STRING)
    return found


def _is_in(values: Any, known: list[Any]) -> Mask:
    return np.isin(values, known) if known else np.zeros(len(values), np.bool_)


def _float(number: int | Decimal) -> float:
    exact = Decimal(number)
    if len(exact.as_tuple().digits) > EXACT_DIGITS or abs(exact.adjusted()) > 300:
        raise NotInColumnsError
    return float(exact)
