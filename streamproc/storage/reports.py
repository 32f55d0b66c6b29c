"""The status and the merged sketches, as SQL has them. Reading them needs no worker."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from msgspec.structs import replace

from estimators import Sketch
from streamproc.errors import SettingsError, StreamprocError
from streamproc.settings import Settings
from streamproc.settings.checks import to_seconds
from streamproc.shards.checkpoint import Definition
from streamproc.shards.shard import open_sketch
from streamproc.status import SketchStatus, Status, WorkerStatus
from streamproc.storage.database import Database
from streamproc.storage.registry import Registry
from streamproc.storage.views import Head, ViewStore
from streamproc.views.view import ViewKey


def read_status(settings: Settings) -> Status:
    """Covers every stored sketch, whether or not the settings declare it."""
    with _existing(settings) as database:
        registry = Registry(database)
        definitions = {name: stored.definition for name, stored in registry.sketches().items()}
        with database.reading() as connection:
            heads = ViewStore(database).heads(connection)
        if not definitions:
            raise _nothing_stored(settings)
        return build_status(settings, definitions, heads, registry.workers())


def read_sketch(settings: Settings, name: str, window: str | None = None) -> Sketch:
    """The newest view's counters."""
    with _existing(settings) as database, database.reading() as connection:
        store = ViewStore(database)
        data = store.data(connection, _find(settings, list(store.heads(connection)), name, window))
    try:
        return open_sketch(data)
    except ValueError as error:
        raise StreamprocError(
            f"the stored view of {name!r} is damaged ({error}); a running worker writes it again"
        ) from None


def build_status(
    settings: Settings,
    definitions: Mapping[str, Definition],
    heads: Mapping[ViewKey, Head],
    workers: Sequence[WorkerStatus],
    problems: Sequence[str] = (),
) -> Status:
    return Status(
        app_id=settings.app_id,
        now=datetime.now(UTC),
        snapshot_interval=settings.snapshot_interval,
        sketches={name: _sketch(settings, name, d, heads) for name, d in definitions.items()},
        workers=alive(settings, workers),
        problems=list(problems),
    )


def alive(settings: Settings, workers: Sequence[WorkerStatus]) -> list[WorkerStatus]:
    """Those with a recent heartbeat. A leader that has died still says that it leads."""
    patience = timedelta(seconds=settings.session_timeout + 2 * settings.snapshot_interval)
    recent = [worker for worker in workers if datetime.now(UTC) - worker.seen < patience]
    leader = max((w for w in recent if w.leader), key=lambda w: w.seen, default=None)
    return [replace(worker, leader=worker is leader) for worker in recent]


def _sketch(
    settings: Settings, name: str, definition: Definition, heads: Mapping[ViewKey, Head]
) -> SketchStatus:
    own = {key.window: head for key, head in heads.items() if key.sketch == name}
    declared = settings.sketches.get(name)
    status = SketchStatus(
        name=name,
        topics=declared.topics if declared else [],
        width=int(definition["width"] or 0),
        depth=int(definition["depth"] or 0),
        tokenizer=str(definition["tokenizer"]),
        windows=declared.windows if declared else [],
    )
    if (head := own.get(None)) is None:
        return status
    summary = head.summary
    failures = [
        f"the last refit failed, so the parameters are older: {error}"
        for error in sorted({head.fit_error for head in own.values() if head.fit_error})
    ]
    return replace(
        status,
        topics=summary.topics,
        windows=sorted(filter(None, own), key=to_seconds),
        total=head.total,
        tally=summary.tally,
        shards=summary.shards,
        lag=summary.lag,
        as_of=head.as_of,
        fit=head.fit,
        problems=[*summary.problems, *failures],
    )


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
def _existing(settings: Settings) -> Iterator[Database]:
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
