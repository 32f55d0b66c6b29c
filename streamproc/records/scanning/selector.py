"""The rows of a fetch's ordinary JSON records."""

import numpy as np

from estimators.compiled.arrays import Integers
from estimators.sketch.tokens import Tokens
from streamproc.records.documents import Selector
from streamproc.records.limits import MAX_GROUP_BYTES
from streamproc.records.notes import Note
from streamproc.records.scanning import numbers, texts
from streamproc.records.scanning.condition import NotInColumnsError, Scanned, decider
from streamproc.records.scanning.scalars import FALSE, LIST, MISSING, OBJECT, TRUE
from streamproc.records.scanning.scanner import Column, Mask, Scanner
from streamproc.records.selection import Selection


class ColumnSelector:
    """Does what a `Selector` does, for all of a fetch's ordinary records at once."""

    def __init__(self, rules: Selector) -> None:
        self._rules = rules
        self._scanner = Scanner([*rules.fields, *rules.paths])
        self._decide = decider(rules.where) if rules.where else None

    @classmethod
    def of(cls, rules: Selector) -> "ColumnSelector | None":
        """None where the settings make every record odd."""
        try:
            selector = cls(rules)
            selector.select(Tokens.of([b"{}"]))
        except NotInColumnsError:
            return None
        return selector

    def select(self, records: Tokens) -> tuple[Selection, Integers]:
        """The rows of the ordinary records, and the indices of the odd ones."""
        rules = self._rules
        columns, odd = self._scanner.scan(records)
        passes = np.ones(len(records), np.bool_)
        if self._decide:
            passes = self._decide(Scanned(columns, odd))
        values, keep, unusual = self._texts([columns[path] for path in rules.fields], len(records))
        weights = groups = times = None
        if rules.count_field:
            weights = numbers.weights(columns[rules.count_field], rules.scale)
            unusual |= weights == numbers.ODD_WEIGHT
            keep &= weights >= 0
        if rules.group_by:
            kinds, groups = columns[rules.group_by]
            unusual |= (kinds >= LIST) | (groups.stops - groups.starts > MAX_GROUP_BYTES + 1)
        if rules.time_field:
            kinds, times = columns[rules.time_field]
            unusual |= kinds >= LIST
        odd |= unusual & passes
        owners = np.flatnonzero(keep & passes & ~odd)
        if len(owners) < len(records):
            values, weights = values.take(owners), None if weights is None else weights[owners]
            groups, times = (None if c is None else c.take(owners) for c in (groups, times))
        counts = None
        if len(rules.fields) == 1 and (columns[rules.fields[0]].kinds == LIST).any():
            values, counts = texts.items(values)
            weights = None if weights is None else np.repeat(weights, counts)
        filtered, notes = self._left_out(columns, ~(passes | odd))
        selection = Selection(owners, values, counts, weights, groups, times, {}, filtered, notes)
        return selection, np.flatnonzero(odd & (records.stops - records.starts > 1))

    def _texts(self, fields: list[Column], count: int) -> tuple[Tokens, Mask, Mask]:
        """Each record's text, whether it has one, and whether its fields make it odd."""
        unusual = np.zeros(count, np.bool_)
        if not fields:
            return Tokens.of([b""] * count), ~unusual, unusual
        if len(fields) == 1:
            kinds, values = fields[0]
            unusual = (kinds == MISSING) | (kinds == FALSE) | (kinds == TRUE) | (kinds == OBJECT)
        else:
            values = texts.joined([field.texts for field in fields])
            for field in fields:
                unusual |= (field.kinds == MISSING) | (field.kinds >= LIST)
        return values, values.stops - values.starts > 1, unusual

    def _left_out(
        self, columns: dict[str | None, Column], out: Mask
    ) -> tuple[int, dict[Note, int]]:
        if not (filtered := int(np.count_nonzero(out))) or not self._rules.where_paths:
            return filtered, {}
        for path in self._rules.where_paths:
            out &= columns[path].kinds == MISSING
        return filtered, {Note.NO_WHERE_FIELD: int(np.count_nonzero(out))}
