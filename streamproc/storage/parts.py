"""The parts of one shard or one view in SQL."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import TypeVar

import sqlalchemy as sa

from streamproc.shards.contents import Contents, TableOfContents
from streamproc.shards.parts import DamagedError, Part
from streamproc.storage.database import Database

T = TypeVar("T")

_SMALL_BYTES = 2**13


class StoredParts:
    """Those rows of `table` that have the given `key`, within one transaction."""

    def __init__(
        self,
        database: Database,
        connection: sa.Connection,
        table: sa.Table,
        key: Mapping[str, object],
    ) -> None:
        self.known: dict[str, bytes] = {}
        """Rows that have been read ahead."""
        self._db, self._connection, self._table, self._key = database, connection, table, key

    def read_all(self) -> None:
        """Reads the small parts ahead. `find` reads the others one by one, to spare memory."""
        table = self._table
        query = sa.select(table.c.name, table.c.data).where(self._rows, is_small(table))
        self.known = {name: as_bytes(data) for name, data in self._connection.execute(query)}

    def find(self, name: str, digest: str) -> Part:
        """Raises DamagedError."""
        data = self.known.get(name)
        if data is None:
            query = sa.select(self._table.c.data).where(self._rows, self._table.c.name == name)
            data = as_bytes(self._connection.scalar(query))
        return Part.checked(name, digest, data)

    def replace(self, old: TableOfContents | None, new: Contents) -> list[dict[str, object]]:
        """Deletes what `new` outdates, or all if `old` is None, and inserts its large parts.

        Returns the rows of the small ones, which the caller inserts together.
        """
        try:
            outdated, lacking = new.changes_from(old, self.find) if old else (None, list(new.parts))
        except DamagedError:
            outdated, lacking = None, list(new.parts)
        if outdated is None:
            self._connection.execute(self._table.delete().where(self._rows))
        for names in in_runs(outdated or ()):
            named = self._table.c.name.in_(names)
            self._connection.execute(self._table.delete().where(self._rows, named))
        key = {"app_id": self._db.app_id, **self._key}
        small = []
        for name in lacking:
            row = key | {"name": name, "data": new.parts[name].data}
            if new.parts[name].size <= _SMALL_BYTES:
                small.append(row)
            else:
                self._connection.execute(self._table.insert(), row)
        return small

    @property
    def _rows(self) -> sa.ColumnElement[bool]:
        return self._db.mine(self._table, **self._key)


def is_small(table: sa.Table) -> sa.ColumnElement[bool]:
    return sa.func.length(table.c.data) <= _SMALL_BYTES


def in_runs(items: Iterable[T], most: int = 512) -> Iterator[list[T]]:
    """The items in lists that are short enough to be the parameters of one query."""
    rest = iter(items)
    while run := list(islice(rest, most)):
        yield run


def as_bytes(data: object) -> bytes:
    """SQLite lets a column hold any type; what is not bytes then fails its checksum."""
    return data if isinstance(data, bytes) else b""
