"""Views in SQL, with their fits and top tokens."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import msgspec
import sqlalchemy as sa

from streamproc.messages import Result
from streamproc.status import Fit, Tally
from streamproc.storage.database import Database
from streamproc.storage.keys import ViewKey
from streamproc.storage.registry import to_json
from streamproc.storage.schema import ALL_TIME, fits, top_tokens, views


class Census(msgspec.Struct, frozen=True):
    """What the leader knew of the shards when it summed them."""

    topics: list[str] = []
    span: tuple[datetime, datetime] | None = None
    tally: Tally = Tally()
    shards: int = 0
    lag: int = 0
    problems: list[str] = []


class Head(NamedTuple):
    """A stored view but for its counters."""

    version: int
    as_of: datetime
    total: int
    digest: str
    """Names the parts that were summed."""
    summary: Census
    fit: Fit | None = None
    fit_error: str | None = None


class Draft(NamedTuple):
    """A view to store. It has no `data` where the stored counters are still right."""

    total: int
    digest: str
    summary: Census
    data: bytes | None


class ViewStore:
    def __init__(self, database: Database) -> None:
        self._db = database

    def heads(self, connection: sa.Connection) -> dict[ViewKey, Head]:
        columns = (views.c[name] for name in ("sketch", "span", *Head._fields))
        return {
            ViewKey(row.sketch, row.span or None): Head(*row[2:])._replace(
                summary=msgspec.json.decode(row.summary, type=Census),
                fit=row.fit and msgspec.json.decode(row.fit, type=Fit),
            )
            for row in connection.execute(sa.select(*columns).where(self._db.mine(views)))
        }

    def data(self, connection: sa.Connection, key: ViewKey) -> bytes:
        return connection.scalar(sa.select(views.c.data).where(self._row(views, key))) or b""

    def publish(
        self, sketch: str, drafts: Mapping[str | None, Draft], as_of: datetime, version: int | None
    ) -> bool:
        """Replaces a sketch's views, if its all-time view still has `version`."""
        with self._db.writing() as connection:
            if not self._claim(connection, sketch, as_of, version):
                return False
            for window, draft in drafts.items():
                self._store(connection, ViewKey(sketch, window), draft, as_of)
            spans = [window or ALL_TIME for window in drafts]
            for table in (views, top_tokens):
                dropped = self._db.mine(table, sketch=sketch) & table.c.span.not_in(spans)
                connection.execute(table.delete().where(dropped))
        return True

    def mark_damaged(self, key: ViewKey) -> None:
        """Makes the leader write the counters again."""
        self._update(key, digest="")

    def record_failure(self, key: ViewKey, error: str) -> None:
        self._update(key, fit_error=error)

    def record_fit(self, key: ViewKey, fit: Fit, top: Sequence[Result] | None, keep: int) -> None:
        """Stores a fit and, unless None, the top tokens. The history keeps `keep` fits."""
        with self._db.writing() as connection:
            update = views.update().where(self._row(views, key))
            connection.execute(update.values(fit=to_json(fit), fit_error=None))
            if top is not None:
                self._replace_top(connection, key, top, fit.at)
            if key.window is None:
                self._append_history(connection, key.sketch, fit, keep)

    def history(self, sketch: str, limit: int) -> list[Fit]:
        """The newest `limit` fits, oldest first."""
        query = sa.select(fits.c.fit).where(self._db.mine(fits, sketch=sketch))
        with self._db.reading() as connection:
            newest = connection.scalars(query.order_by(fits.c.fitted_at.desc()).limit(limit))
            return [msgspec.json.decode(fit, type=Fit) for fit in newest][::-1]

    def _row(self, table: sa.Table, key: ViewKey) -> sa.ColumnElement[bool]:
        return self._db.mine(table, sketch=key.sketch, span=key.window or ALL_TIME)

    def _update(self, key: ViewKey, **values: object) -> None:
        with self._db.writing() as connection:
            connection.execute(views.update().where(self._row(views, key)), values)

    def _claim(
        self, connection: sa.Connection, sketch: str, as_of: datetime, version: int | None
    ) -> bool:
        if version is None:
            return self._insert_blank(connection, ViewKey(sketch), as_of)
        unchanged = self._row(views, ViewKey(sketch)) & (views.c.version == version)
        update = views.update().where(unchanged).values(version=version + 1)
        return connection.execute(update).rowcount == 1

    def _insert_blank(self, connection: sa.Connection, key: ViewKey, as_of: datetime) -> bool:
        blank = {"version": 0, "total": 0, "digest": "", "summary": "{}", "data": b""}
        span = key.window or ALL_TIME
        return self._db.insert_new(
            connection, views, sketch=key.sketch, span=span, as_of=as_of, **blank
        )

    def _store(self, connection: sa.Connection, key: ViewKey, draft: Draft, at: datetime) -> None:
        values: dict[str, object] = {"as_of": at, "summary": to_json(draft.summary)}
        if draft.data is not None:
            values |= {"total": draft.total, "digest": draft.digest, "data": draft.data}
        update = views.update().where(self._row(views, key))
        if not connection.execute(update, values).rowcount:
            self._insert_blank(connection, key, at)
            connection.execute(update, values)

    def _replace_top(
        self, connection: sa.Connection, key: ViewKey, top: Sequence[Result], as_of: datetime
    ) -> None:
        connection.execute(top_tokens.delete().where(self._row(top_tokens, key)))
        common = {"app_id": self._db.app_id, "sketch": key.sketch, "as_of": as_of}
        rows = [
            common
            | {"span": key.window or ALL_TIME, "rank": rank}
            | {"token": result.token.replace("\0", "\N{SYMBOL FOR NULL}")}  # not in SQL text
            | {name: getattr(result, name) for name in ("estimate", "lower", "upper", "count_min")}
            for rank, result in enumerate(top, 1)
        ]
        if rows:
            connection.execute(top_tokens.insert(), rows)

    def _append_history(self, connection: sa.Connection, sketch: str, fit: Fit, keep: int) -> None:
        nggp, nigp, dp = (fit.params.get(name, {}) for name in ("nggp", "nigp", "dp"))
        accuracy = fit.audit.estimators.get("nggp") if fit.audit else None
        self._db.insert_new(
            connection,
            fits,
            sketch=sketch,
            fitted_at=fit.at,
            total=fit.total,
            **{name: nggp.get(name) for name in ("alpha", "sigma", "tau")},
            nigp_alpha=nigp.get("alpha"),
            dp_alpha=dp.get("alpha"),
            distinct_tokens=fit.audit.distinct if fit.audit else None,
            coverage=accuracy.coverage if accuracy else None,
            fit=to_json(fit),
        )
        mine = self._db.mine(fits, sketch=sketch)
        newest_first = sa.select(fits.c.fitted_at).where(mine).order_by(fits.c.fitted_at.desc())
        too_old = newest_first.offset(keep).limit(1).scalar_subquery()
        connection.execute(fits.delete().where(mine, fits.c.fitted_at <= too_old))
