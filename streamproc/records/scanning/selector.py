"""The rows of a fetch's ordinary records."""

import numpy as np

from estimators.sketch.tokens import Tokens
from streamproc.records.documents import Selector
from streamproc.records.limits import MAX_GROUP_BYTES
from streamproc.records.notes import Note
from streamproc.records.scanning import numbers, texts
from streamproc.records.scanning.columns import Column, Columns, Mask
from streamproc.records.scanning.condition import Scanned, decider
from streamproc.records.scanning.scalars import FALSE, LIST, MISSING, OBJECT, STRING, TRUE
from streamproc.records.selection import Selection


class ColumnSelector:
    """Does what a `Selector` does, for all of a fetch's ordinary records at once."""

    def __init__(self, rules: Selector) -> None:
        self._rules = rules
        self._decide = decider(rules.where, rules.zone) if rules.where else None

    def select(self, records: Tokens, columns: Columns, needs_fallback: Mask) -> Selection:
        """The rows of the ordinary records. It marks the others in `needs_fallback`.

        Raises NotInColumnsError, whatever the records are, if the settings leave all to Python.
        """
        rules = self._rules
        for path in rules.connect_paths:
            needs_fallback |= _may_be_decimals(records, columns[path])
        passes = np.ones(len(records), np.bool_)
        if self._decide:
            passes = self._decide(Scanned(columns, needs_fallback))
        values, keep, unusual = self._texts([columns[path] for path in rules.fields], len(records))
        weights = groups = times = None
        if rules.count_field:
            weights = numbers.weights(columns[rules.count_field], rules.scale)
            unusual |= weights == numbers.UNSURE_WEIGHT
            keep &= weights >= 0
        if rules.group_by:
            kinds, groups = columns[rules.group_by]
            unusual |= (kinds >= LIST) | (groups.stops - groups.starts > MAX_GROUP_BYTES + 1)
        if rules.time_field:
            kinds, times = columns[rules.time_field]
            unusual |= kinds >= LIST
        needs_fallback |= unusual & passes
        owners = np.flatnonzero(keep & passes & ~needs_fallback)
        if len(owners) < len(records):
            values, weights = values.take(owners), None if weights is None else weights[owners]
            groups, times = (None if c is None else c.take(owners) for c in (groups, times))
        counts = None
        if len(rules.fields) == 1 and (columns[rules.fields[0]].kinds == LIST).any():
            values, counts = texts.items(values)
            weights = None if weights is None else np.repeat(weights, counts)
        filtered, notes = self._left_out(columns, ~(passes | needs_fallback))
        if len(rules.fields) > 1:
            lacking = np.any([columns[path].kinds[owners] == MISSING for path in rules.fields], 0)
            notes[Note.NO_FIELD] = int(np.count_nonzero(lacking))
        return Selection(owners, values, counts, weights, groups, times, {}, filtered, notes)

    def _texts(self, fields: list[Column], count: int) -> tuple[Tokens, Mask, Mask]:
        """Each record's text, whether it has one, and whether its fields are for Python."""
        unusual = np.zeros(count, np.bool_)
        if not fields:
            return Tokens.of([b""] * count), ~unusual, unusual
        if len(fields) == 1:
            kinds, values = fields[0]
            unusual = (kinds == MISSING) | (kinds == FALSE) | (kinds == TRUE) | (kinds == OBJECT)
        else:
            values = texts.joined([field.texts for field in fields])
            highest = np.max([field.kinds for field in fields], axis=0)
            unusual = (highest == MISSING) | (highest >= LIST)
        return values, values.stops - values.starts > 1, unusual

    def _left_out(self, columns: Columns, out: Mask) -> tuple[int, dict[Note, int]]:
        if not (filtered := int(np.count_nonzero(out))) or not self._rules.where_paths:
            return filtered, {}
        for path in self._rules.where_paths:
            out &= columns[path].kinds == MISSING
        return filtered, {Note.NO_WHERE_FIELD: int(np.count_nonzero(out))}


def _may_be_decimals(records: Tokens, column: Column) -> Mask:
    """The cells as long as base64 is, in records whose schema has Kafka Connect's decimals."""
    found: Mask = (column.kinds == STRING) & ((column.texts.stops - column.texts.starts) % 4 == 1)
    found[found] = texts.matches(records.take(found), texts.HOLDS, texts.constants([".Decimal"]))
    return found
