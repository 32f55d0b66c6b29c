"""Keeps a worker's views as new as those in SQL."""

import contextlib
from dataclasses import replace

from estimators import Sketch
from streamproc.settings import Settings
from streamproc.shards.shard import empty_sketch, open_sketch
from streamproc.storage.database import Database
from streamproc.storage.keys import ViewKey
from streamproc.storage.views import Head, ViewStore
from streamproc.views.view import View, is_near, view_keys


class Loader:
    """One thread calls `load`; any may read `views` and `heads`."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self.views = {
            key: View(empty_sketch(settings.sketches[key.sketch], pane=key.window is not None))
            for key in view_keys(settings)
        }
        self.heads: dict[ViewKey, Head] = {}
        """Those of `views`. They stay while the database is away, or has been wiped."""
        self._db, self._store = database, ViewStore(database)

    def load(self) -> None:
        with self._db.reading() as connection:
            heads = self._store.heads(connection)
            heads = {key: head for key, head in heads.items() if key in self.views and head.digest}
            changed = {
                key: self._store.data(connection, key)
                for key, head in heads.items()
                if key not in self.heads or self.heads[key].digest != head.digest
            }
        for key, head in heads.items():
            try:
                sketch = open_sketch(changed[key]) if key in changed else self.views[key].sketch
            except ValueError:
                self._store.mark_damaged(key)
            else:
                self.views[key] = _view(self.views[key], sketch, head)
                self.heads = self.heads | {key: head}


def _view(old: View, sketch: Sketch, head: Head) -> View:
    # Parameters of a much smaller or larger sketch would be worse than a fit on demand.
    fit = head.fit
    params = fit.params if fit and (head.fit_error or is_near(fit.total, sketch.total)) else {}
    if sketch is old.sketch and params == old.params:
        return replace(old, as_of=head.as_of, span=head.summary.span)
    view = View(sketch, params, head.as_of, head.summary.span)
    with contextlib.suppress(Exception):  # the query that needs it reports the failure
        view.model()
        view.fitted()
    return view
