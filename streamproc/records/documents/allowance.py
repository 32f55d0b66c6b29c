"""A bound on the work that one record can cause."""

from typing import Any

from streamproc.records.documents.values import as_text
from streamproc.records.limits import MAX_SPREAD_BYTES
from streamproc.records.problems import UnreadableError

_LEAST_STEPS = 10_000
_LIST_COST = 16  # an item of a list takes far longer to read than a character


class Allowance:
    """Keeps the work on a record in proportion to its size, however its lists multiply."""

    __slots__ = ("_bytes", "_steps")

    def __init__(self, size: int) -> None:
        self._steps, self._bytes = size + _LEAST_STEPS, MAX_SPREAD_BYTES

    def spend(self, items: int, shared: list[Any]) -> None:
        """For reading the `shared` values again with each of so many items."""
        size = 0
        for value in shared:
            is_nested = isinstance(value, list | dict)
            size += _LIST_COST * len(repr(value)) if is_nested else len(as_text(value) or "")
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
