"""The idle connection to a SQLite file changes nothing that an operator sees."""

import shutil
from contextlib import closing, suppress

import pytest

from streamproc.errors import UnreachableError
from streamproc.settings import Settings
from streamproc.storage.alerts import AlertStore
from streamproc.storage.database import Database


def opened(path):
    return closing(Database(Settings(database=f"sqlite:///{path}")))


def test_the_file_alone_has_every_write(tmp_path):
    with opened(tmp_path / "a.db") as db:
        for version in range(3):
            AlertStore(db).save("a", version, b"state")
        assert (tmp_path / "a.db-shm").exists()
        assert (tmp_path / "a.db-wal").stat().st_size == 0
        shutil.copy(tmp_path / "a.db", tmp_path / "b.db")
    with opened(tmp_path / "b.db") as copy:
        assert AlertStore(copy).load() == {"a": (3, b"state")}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.db", "b.db"]


@pytest.mark.parametrize("pattern", ["a.db", "a.db*"])
def test_a_deleted_file_is_made_again(tmp_path, pattern):
    with opened(tmp_path / "a.db") as db:
        AlertStore(db).save("old", 0, b"")
        for path in list(tmp_path.glob(pattern)):
            path.unlink()
        with suppress(UnreachableError):
            AlertStore(db).load()
        assert AlertStore(db).save("new", 0, b"")
        with opened(tmp_path / "a.db") as other:
            assert AlertStore(other).load() == {"new": (1, b"")}
