"""Answers requests from the newest views."""

from collections.abc import Mapping

from estimators.models.model import NIGP_WARNING
from streamproc.errors import InputError, SettingsError
from streamproc.messages import Problem, QueryError, Reply, Request, Result, Span
from streamproc.queries.cost import Cost, cost_of
from streamproc.queries.results import describe, describe_top
from streamproc.records import RecordReader
from streamproc.settings import Settings
from streamproc.settings.checks import to_seconds
from streamproc.storage.keys import ViewKey
from streamproc.views.view import View


class Answerer:
    """Threads may share one. `views` is kept current by its owner, and lacks no key."""

    def __init__(self, settings: Settings, views: Mapping[ViewKey, View]) -> None:
        self._settings = settings
        self._views = views
        self._readers = {name: RecordReader(sketch) for name, sketch in settings.sketches.items()}

    def answer(self, request: Request) -> Reply:
        """Raises QueryError."""
        key = self._key(request)
        view = self._views[key]  # once, so that the whole reply is of one moment
        if request.tokens is None:
            results = describe_top(view, request)
        else:
            results = self._look_up(view, request, self._readers[key.sketch])
        return Reply(
            id=request.id,
            sketch=key.sketch,
            estimator=request.estimator,
            population=request.population,
            level=request.level,
            total=view.sketch.total,
            as_of=view.as_of,
            params=view.model(request.estimator, request.population).params,
            window=key.window,
            span=Span(*view.span) if view.span else None,
            threshold=request.threshold,
            top_floor=view.sketch.top_floor if request.top else None,
            warning=NIGP_WARNING if request.estimator == "nigp" else None,
            results=results,
        )

    def cost(self, request: Request) -> Cost:
        """Quick, and never blocks. Raises QueryError."""
        models = self._views[self._key(request)].models
        return cost_of(
            request,
            is_fitted=(request.estimator, request.population) in models,
            reads_sql=request.is_past or request.step is not None,
        )

    def is_heavy(self, request: Request) -> bool:
        """Whether answering would hold up an event loop. Raises QueryError."""
        return not self.cost(request).is_light

    def _key(self, request: Request) -> ViewKey:
        try:
            name = self._settings.sketch_name(request.sketch)
        except SettingsError as error:
            raise QueryError("unknown_sketch", str(error)) from None
        return ViewKey(name, None if request.window is None else self._window(name, request.window))

    def _window(self, sketch: str, asked: str) -> str:
        """The window as the settings spell it: "300s" finds "5m"."""
        windows = self._settings.sketches[sketch].window_seconds
        for window, seconds in windows.items():
            if seconds == to_seconds(asked):
                return window
        known = f"known: {', '.join(windows)}" if windows else "add it to the sketch's windows"
        raise QueryError("unknown_window", f"{sketch!r} has no window {asked!r}; {known}")

    def _look_up(self, view: View, request: Request, reader: RecordReader) -> list[Result]:
        tokens = request.tokens or []
        stored: dict[str, bytes] = {}
        results: dict[str, Result] = {}
        for token in dict.fromkeys(tokens):
            try:
                stored[token] = reader.normalise(token)
            except InputError as error:
                results[token] = _refused(token, error)
        found = describe(view, request, list(stored), list(stored.values()))
        results.update(zip(stored, found, strict=True))
        return [results[token] for token in tokens]


def _refused(token: str, error: InputError) -> Result:
    problem = Problem("bad_token", str(error))
    return Result(token, None, None, None, None, None, None, None, None, None, error=problem)
