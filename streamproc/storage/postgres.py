"""Connections to PostgreSQL that hold up through poolers, failovers and networks that split."""

import re
import time
from collections.abc import Generator
from typing import Any

import sqlalchemy as sa

from streamproc.errors import SettingsError

_DEFAULTS = {
    "connect_timeout": 5,
    "tcp_user_timeout": 30_000,
    "keepalives_idle": 20,
    "keepalives_interval": 5,
    "application_name": "streamproc",
}
_READ_ONLY = "25006"
_SEVERAL_HOSTS = re.compile(r"([^/]*//(?:[^/]*@)?)([^/?@]*,[^/?@]*)(/[^?]*)?(?:\?(.*))?")


def with_hosts_in_query(url: str) -> str:
    """A URL with several hosts as libpq writes it, in the form that SQLAlchemy reads.

    >>> with_hosts_in_query("postgresql://ann@one:5433,two/counts")
    'postgresql://ann@/counts?host=one,two&port=5433,5432'
    """
    if not url.startswith("postgres") or not (found := _SEVERAL_HOSTS.fullmatch(url)):
        return url
    front, listed, path, query = found.groups("")
    servers = [s if re.search(r":[^:\]]*$", s) else f"{s}:5432" for s in listed.split(",")]
    hosts, ports = zip(*(server.rsplit(":", 1) for server in servers), strict=True)
    where = f"host={','.join(host.strip('[]') for host in hosts)}&port={','.join(ports)}"
    return f"{front}{path or '/'}?{where}{query and '&'}{query}"


def engine_for(url: sa.URL) -> sa.Engine:
    """The URL's own parameters win over ours, but for the client's encoding."""
    hosts = url.normalized_query.get("host", ())
    defaults = dict(_DEFAULTS)
    if len(hosts) > 1 or "," in "".join(hosts):
        defaults["target_session_attrs"] = "read-write"  # or a standby might be chosen for good
    options = {key: value for key, value in defaults.items() if key not in url.query}
    options["client_encoding"] = "utf8"
    engine = sa.create_engine(url, pool_size=3, pool_pre_ping=True, connect_args=options)
    sa.event.listen(engine, "handle_error", _leave_a_standby)
    if engine.driver == "psycopg":
        sa.event.listen(engine, "do_connect", _connector())
    return engine


def require_unicode(connection: sa.Connection, name: str) -> None:
    """SQL_ASCII passes too, as it stores bytes as they come."""
    encoding = connection.scalar(sa.text("SELECT current_setting('server_encoding')"))
    if encoding not in ("UTF8", "SQL_ASCII"):
        raise SettingsError(
            f"the database {name} has the encoding {encoding}, which cannot store every token; "
            "use one made with CREATE DATABASE ... ENCODING 'UTF8' TEMPLATE template0 "
            "(pg_dump moves the counts that it has)"
        )


def sqlstate(error: BaseException | None) -> str | None:
    return getattr(getattr(error, "diag", None), "sqlstate", None)


def wait_without_limit(connection: sa.Connection) -> None:
    """For a statement that may rightly take minutes, until this connection is closed."""
    if hasattr(driver := connection.connection.driver_connection, "patience"):
        driver.patience = 0  # type: ignore[union-attr]
        connection.detach()


def _leave_a_standby(context: Any) -> None:
    """A session that cannot write never will. A new one finds the new primary."""
    if sqlstate(context.original_exception) == _READ_ONLY:
        context.is_disconnect = True  # SQLAlchemy then drops the whole pool


def _connector() -> Any:
    import psycopg

    class WatchedConnection(psycopg.Connection[Any]):
        """Gives up on a silent server. TCP would not, where a proxy between them still answers."""

        patience = 0.0

        def wait(self, gen: Any, *args: Any, **kwargs: Any) -> Any:
            return super().wait(self._watched(gen), *args, **kwargs)

        def _watched(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
            """psycopg resumes `steps` ten times a second, with 0 if the socket has no news."""
            heard, news = time.monotonic(), None
            while True:
                try:
                    awaited = steps.send(news)
                except StopIteration as end:
                    return end.value
                if news := (yield awaited):
                    heard = time.monotonic()
                elif self.patience and time.monotonic() - heard > self.patience:
                    self.pgconn.finish()
                    raise psycopg.OperationalError(f"no answer for {self.patience:g} s")

    def connect(dialect: Any, record: Any, args: Any, options: dict[str, Any]) -> Any:
        # No prepared statements: a pooler may give each transaction another session.
        options["prepare_threshold"] = None
        connection = WatchedConnection.connect(*args, **options)
        connection.patience = int(options["tcp_user_timeout"]) / 1000
        return connection

    return connect
