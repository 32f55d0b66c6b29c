"""PostgreSQL as people run it: pooled, failed over, cut off, and in other encodings."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime

import psycopg
import pytest
import sqlalchemy as sa

from streamproc import Settings, SettingsError, UnreachableError
from streamproc.admin.reports import read_status
from streamproc.errors import StreamprocError
from streamproc.status import WorkerStatus
from streamproc.storage.database import Database
from streamproc.storage.registry import Registry
from tests.support.pgbouncer import pgbouncer
from tests.support.postgres import PostgresServer
from tests.support.proxy import Proxy
from tests.support.wait import wait_for

pytestmark = pytest.mark.slow

TEXT = "鯨 ß 🐋"


def opened(url):
    return closing(Database(Settings(database=url)))


def round_trip(database, text=TEXT):
    status = WorkerStatus(id=text, seen=datetime.now(UTC), leader=False, partitions=0)
    Registry(database).beat(status, {})
    return status in Registry(database).workers()


def recovers(database):
    """Within the second try, since the first may be the one that finds the trouble."""
    try:
        return round_trip(database)
    except UnreachableError:
        return round_trip(database)


def test_sessions_that_began_read_only_are_given_up(postgres_server, postgres):
    name = sa.make_url(postgres).database
    with opened(postgres) as database:
        assert round_trip(database)
        postgres_server.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
        ended = (
            f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'"
        )
        assert postgres_server.execute(ended)
        with pytest.raises(UnreachableError, match=r"read-only.*failover"):
            round_trip(database)
        with database.reading(), database.reading(), database.reading():
            pass  # a pool full of read-only sessions
        postgres_server.execute(f"ALTER DATABASE {name} RESET default_transaction_read_only")
        assert recovers(database)
        assert all(round_trip(database) for _ in range(5))


def test_a_url_with_several_hosts_follows_the_primary():
    with PostgresServer() as first:
        url = first.create_database()
        with PostgresServer(primary=first) as second:
            standby_first = f"{second.port},127.0.0.1:{first.port}"
            with opened(url.replace(f":{first.port}", f":{standby_first}")) as database:
                assert round_trip(database, "before")
                with opened(url.replace(f":{first.port}", f":{second.port}")) as standby:
                    wait_for(lambda: not standby.is_blank() and Registry(standby).workers())
                second.promote()
                first.set_read_only(True)
                wait_for(lambda: first.execute("SHOW transaction_read_only") == [("on",)])
                assert recovers(database)
                first.stop()
                assert {worker.id for worker in Registry(database).workers()} == {"before", TEXT}


def test_a_connection_that_has_fallen_silent_is_replaced(postgres_server, postgres):
    with Proxy(postgres_server.port) as proxy:
        url = postgres.replace(f":{postgres_server.port}", f":{proxy.port}")
        with opened(f"{url}?tcp_user_timeout=1000") as database:
            assert round_trip(database)
            silence = pytest.raises(UnreachableError, match="no answer for 1 s")
            with silence, database.reading() as connection:
                proxy.split(os.getpid())
                connection.execute(sa.text("SELECT 1"))
            proxy.heal("dead")
            assert round_trip(database)
            proxy.split(os.getpid())  # now of one that rests in the pool
            proxy.heal("dead")
            assert round_trip(database)


def test_through_pgbouncer_in_transaction_mode(postgres_server, postgres):
    with pgbouncer(postgres_server) as port:
        url = postgres.replace(f":{postgres_server.port}", f":{port}")

        def work(name):
            with opened(url) as database:
                return all(round_trip(database, name) for _ in range(15))

        with ThreadPoolExecutor() as pool:
            assert all(pool.map(work, "abc"))

        # This pooler does break a client that prepares its statements.
        plain = url.replace("+psycopg", "")
        with psycopg.connect(plain, autocommit=True) as naive, pytest.raises(psycopg.Error):
            [naive.execute("SELECT %s", [n]) for n in range(50)]


def test_an_encoding_that_cannot_store_every_token_is_refused(postgres_server):
    url = postgres_server.create_database("LATIN1")
    with opened(url) as database, pytest.raises(SettingsError, match=r"LATIN1.*ENCODING 'UTF8'"):
        round_trip(database)
    with pytest.raises(StreamprocError, match="no counts"):  # reading it is allowed
        read_status(Settings(database=url))


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "UTF8"])
def test_text_is_kept_whatever_the_clients_encoding(postgres_server, encoding, monkeypatch):
    url = postgres_server.create_database(encoding)
    monkeypatch.setenv("PGCLIENTENCODING", "LATIN1")
    with opened(url) as database:
        assert round_trip(database)
