"""Views in SQL, with their fits and top tokens."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import NamedTuple

import msgspec
import sqlalchemy as sa

from streamproc.messages import Result
from streamproc.shards.contents import Contents, TableOfContents
from streamproc.shards.lapses import Lapse
from streamproc.shards.parts import digest_of
from streamproc.status import Fit, Refusal, Revision, Tally
from streamproc.storage.database import Database
from streamproc.storage.keys import ViewKey
from streamproc.storage.parts import StoredParts, as_bytes
from streamproc.storage.registry import to_json
from streamproc.storage.schema import ALL_TIME, fits, top_tokens, view_parts, views


class SketchSummary(msgspec.Struct, frozen=True):
    """What the leader knew of the shards when it summed them."""

    topics: list[str] = []
    span: tuple[datetime, datetime] | None = None
    """Only the windows of format 1 have one."""
    tally: Tally = Tally()
    shards: int = 0
    lag: int = 0
    problems: list[str] = []
    advice: list[str] = []
    refusal: Refusal | None = None
    replayed: int = 0
    history: str | None = None
    revisions: list[Revision] = []
    lapses: tuple[Lapse, ...] = ()
    begins: datetime | None = None
    """The first record's time, if every partition had earlier ones that were never read."""
    newest: int | None = None
    """The latest time of any record in ms, unless only earlier releases have counted."""


class Head(NamedTuple):
    """A view's row but for its data. Of a window's row, only the fit is kept up to date."""

    version: int
    as_of: datetime
    total: int
    digest: str
    """That of its data; empty where it has none, or what it has is damaged."""
    summary: SketchSummary
    fit: Fit | None = None
    fit_error: str | None = None


class Draft(NamedTuple):
    """A sum to store."""

    total: int
    summary: SketchSummary
    data: bytes
    contents: Contents
    replaces: TableOfContents | None
    """That of the stored sum, if its parts can be trusted."""
    windows: Collection[str]


class ViewStore:
    """A row for each view, and rows for the parts of each sketch's sum. Every call blocks."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def heads(self, connection: sa.Connection) -> dict[ViewKey, Head]:
        columns = (views.c[name] for name in ("sketch", "span", *Head._fields))
        return {
            ViewKey(row.sketch, row.span or None): Head(*row[2:])._replace(
                summary=msgspec.json.decode(row.summary, type=SketchSummary),
                fit=row.fit and msgspec.json.decode(row.fit, type=Fit),
            )
            for row in connection.execute(sa.select(*columns).where(self._db.mine(views)))
        }

    def data(self, connection: sa.Connection, key: ViewKey) -> bytes:
        return as_bytes(connection.scalar(sa.select(views.c.data).where(self._row(views, key))))

    def parts(self, connection: sa.Connection, sketch: str) -> StoredParts:
        return StoredParts(self._db, connection, view_parts, {"sketch": sketch})

    def publish(self, sketch: str, draft: Draft, as_of: datetime, old: Head | None) -> bool:
        """Replaces a sketch's sum, if its all-time view is still as `old` says."""
        key, digest = ViewKey(sketch), digest_of(draft.data)
        values = {"as_of": as_of, "summary": to_json(draft.summary), "total": draft.total}
        if old is None or old.digest != digest:
            values |= {"digest": digest, "data": draft.data}
        with self._db.writing() as connection:
            if old is None and not self._insert_blank(connection, key, as_of):
                return False
            version, was = (old.version, old.digest) if old else (0, "")
            unchanged = (views.c.version == version) & (views.c.digest == was)
            update = views.update().where(self._row(views, key), unchanged)
            if not connection.execute(update, values | {"version": version + 1}).rowcount:
                return False
            if rows := self.parts(connection, sketch).replace(draft.replaces, draft.contents):
                connection.execute(view_parts.insert(), rows)
            self._list_windows(connection, sketch, draft.windows, as_of)
        return True

    def mark_damaged(self, key: ViewKey) -> None:
        """Makes the leader sum the shards anew."""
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

    def _list_windows(
        self, connection: sa.Connection, sketch: str, windows: Collection[str], as_of: datetime
    ) -> None:
        """Leaves a row with no data for each window, to hold its fit."""
        rows = self._db.mine(views, sketch=sketch) & (views.c.span != ALL_TIME)
        query = sa.select(views.c.span, views.c.digest).where(rows)
        stored = dict(connection.execute(query).all())
        if any(stored.values()):
            connection.execute(views.update().where(rows).values(digest="", data=b""))
        for window in sorted(set(windows) - stored.keys()):
            self._insert_blank(connection, ViewKey(sketch, window), as_of)
        for window in stored.keys() - set(windows):
            for table in (views, top_tokens):
                connection.execute(table.delete().where(self._row(table, ViewKey(sketch, window))))

    def _insert_blank(self, connection: sa.Connection, key: ViewKey, as_of: datetime) -> bool:
        blank = {"version": 0, "total": 0, "digest": "", "summary": "{}", "data": b""}
        span = key.window or ALL_TIME
        return self._db.insert_new(
            connection, views, sketch=key.sketch, span=span, as_of=as_of, **blank
        )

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
