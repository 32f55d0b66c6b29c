"""The counts of the tokens in each sketch's `watch`, for the metrics."""

from collections.abc import Mapping

from streamproc.errors import InputError, SettingsError
from streamproc.records import RecordReader
from streamproc.settings import Settings
from streamproc.storage.keys import ViewKey
from streamproc.views.view import View


class WatchedTokens:
    """An estimate may fall a little at a refit, which Prometheus would take for a restart from
    zero. So each count stays at its highest, until the sketch itself is reset."""

    def __init__(self, settings: Settings, views: Mapping[ViewKey, View]) -> None:
        """Raises SettingsError for a token that its sketch could never count."""
        self.tokens = {name: s.watch for name, s in settings.sketches.items() if s.watch}
        self.counts: dict[str, dict[str, float]] = {}
        """By sketch and token. It lacks a sketch that has no view yet. Any thread may read it."""
        self._views, self._totals = views, dict[str, int]()
        self._readers = {name: RecordReader(settings.sketches[name]) for name in self.tokens}
        for name, tokens in self.tokens.items():
            try:
                list(map(self._readers[name].normalise, tokens))
            except InputError as error:
                raise SettingsError(f"in the watch of [sketches.{name}]: {error}") from None

    def refresh(self) -> None:
        """Call it in a thread when views have been loaded."""
        for name, tokens in self.tokens.items():
            view = self._views[ViewKey(name)]
            if view.as_of is None or (total := self._totals.get(name)) == view.total:
                continue
            stored = [view.spellings.stored(token, self._readers[name]) for token in tokens]
            estimates = view.fitted().summarize(stored).estimate.tolist()
            highest = {} if view.total < (total or 0) / 2 else self.counts.get(name, {})
            counts = {t: max(n, highest.get(t, 0)) for t, n in zip(tokens, estimates, strict=True)}
            self.counts, self._totals[name] = self.counts | {name: counts}, view.total
