"""Keeps a worker's views as new as the sums in SQL."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import replace

import sqlalchemy as sa

from streamproc.settings import Settings, SketchSettings
from streamproc.settings.checks import to_seconds
from streamproc.shards.counts import Counts
from streamproc.shards.layout import Layout
from streamproc.shards.parts import DamagedError
from streamproc.storage.database import Database
from streamproc.storage.keys import ViewKey
from streamproc.storage.views import Head, ViewStore
from streamproc.views.history import History
from streamproc.views.publication import Publication, is_first_format
from streamproc.views.replica import Replica
from streamproc.views.spelling import Spellings
from streamproc.views.view import View, is_near, view_keys

Stored = Replica | dict[str | None, Counts]
"""A sketch's sum or, in format 1, the counts of each of its views."""


class Loader:
    """Makes this worker's views. One thread calls `load`; any may read `views` and `heads`."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self.views = {key: _empty(settings, key) for key in view_keys(settings)}
        self.heads: dict[ViewKey, Head] = {}
        """The SQL rows that `views` were made from. They outlast an outage or a wipe."""
        self._settings, self._db, self._store = settings, database, ViewStore(database)
        self._stored: dict[str, Stored] = {}

    def load(self) -> None:
        loaded, damaged = {}, []
        with self._db.reading() as connection:
            heads = {k: h for k, h in self._store.heads(connection).items() if k in self.views}
            for name in self._settings.sketches:
                head, was = heads.get(ViewKey(name)), self.heads.get(ViewKey(name))
                if head and was and head.digest == was.digest and self._is_current(name):
                    loaded[name] = self._stored[name]
                elif head and head.digest:
                    try:
                        last = self._stored.get(name)
                        loaded[name] = read_stored(self._store, connection, name, heads, last)
                    except DamagedError:
                        damaged.append(name)
        for name, stored in loaded.items():
            own = {key: head for key, head in heads.items() if key.sketch == name}
            if any(self.heads.get(key) != head for key, head in own.items()):
                self._update(name, stored, own)
        for name in damaged:
            self._store.mark_damaged(ViewKey(name))

    def _is_current(self, name: str) -> bool:
        """False for format 1, in which a window can change while the all-time view does not."""
        return isinstance(self._stored[name], Replica)

    def _update(self, name: str, stored: Stored, heads: Mapping[ViewKey, Head]) -> None:
        sketch = self._settings.sketches[name]
        views = views_of(name, stored, heads, sketch.windows, sketch)
        self.views.update(
            {k: _fitted(view, self.views[k], heads.get(k)) for k, view in views.items()}
        )
        self._stored[name], self.heads = stored, self.heads | dict(heads)


def read_stored(
    store: ViewStore,
    connection: sa.Connection,
    name: str,
    heads: Mapping[ViewKey, Head],
    last: Stored | None = None,
) -> Stored:
    """Reads a sketch's stored sum, but for the parts that `last` has. Raises DamagedError."""
    data = store.data(connection, ViewKey(name))
    if is_first_format(data):
        keys = (key for key, head in heads.items() if key.sketch == name and head.digest)
        return {key.window: Counts.from_bytes(store.data(connection, key)) for key in keys}
    parts, replica = store.parts(connection, name), last if isinstance(last, Replica) else None
    publication = Publication.from_bytes(data)
    if replica is None:
        parts.read_all()
    return Replica(publication, parts.find, replica)


def views_of(
    name: str,
    stored: Stored,
    heads: Mapping[ViewKey, Head],
    windows: Iterable[str],
    sketch: SketchSettings | None = None,
) -> dict[ViewKey, View]:
    """The all-time view, and those of the `windows` that the stored sum can give.

    `sketch` has the settings that queries are read by, which may be newer than the stored sum.
    """
    head = heads[ViewKey(name)]
    if not isinstance(stored, Replica):
        keys = (ViewKey(name, window) for window in (None, *windows) if window in stored)
        return {
            key: replace(
                _view(stored[key.window], head, heads[key].digest), span=heads[key].summary.span
            )
            for key in keys
        }
    whole = _view(stored.total.counts, head, "")
    whole = replace(whole, spellings=_spellings(stored.publication, sketch)).showing(stored.total)
    if stored.publication.panes is None:
        return {ViewKey(name): whole}
    history, names = History(stored, whole, head.as_of), list(windows)
    spans = history.windows(map(to_seconds, names))
    views = {ViewKey(name, window): view for window, view in zip(names, spans, strict=True)}
    return views | {ViewKey(name): replace(whole, history=history)}


def _spellings(publication: Publication, sketch: SketchSettings | None) -> Spellings:
    definitions, words = [*publication.earlier, publication.definition], publication.stop_words
    if sketch:
        definitions, words = (
            [*definitions, sketch.definition],
            words | {sketch.revision: sketch.stop_words},
        )
    return Spellings(definitions, words)


def _view(counts: Counts, head: Head, digest: str) -> View:
    summary = head.summary
    return View(
        counts.sketch,
        as_of=head.as_of,
        groups=counts.groups,
        records=counts.records,
        tally=summary.tally,
        lag=summary.lag,
        problems=summary.problems,
        advice=summary.advice,
        refusal=summary.refusal,
        lapses=summary.lapses,
        newest=summary.newest,
        digest=digest,
    )


def _empty(settings: Settings, key: ViewKey) -> View:
    layout = Layout.of(settings.sketches[key.sketch], summed=True)
    counts = layout.empty(pane=key.window is not None)
    return View(counts.sketch, groups=counts.groups, records=counts.records)


def _fitted(view: View, old: View, head: Head | None) -> View:
    """The view with the parameters that the leader stored, and its default estimator fitted."""
    # Parameters of a much smaller or larger sketch would be worse than a fit on demand.
    fit, failed = (head.fit, head.fit_error) if head else (None, None)
    params = fit.params if fit and (failed or is_near(fit.total, view.sketch.total)) else {}
    is_same = (view.digest, params) == (old.digest, old.params)
    view = replace(view, params=params, models=old.models if is_same else {})
    with contextlib.suppress(Exception):  # the query that needs it reports the failure
        view.fitted()
    return view
