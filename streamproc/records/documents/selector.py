"""The events of a JSON record: texts, weights, a group and a time, as the settings name them."""

import itertools
import math
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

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
from streamproc.records.limits import MAX_GROUP_BYTES, MAX_GROUPS_OF_RECORD, MAX_SPREAD_BYTES
from streamproc.records.problems import UnreadableError, not_utf8, shown
from streamproc.records.selection import NEXT_GROUP, Event
from streamproc.settings import SketchSettings, conditions


class Selected(NamedTuple):
    events: list[Event]
    filtered: bool
    """Whether `where` left out the record, or any part of it."""
    lacks_paths: bool
    """Whether it had none of the paths that `where` names."""


class Selector:
    """Applies `where`, `field`, `count_field`, `group_by` and `time_field` to one record at a time.

    Where `field` or `count_field` passes through a list, each item is read by itself, together with
    what the other paths find in the same item.

    >>> settings = SketchSettings(format="json", field="r.q", count_field="r.n", where="r.n > 1")
    >>> Selector(settings).select(b'{"r": [{"q": "tea", "n": 1}, {"q": "pot", "n": 3}]}').events
    [Event(texts=[b'pot'], weights=[3], group=b'', time=b'')]
    """

    def __init__(self, settings: SketchSettings) -> None:
        self.fields: tuple[str | None, ...] = settings.fields or (None,)
        """None stands for the whole document. Under an extractor no field is read."""
        self.count_field, self.group_by = settings.count_field, settings.group_by
        self.time_field = settings.time_field
        if settings.extractor:
            self.fields, self.count_field = (), None
        self.scale = None if settings.count_scale is None else Decimal(str(settings.count_scale))
        self.where = conditions.parse(settings.where) if settings.where else None
        self.where_paths = list(dict.fromkeys(paths_of(self.where))) if self.where else []
        self._holds = predicate(self.where, self.where_paths) if self.where else None
        self._others = [self.count_field, self.group_by, self.time_field, *self.where_paths]
        self._weight_at = len(self.fields)

    @property
    def paths(self) -> list[str]:
        return [path for path in dict.fromkeys([*self.fields, *self._others]) if path is not None]

    def select(self, data: bytes) -> Selected:
        """Raises UnreadableError."""
        events: list[Event] = []
        filtered, lacks_paths, allowance = False, bool(self.where_paths), _Allowance(len(data))
        tested_at = self._weight_at + 3
        try:
            for document in parse(data):
                values = [document if p is None else follow(document, p) for p in self.fields]
                values += [path and follow(document, path) for path in self._others]
                lacks_paths = lacks_paths and all(v is MISSING for v in values[tested_at:])
                found: dict[tuple[bytes, bytes], Event] = {}
                for item in self._items(values, allowance):
                    if self._holds and not self._holds(item[tested_at:]):
                        filtered = True
                    else:
                        self._add(found, document, item, allowance)
                events += found.values()
        except UnicodeEncodeError as error:
            raise _not_text(error) from None
        return Selected(events, filtered, filtered and lacks_paths)

    def _items(self, values: list[Any], allowance: "_Allowance") -> Iterator[list[Any]]:
        """The values once for each item of the lists that the fields and weight pass through."""
        for each in values[: self._weight_at + 1]:
            if type(each) is Each:
                break
        else:
            yield values
            return
        together = {
            i
            for i, value in enumerate(values)
            if type(value) is Each and (value.place, len(value)) == (each.place, len(each))
        }
        if isinstance(weights := values[self._weight_at], list):
            self._require_a_weight_each(each, weights)
            together.add(self._weight_at)
        allowance.spend(len(each), [v for i, v in enumerate(values) if i not in together])
        for index in range(len(each)):
            item = [value[index] if i in together else value for i, value in enumerate(values)]
            yield from self._items(item, allowance)

    def _add(
        self,
        events: dict[tuple[bytes, bytes], Event],
        document: Any,
        values: list[Any],
        allowance: "_Allowance",
    ) -> None:
        """Items that share a group and a time make one event."""
        fields = values[: self._weight_at]
        count, group, time = values[self._weight_at : self._weight_at + 3]
        texts: list[bytes] = []
        weights: list[int] = []
        for own, its in self._paired(fields, count, allowance):
            found = self._texts(document, own, allowance)
            if found and self.count_field is None:
                texts += found
                weights += [1] * len(found)
            elif found and self.count_field and not is_no_weight(its):
                if its is MISSING:
                    raise _missing(document, self.count_field)
                texts += found
                weights += [weight(its, self.count_field, self.scale)] * len(found)
        if texts:
            key = self._group(group), _time(time)
            if known := events.get(key):
                known.texts.extend(texts)
                known.weights.extend(weights)
            else:
                events[key] = Event(texts, weights, *key)

    def _paired(
        self, fields: list[Any], count: Any, allowance: "_Allowance"
    ) -> list[tuple[list[Any], Any]]:
        """A list of weights goes item by item with the first field that is a list."""
        listed = next((f for f in fields if type(f) is list), None) if type(count) is list else None
        if listed is None:
            return [(fields, count)]
        self._require_a_weight_each(listed, count)
        allowance.spend(len(listed), [field for field in fields if field is not listed])
        return [
            ([item if field is listed else field for field in fields], its)
            for item, its in zip(listed, count, strict=True)
        ]

    def _require_a_weight_each(self, items: list[Any], weights: list[Any]) -> None:
        if len(items) != len(weights):
            raise UnreadableError(
                "InvalidCount",
                f"the count {self.count_field!r} is a list of {len(weights):,}, but the field has "
                f"{len(items):,} items; give one count, or one for each item",
            )

    def _texts(self, document: Any, values: list[Any], allowance: "_Allowance") -> list[bytes]:
        if len(values) == 1:
            return self._parts(document, values[0], self.fields[0])
        if not values:
            return [b""]  # stands for what the extractor will give
        parts = [self._parts(document, v, p) for v, p in zip(values, self.fields, strict=True)]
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
            raise _missing(document, str(path))
        return _encoded(value, "field", path, truths=len(self.fields) > 1)

    def _group(self, value: Any) -> bytes:
        if value is None or value is MISSING or value is BLEMISH:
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


class _Allowance:
    """Keeps the work on a record in proportion to its size, however its lists multiply."""

    def __init__(self, size: int) -> None:
        self._steps, self._bytes = max(size, 10_000), MAX_SPREAD_BYTES

    def spend(self, items: int, shared: list[Any]) -> None:
        """For reading the `shared` values again with each of so many items."""
        size = sum(
            # An item of a list takes far longer to read than a character.
            16 * len(repr(value)) if isinstance(value, list | dict) else len(as_text(value) or "")
            for value in shared
        )
        self.spend_bytes(items, max(items, 1) * size)

    def spend_bytes(self, items: int, size: int) -> None:
        self._steps -= items
        self._bytes -= size
        if self._steps < 0 or self._bytes < 0:
            raise UnreadableError(
                "TooManyItems",
                "the record's lists, each item joined with its other fields, come to far more "
                "than the record itself; send the items as records of their own",
            )


def _encoded(value: Any, setting: str, path: str | None, truths: bool) -> list[bytes]:
    texts = []
    for item in flattened(value):
        text = str(item).lower() if truths and type(item) is bool else as_text(item)
        if text:
            texts.append(text.encode())
        elif text is None and item is not None:
            place = "the record" if path is None else f"the field {path!r}"
            remedy = f"set {setting} to the path of a string, number or list"
            raise UnreadableError("InvalidField", f"{place} holds {shown(item)}; {remedy}")
    return texts


def _time(value: Any) -> bytes:
    if value is None or value is MISSING:
        return b""
    text = as_text(value)
    return b"?" if text is None else text.encode(errors="replace")


def _missing(document: Any, path: str) -> UnreadableError:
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
