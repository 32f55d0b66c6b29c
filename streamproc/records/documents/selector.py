"""The events of a JSON record: texts, weights, a group and a time, as the settings name them."""

import copy
import itertools
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import msgspec

from streamproc.records import time_forms
from streamproc.records.documents import numbers
from streamproc.records.documents.allowance import Allowance
from streamproc.records.documents.condition import paths_of, predicate
from streamproc.records.documents.parsing import parse
from streamproc.records.documents.paths import Each, follow
from streamproc.records.documents.values import (
    BLEMISH,
    MISSING,
    as_text,
    flattened,
    is_no_weight,
    weight,
)
from streamproc.records.limits import MAX_GROUP_BYTES, MAX_GROUPS_OF_RECORD
from streamproc.records.problems import UnreadableError, not_utf8, shown
from streamproc.records.selection import NEXT_GROUP, Event
from streamproc.settings import SketchSettings, condition_parser, conditions

WHOLE_LINE = "$line"
"""The path of the line itself, which a sketch with `parse` counts if it names no field."""


class Selected(msgspec.Struct, gc=False):
    events: list[Event]
    filtered: bool
    """Whether `where` left out the record, or any part of it."""
    lacks_paths: bool
    """Whether it had none of the paths that `where` names."""
    lacks_field: bool = False
    """Whether it lacked one of several fields, which then counts as null."""


class Selector:
    """Applies `where`, `field`, `count_field`, `group_by` and `time_field` to one record at a time.

    Where `field` or `count_field` passes through a list, each item is read by itself, together with
    what the other paths find in the same item.

    >>> settings = SketchSettings(format="json", field="r.q", count_field="r.n", where="r.n > 1")
    >>> Selector(settings).select(b'{"r": [{"q": "tea", "n": 1}, {"q": "pot", "n": 3}]}').events
    [Event(texts=[b'pot'], weights=[3], group=b'', time=b'')]
    """

    def __init__(self, settings: SketchSettings, where: conditions.Condition | None = None) -> None:
        """`where` stands in place of that setting."""
        self.fields: tuple[str | None, ...] = settings.fields or (
            WHOLE_LINE if settings.parse else None,
        )
        """None stands for the whole document. Under an extractor no field is read."""
        self.count_field, self.group_by = settings.count_field, settings.group_by
        self.time_field, self.zone = settings.time_field, settings.time_zone
        if settings.extractor:
            self.fields, self.count_field = (), None
        self.scale = None if settings.count_scale is None else Decimal(str(settings.count_scale))
        self.where = where or (condition_parser.parse(settings.where) if settings.where else None)
        if self.where and settings.parse in ("combined", "syslog"):
            self.where = conditions.with_dash_as_null(self.where)
        self.where_paths = list(dict.fromkeys(paths_of(self.where))) if self.where else []
        self._holds = predicate(self.where, self.where_paths, self.zone) if self.where else None
        self._others = [self.count_field, self.group_by, self.time_field, *self.where_paths]
        self._weight_at = len(self.fields)
        self._followed = [(i, path) for i, path in enumerate([*self.fields, *self._others]) if path]
        self._parse_field = settings.parse_field
        compared = conditions.numeric_paths(self.where) if self.where else []
        counted = self.fields if settings.tokenizer == "number" else ()
        self.numeric_paths = [path for path in (self.count_field, *compared, *counted) if path]
        """The paths that are read as numbers."""
        self._numbers_at = 0 if counted else self._weight_at
        self.connect_paths = [p for p in self.numeric_paths if f"{p}.".startswith("payload.")]
        """Those of them that may lead to a decimal in Kafka Connect's envelope."""

    @property
    def paths(self) -> list[str]:
        return [path for path in dict.fromkeys([*self.fields, *self._others]) if path is not None]

    @property
    def deep_paths(self) -> list[str]:
        """Also the paths inside a list that `any` reads, and the one that holds the line."""
        inside = paths_of(self.where, deep=True) if self.where else ()
        return list(dict.fromkeys(filter(None, [*self.paths, *inside, self._parse_field])))

    def select(
        self,
        data: bytes,
        documents_of: Callable[[bytes], list[Any]] = parse,
        kafka: dict[str, Any] | None = None,
    ) -> Selected:
        """`kafka` has the fields that the document falls back on. Raises UnreadableError."""
        events: list[Event] = []
        filtered, lacks_paths, allowance = False, bool(self.where_paths), Allowance(len(data))
        tested_at, lacks_field = self._weight_at + 3, False
        try:
            for document in documents_of(data):
                values = [document] * self._weight_at + [None] * len(self._others)
                for i, path in self._followed:
                    values[i] = follow(document, path)
                    if kafka and values[i] is MISSING:
                        values[i] = follow(kafka, path)
                    if self.connect_paths and i >= self._numbers_at and path in self.connect_paths:
                        values[i] = _decimals(values[i], numbers.connect_scale(document, path))
                if self._weight_at > 1:
                    lacks_field |= any(value is MISSING for value in values[: self._weight_at])
                found: dict[tuple[bytes, bytes], Event] = {}
                for item in self._items(values, allowance):
                    if self._holds and not self._holds(item[tested_at:]):
                        filtered = True
                        lacks_paths &= all(value is MISSING for value in values[tested_at:])
                    else:
                        self._add(found, document, item, allowance)
                events += found.values()
        except UnicodeEncodeError as error:
            raise _not_text(error) from None
        return Selected(events, filtered, filtered and lacks_paths, lacks_field)

    def _items(self, values: list[Any], allowance: Allowance) -> list[list[Any]]:
        """The values once for each item of the lists that the fields and weight pass through."""
        for each in values[: self._weight_at + 1]:
            if type(each) is Each:
                break
        else:
            return [values]
        together = [
            i
            for i, value in enumerate(values)
            if type(value) is Each and value.place == each.place and len(value) == len(each)
        ]
        if isinstance(weights := values[self._weight_at], list):
            self._require_a_weight_each(each, weights)
            together.append(self._weight_at)
        elif len(together) == 1 == self._weight_at:
            return [values]  # the items differ only in their texts
        allowance.spend(len(each), [v for i, v in enumerate(values) if v and i not in together])
        items = []
        for index in range(len(each)):
            item = values.copy()
            for i in together:
                item[i] = values[i][index]
            items += self._items(item, allowance)
        return items

    def _add(
        self,
        events: dict[tuple[bytes, bytes], Event],
        document: Any,
        values: list[Any],
        allowance: Allowance,
    ) -> None:
        """Items that share a group and a time make one event."""
        fields = values[: self._weight_at]
        count, group, time = values[self._weight_at : self._weight_at + 3]
        event = None
        pairs = self._paired(fields, count, allowance) if type(count) is list else [(fields, count)]
        for own, its in pairs:
            texts, times = self._texts(document, own, allowance), 1
            if texts and self.count_field:
                if its is MISSING:
                    raise missing_field(document, self.count_field)
                if is_no_weight(its):
                    continue
                times = weight(its, self.count_field, self.scale)
            if not texts:
                continue
            if event is None:
                key = (
                    b"" if group is None else self._group(group),
                    b"" if time is None else _time(time),
                )
                event = events.get(key) or events.setdefault(key, Event([], [], *key))
            event.texts += texts
            event.weights += [times] * len(texts)

    def _paired(
        self, fields: list[Any], count: Any, allowance: Allowance
    ) -> list[tuple[list[Any], Any]]:
        """A list of weights goes item by item with the first field that is a list."""
        listed = next((field for field in fields if type(field) is list), None)
        if listed is None:
            return [(fields, count)]
        self._require_a_weight_each(listed, count)
        allowance.spend(len(listed), [field for field in fields if field is not listed])
        return [
            ([item if field is listed else field for field in fields], its)
            for item, its in zip(listed, count, strict=False)
        ]

    def _require_a_weight_each(self, items: list[Any], weights: list[Any]) -> None:
        if items and len(items) != len(weights):
            raise UnreadableError(
                "InvalidCount",
                f"the count {self.count_field!r} is a list of {len(weights):,}, but the field has "
                f"{len(items):,} items; give one count, or one for each item",
            )

    def _texts(self, document: Any, values: list[Any], allowance: Allowance) -> list[bytes]:
        if len(values) == 1:
            return self._parts(document, values[0], self.fields[0])
        if not values:
            return [b""]  # stands for what the extractor will give
        # Many serialisers leave out a key whose value is empty.
        present = [pair for pair in zip(values, self.fields, strict=True) if pair[0] is not MISSING]
        if not present:
            raise missing_field(document, str(self.fields[0]))
        parts = [self._parts(document, value, path) for value, path in present]
        if not (parts := [part for part in parts if part]):
            return []
        if (count := math.prod(map(len, parts))) > 1:
            size = sum(count // len(part) * sum(map(len, part)) for part in parts)
            allowance.spend_bytes(count, size)
        return [b" ".join(joined) for joined in itertools.product(*parts)]

    def _parts(self, document: Any, value: Any, path: str | None) -> list[bytes]:
        if type(value) is str:
            return [value.encode()] if value else []
        if value is MISSING:
            raise missing_field(document, str(path))
        return _encoded(value, "field", path, truths=len(self.fields) > 1)

    def _group(self, value: Any) -> bytes:
        if value is MISSING or value is BLEMISH:
            return b""
        names = dict.fromkeys(_encoded(value, "group_by", self.group_by, truths=True))
        if len(names) > MAX_GROUPS_OF_RECORD or any(len(n) > MAX_GROUP_BYTES for n in names):
            raise UnreadableError(
                "InvalidGroup",
                f"the field {self.group_by!r} holds {shown(value)}, and a record may have "
                f"{MAX_GROUPS_OF_RECORD} groups of {MAX_GROUP_BYTES:,} bytes each; "
                "set group_by to a shorter value",
            )
        return NEXT_GROUP.join(names)


def _encoded(value: Any, setting: str, path: str | None, truths: bool) -> list[bytes]:
    texts = []
    for item in flattened(value):
        if type(item) is str and item:
            texts.append(item.encode())
            continue
        text = str(item).lower() if truths and type(item) is bool else as_text(item)
        if text:
            texts.append(text.encode())
        elif text is None and item is not None:
            place = "the record" if path is None else f"the field {path!r}"
            remedy = f"set {setting} to the path of a string, number or list"
            raise UnreadableError("InvalidField", f"{place} holds {shown(item)}; {remedy}")
    return texts


def _time(value: Any) -> bytes:
    if value is MISSING:
        return b""
    text = str(value).lower() if type(value) is bool else as_text(time_forms.spelled(value))
    return b"?" if text is None else text.encode(errors="replace")


def _decimals(value: Any, scale: Any) -> Any:
    """Kafka Connect's decimals as numbers, if the schema gives them a scale."""
    if scale is not None and isinstance(value, list):
        found = copy.copy(value)
        found[:] = [_decimals(item, scale) for item in value]
        return found
    number = (
        numbers.from_connect(value, scale) if scale is not None and type(value) is str else None
    )
    return value if number is None else number


def missing_field(document: Any, path: str) -> UnreadableError:
    has = f"has the keys {shown(list(document))}" if type(document) is dict else "is no object"
    hint = '; write several fields as a list, such as ["a", "b"]' if "," in path else ""
    return UnreadableError("MissingField", f"the record has no field {path!r}; it {has}{hint}")


def _not_text(error: UnicodeEncodeError) -> UnreadableError:
    try:
        raw = error.object.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        message = "the record is not JSON (a field holds half of a surrogate pair); send it whole"
        return UnreadableError("InvalidJson", message)
    return not_utf8(raw, f"the value {shown(raw.decode(errors='replace'))}")
