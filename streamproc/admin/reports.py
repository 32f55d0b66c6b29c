"""The status and the merged sketches, as SQL has them. Reading them needs no worker."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

import sqlalchemy as sa
from msgspec.structs import replace

from estimators import Sketch
from streamproc.alerts import stored_statuses
from streamproc.errors import SettingsError, StreamprocError
from streamproc.settings import Settings
from streamproc.settings.checks import to_seconds
from streamproc.settings.service import ENRICHMENT
from streamproc.shards.parts import DamagedError
from streamproc.status import Status
from streamproc.storage import schema
from streamproc.storage.alerts import AlertStore
from streamproc.storage.database import Database
from streamproc.storage.keys import ViewKey
from streamproc.storage.registry import Registry
from streamproc.storage.views import Head, ViewStore
from streamproc.views.loader import read_stored, views_of
from streamproc.views.status import build_status
from streamproc.views.view import View


def read_status(settings: Settings) -> Status:
    """Covers every stored sketch, whether or not the settings declare it."""
    with existing_database(settings) as database:
        registry = Registry(database)
        registered = registry.sketches().items()
        definitions = {n: r.definition for n, r in registered if not n.startswith(ENRICHMENT)}
        store, views = ViewStore(database), {}
        with database.reading() as connection:
            heads = store.heads(connection)
            has_alerts = sa.inspect(connection).has_table(schema.alerts.name)  # not before 0002
            for name, definition in definitions.items():
                has_history = (head := heads.get(ViewKey(name))) and head.summary.history
                if has_history or definition.get("group_by") or definition.get("once_per_record"):
                    with suppress(StreamprocError):  # the rest of the status is still of use
                        views[ViewKey(name)] = _view(store, connection, ViewKey(name), heads)
        if not definitions:
            raise _nothing_stored(settings)
        status = build_status(settings, definitions, heads, registry.workers(), (), views)
        return replace(status, alerts=stored_statuses(AlertStore(database)) if has_alerts else [])


def read_sketch(settings: Settings, name: str, window: str | None = None) -> Sketch:
    """The newest view's counters. They lack any revision that cannot be merged into them."""
    return read_view(settings, name, window).parts[0].sketch


def read_view(settings: Settings, name: str, window: str | None = None) -> View:
    """The newest view, with its groups and its history."""
    with existing_database(settings) as database, database.reading() as connection:
        store = ViewStore(database)
        heads = store.heads(connection)
        return _view(store, connection, _find(settings, list(heads), name, window), heads)


def _view(
    store: ViewStore, connection: sa.Connection, key: ViewKey, heads: Mapping[ViewKey, Head]
) -> View:
    try:
        stored = read_stored(store, connection, key.sketch, heads)
        return views_of(key.sketch, stored, heads, [key.window] if key.window else [])[key]
    except (DamagedError, KeyError) as error:
        raise StreamprocError(
            f"the stored view of {key.sketch!r} is damaged ({error}); a running worker writes "
            "it again"
        ) from None


def _find(settings: Settings, keys: list[ViewKey], name: str, window: str | None) -> ViewKey:
    if not keys:
        raise _nothing_stored(settings)
    if ViewKey(name) not in keys:
        known = ", ".join(sorted({key.sketch for key in keys}))
        raise SettingsError(f"{settings.safe_database} has no sketch {name!r}; it has {known}")
    if window is None:
        return ViewKey(name)
    windows = [key.window for key in keys if key.sketch == name and key.window]
    for stored in windows:
        if to_seconds(stored) == to_seconds(window):
            return ViewKey(name, stored)
    raise SettingsError(f"{name!r} has no window {window!r}; it has {', '.join(windows) or 'none'}")


@contextmanager
def existing_database(settings: Settings) -> Iterator[Database]:
    """For reading: it creates and migrates nothing."""
    database = Database(settings, migrate=False)
    try:
        if database.is_blank():
            raise _nothing_stored(settings)
        yield database
    finally:
        database.close()


def _nothing_stored(settings: Settings) -> StreamprocError:
    return StreamprocError(
        f"{settings.safe_database} has no counts of the app {settings.app_id!r} yet; start a "
        "worker, or check the `database` and `app_id` settings"
    )
