"""The tables as they are today. `migrations/` brings a database to this state."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Dialect,
    Double,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
)

ALL_TIME = ""
"""The `span` of what belongs to no window."""


class Instant(TypeDecorator[datetime]):
    """A moment that comes back in UTC, also from SQLite, which stores no zone."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


metadata = MetaData()


def _key(name: str, kind: Any = Text) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _table(name: str, *columns: Column[Any]) -> Table:
    return Table(f"streamproc_{name}", metadata, _key("app_id"), *columns)


def _shard_key() -> list[Column[Any]]:
    return [_key("sketch"), _key("topic"), _key("partition", Integer), _key("incarnation")]


sketches = _table("sketches", _key("sketch"), _required("registration", Text))

shards = _table(
    "shards",
    *_shard_key(),
    _required("next_offset", BigInteger),
    _required("tokens", BigInteger),
    _required("manifest", LargeBinary),
    _required("damaged", Boolean),
)

parts = _table("parts", *_shard_key(), _key("name"), _required("data", LargeBinary))

views = _table(
    "views",
    _key("sketch"),
    _key("span"),
    _required("version", BigInteger),
    _required("as_of", Instant),
    _required("total", BigInteger),
    _required("digest", Text),
    _required("summary", Text),
    Column("fit", Text),
    Column("fit_error", Text),
    _required("data", LargeBinary),
)

view_parts = _table("view_parts", _key("sketch"), _key("name"), _required("data", LargeBinary))

fits = _table(
    "fits",
    _key("sketch"),
    _key("fitted_at", Instant),
    _required("total", BigInteger),
    *(
        Column(name, Double)
        for name in ("alpha", "sigma", "tau", "nigp_alpha", "dp_alpha", "distinct_tokens")
    ),
    Column("coverage", Double),
    _required("fit", Text),
)

top_tokens = _table(
    "top_tokens",
    _key("sketch"),
    _key("span"),
    _key("rank", Integer),
    _required("token", Text),
    _required("estimate", Double),
    *(_required(name, BigInteger) for name in ("lower", "upper", "count_min")),
    _required("as_of", Instant),
)

workers = _table("workers", _key("id"), _required("seen", Instant), _required("status", Text))

alerts = _table(
    "alerts", _key("name"), _required("version", BigInteger), _required("state", LargeBinary)
)
