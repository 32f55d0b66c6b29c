"""What every kind of alert does with the newest view. `conditions` has the kinds."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from datetime import datetime
from typing import NamedTuple

from streamproc.errors import InputError, SettingsError
from streamproc.messages import Request, Result
from streamproc.queries import caveats, coverage
from streamproc.queries.scope import Scope, key_of, scope_of
from streamproc.records import RecordReader
from streamproc.settings import Settings
from streamproc.settings.checks import to_seconds
from streamproc.storage.keys import ViewKey
from streamproc.views.view import Span, View

WHOLE_WINDOW = ""
"""Stands in place of a token where an alert is about all the tokens together."""


class Standing(NamedTuple):
    """How one token stands to the limit."""

    probability: float
    """That it is past the limit."""
    is_past: bool
    """Surely enough to fire."""
    is_near: bool
    """More likely than not, it is past the limit or within the margin before it."""
    scope: Scope
    """The window, or the part of it in which the token stands worst."""


class Verdict(NamedTuple):
    """What one view says of one alert."""

    scope: Scope
    tokens: dict[str, Standing]
    """The worst first. A token that is missing is calm."""
    may_resolve: bool = True
    """False while records are missing from the window, which would look like calm."""
    problem: str | None = None


class Reading(NamedTuple):
    """What a message says of one token."""

    posterior: Result
    value: float
    """What is held against the limit: a count for each second, a ratio, or distinct tokens."""
    span: Span | None


class AlertRule(ABC):
    """One alert's condition. It reads only views."""

    unit = ""
    """Follows a value in a message."""
    calm = "back under the limit"

    def __init__(self, name: str, settings: Settings) -> None:
        self.name, self.alert, self._settings = name, settings.alerts[name], settings
        alert = self.alert
        self._request = Request.of(
            tokens=[],
            sketch=alert.sketch,
            window=alert.window,
            group=alert.group,
            against=alert.against,
        )
        self.key, self._window = key_of(settings, self._request), to_seconds(alert.window)
        self._reader = RecordReader(settings.sketches[self.key.sketch])
        try:
            self._watched = [self._reader.normalise(token) for token in alert.tokens or ()]
        except InputError as error:
            raise SettingsError(f"in [alerts.{name}]: {error}") from None

    @property
    @abstractmethod
    def condition(self) -> str:
        """Such as "over 1000/1m"."""

    def subject(self, token: str) -> str:
        """How a message names a token."""
        return repr(token[:200])

    def is_worse(self, value: float, other: float) -> bool:
        return value > other

    def judge(
        self,
        views: Mapping[ViewKey, View],
        firing: Collection[str],
        now: datetime,
        watched_since: datetime,
    ) -> Verdict:
        """`watched_since` is when any leader first judged this alert."""
        scope = scope_of(self._settings, views, self._request, now)
        if scope.view.as_of is None:
            return Verdict(scope, {}, False, "it waits for the first counts")
        if stale := caveats.staleness(scope.view, now, self._settings.snapshot_interval):
            return Verdict(scope, {}, False, f"it waits, since {stale}")
        verdict = self._judge(
            scope, self._stored(scope, self.alert.tokens or firing), watched_since
        )
        problem = caveats.joined([*coverage.uncounted(scope), verdict.problem])
        return verdict._replace(problem=problem)

    def readings(self, verdict: Verdict, tokens: Collection[str]) -> dict[str, Reading]:
        """Each token's posterior is as a request for its span would give it."""
        by_scope: dict[int, tuple[Scope, list[str]]] = {}
        for token in tokens:
            scope = verdict.tokens[token].scope if token in verdict.tokens else verdict.scope
            by_scope.setdefault(id(scope), (scope, []))[1].append(token)
        return {
            token: Reading(result, self._value(scope, result), scope.view.span)
            for scope, own in by_scope.values()
            for token, result in zip(own, self._posteriors(scope, own), strict=True)
        }

    @abstractmethod
    def _judge(self, scope: Scope, known: list[bytes], watched_since: datetime) -> Verdict:
        """`known` has the tokens that the alert names, or else those that are firing."""

    @abstractmethod
    def _posteriors(self, scope: Scope, tokens: list[str]) -> list[Result]: ...

    @abstractmethod
    def _value(self, scope: Scope, posterior: Result) -> float: ...

    def _backlog(self, scope: Scope) -> str | None:
        return caveats.backlog(scope, self._settings.snapshot_interval)

    def _stored(self, scope: Scope, tokens: Collection[str]) -> list[bytes]:
        """A token that the alert names goes through the tokenizer of each revision."""
        named, spellings = set(self.alert.tokens or ()), scope.whole.spellings
        return [spellings.stored(t, self._reader) if t in named else t.encode() for t in tokens]

    def _standing(
        self, scope: Scope, p_past: float, p_near: float, may_fire: bool = True
    ) -> Standing:
        sure = self.alert.probability
        return Standing(p_past, may_fire and p_past >= sure, p_near >= min(0.5, sure), scope)
