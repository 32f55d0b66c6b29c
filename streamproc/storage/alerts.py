"""The state of each alert in SQL, which lets the next leader carry on from the last."""

import sqlalchemy as sa

from streamproc.storage.database import Database
from streamproc.storage.schema import alerts


class AlertStore:
    """Bytes by alert name, replaced by compare-and-set. Every call blocks."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def load(self) -> dict[str, tuple[int, bytes]]:
        """Each alert's version and state."""
        query = sa.select(alerts.c.name, alerts.c.version, alerts.c.state)
        with self._db.reading() as connection:
            rows = connection.execute(query.where(self._db.mine(alerts)))
            return {name: (version, state) for name, version, state in rows}

    def save(self, name: str, version: int, state: bytes) -> bool:
        """Stores `version` + 1 if the row is still at `version`, where 0 means no row."""
        with self._db.writing() as connection:
            if not version:
                return self._db.insert_new(connection, alerts, name=name, version=1, state=state)
            update = alerts.update().where(self._db.mine(alerts, name=name, version=version))
            return connection.execute(update.values(version=version + 1, state=state)).rowcount == 1

    def delete(self, name: str) -> None:
        with self._db.writing() as connection:
            connection.execute(alerts.delete().where(self._db.mine(alerts, name=name)))
