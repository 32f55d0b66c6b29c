"""Transactions that stand still in PostgreSQL, as an unprivileged role meets them."""

import contextlib

import pytest
import sqlalchemy as sa

from streamproc.errors import UnreachableError
from streamproc.settings import Settings
from streamproc.storage import locks
from streamproc.storage.database import Database
from tests.support.wait import wait_for

INSERT = sa.text("INSERT INTO contested VALUES (:id)")
BATCH = [{"id": 1}, {"id": 2}]


@pytest.fixture
def url(postgres, unique):
    with sa.create_engine(postgres, poolclass=sa.NullPool).begin() as owner:
        owner.exec_driver_sql(f"CREATE ROLE {unique} LOGIN; GRANT ALL ON SCHEMA public TO {unique}")
        owner.exec_driver_sql(f"SET ROLE {unique}; CREATE TABLE contested (id int PRIMARY KEY)")
    return sa.make_url(postgres).set(username=unique).render_as_string()


@pytest.fixture
def db(url, monkeypatch):
    monkeypatch.setattr(locks, "WAIT_SECONDS", 3)
    monkeypatch.setattr(locks, "_WRITER_SECONDS", 2)
    with contextlib.closing(Database(Settings(database=url))) as opened:
        yield opened


def inserts(db):
    try:
        with db.writing() as connection:
            connection.execute(INSERT, {"id": 1})
    except UnreachableError as error:
        if "lock timeout" not in str(error):
            raise
        return False
    return True


@pytest.mark.parametrize("rows", [BATCH[0], BATCH], ids=["statement", "batch"])
def test_a_frozen_writer_loses_its_locks_and_its_changes(db, rows):
    def freeze_until_another_has_written():
        with db.writing() as frozen:
            frozen.execute(INSERT, rows)
            wait_for(lambda: inserts(db), 30)

    with pytest.raises(UnreachableError, match="connection"):
        freeze_until_another_has_written()
    with db.reading() as connection:
        assert connection.exec_driver_sql("SELECT * FROM contested").all() == [(1,)]


def test_another_programs_transaction_is_left_alone(db, url):
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as other:
        other.execute(INSERT, BATCH)
        assert not inserts(db)
    with db.reading() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM contested").scalar() == 2
