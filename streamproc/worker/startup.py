"""What a worker checks and loads before it joins its group."""

import contextlib

import estimators
from streamproc import records
from streamproc.errors import UnreachableError
from streamproc.kafka import batches
from streamproc.storage.database import Database
from streamproc.storage.views import ViewStore


def warm_up() -> None:
    estimators.warm_up()
    records.warm_up()
    batches.warm_up()


def has_stored_views(database: Database) -> bool:
    """Whether there is anything to answer from without Kafka. It creates no database."""
    with contextlib.suppress(UnreachableError):
        if not database.is_blank():
            with database.reading() as connection:
                return bool(ViewStore(database).heads(connection))
    return False
