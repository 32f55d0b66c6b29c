"""Judges the alerts, keeps their state in SQL, and sends their messages."""

import logging
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from streamproc.alerts.episodes import AlertState, advance, withdrawn
from streamproc.alerts.rule import AlertRule
from streamproc.errors import IncompatibleError, UnreachableError
from streamproc.kafka.outbox import Outbox, Record
from streamproc.messages import Alert
from streamproc.settings import Settings
from streamproc.status import AlertStatus
from streamproc.storage.alerts import AlertStore
from streamproc.storage.keys import ViewKey
from streamproc.views.view import View

log = logging.getLogger(__name__)

_FORMAT = 1
_MAX_UNSENT = 500
_REFRESH_SECONDS = 10
"""How often a check that changed nothing is stored, for the other workers to show."""
_HEADERS = [("content-type", b"application/json")]


class _Stored(NamedTuple):
    version: int
    state: AlertState


_NEW = _Stored(0, AlertState(_FORMAT))


class Alerter:
    """A worker's part in the alerts. One thread calls `check`; any may call `statuses`.

    A change is stored by compare-and-set before its message is sent. Of two workers that both
    think that they lead, only one can thus begin an episode, and the next leader sends what the
    last one may not have sent.
    """

    def __init__(
        self,
        settings: Settings,
        views: Mapping[ViewKey, View],
        store: AlertStore,
        outbox: Outbox,
        clock: Callable[[], float] = time.time,
    ) -> None:
        """Raises SettingsError for a watched token that its sketch could never count."""
        self._views, self._store, self._outbox, self._clock = views, store, outbox, clock
        self._topic = settings.alert_topic
        self._rules = {name: AlertRule(name, settings) for name in settings.alerts}
        self._known: dict[str, _Stored] = {}
        self._judged: dict[str, datetime | None] = {}
        self._has_tidied = False

    def check(self, *, leads: bool) -> None:
        """Call it when views have been loaded, and at least once in each snapshot interval.

        It blocks on SQL and Kafka. After a StreamprocError the next call carries on.
        """
        if not self._rules and (self._has_tidied or not leads):
            return
        self._load(leads)
        if not leads:
            return
        now = datetime.fromtimestamp(self._clock(), UTC)
        for name in self._known.keys() - self._rules.keys():
            self._save(name, withdrawn(self._known[name].state, now))
        for rule in self._rules.values():
            self._judge(rule, now)
        self._send()
        for name in self._known.keys() - self._rules.keys():
            if self._known[name].state == _NEW.state:
                self._store.delete(name)
        self._has_tidied = not self._known.keys() - self._rules.keys()

    def statuses(self) -> list[AlertStatus]:
        """As of the last `check`. It never blocks."""
        return [
            _status(name, _titled(self._known.get(name, _NEW).state, rule))
            for name, rule in self._rules.items()
        ]

    def _load(self, leads: bool) -> None:
        stored = {
            name: _Stored(version, _decode(name, data))
            for name, (version, data) in self._store.load().items()
        }
        # A database that was wiped gets back from the leader what is firing.
        lost = {n: _Stored(0, known.state) for n, known in self._known.items() if n in self._rules}
        self._known = lost | stored if leads else stored

    def _judge(self, rule: AlertRule, now: datetime) -> None:
        version, old = self._known.get(rule.name, _NEW)
        as_of = self._views[rule.key].as_of
        is_due = not (version and old.checked) or (
            abs((now - (old.checked or now)).total_seconds()) >= _REFRESH_SECONDS
        )
        if as_of == self._judged.get(rule.name) and not is_due:
            return
        if len(old.unsent) >= _MAX_UNSENT:
            new = replace(
                old, checked=now, problem=f"it waits until {self._topic!r} takes its messages"
            )
        else:
            firing = [e.fired.token for e in old.episodes if e.fired.token is not None]
            new = advance(_titled(old, rule), rule, rule.judge(self._views, firing, now), now)
        if (not is_due and replace(new, checked=old.checked) == old) or self._save(rule.name, new):
            self._judged[rule.name] = as_of

    def _save(self, name: str, state: AlertState) -> bool:
        """If another worker wrote first, nothing is done for this alert until the next check."""
        version, old = self._known.get(name, _NEW)
        saved = self._store.save(name, version, msgspec.json.encode(state))
        now_known = (
            _Stored(version + 1, state) if saved else _Stored(version, replace(old, unsent=[]))
        )
        self._known = self._known | {name: now_known}
        return saved

    def _send(self) -> None:
        unsent = [alert for known in self._known.values() for alert in known.state.unsent]
        if not unsent:
            return
        errors = self._outbox.deliver(
            [
                Record(
                    self._topic, alert.alert.encode(), msgspec.json.encode(alert), None, _HEADERS
                )
                for alert in unsent
            ]
        )
        waiting: dict[str, list[Alert]] = {alert.alert: [] for alert in unsent}
        for alert, error in zip(unsent, errors, strict=True):
            # Those after a failed one go again too, so that the last word is the true one.
            if error or waiting[alert.alert]:
                waiting[alert.alert].append(alert)
            else:
                log.info("the alert %r is %s: %s", alert.alert, alert.state, alert.message)
        for name, rest in waiting.items():
            if rest != (state := self._known[name].state).unsent:
                self._save(name, replace(state, unsent=rest))
        if error := next(filter(None, errors), None):
            raise UnreachableError(
                f"cannot write alerts to {self._topic!r} ({error.str()}); they are kept, and "
                "will be sent once that topic exists and this worker may write to it"
            )


def stored_statuses(store: AlertStore) -> list[AlertStatus]:
    """The alerts as SQL has them, for those who have no worker and no settings of theirs."""
    states = {name: _decode(name, data) for name, (_, data) in sorted(store.load().items())}
    return [_status(name, state) for name, state in states.items() if state.condition]


def _titled(state: AlertState, rule: AlertRule) -> AlertState:
    return replace(
        state, sketch=rule.key.sketch, window=rule.alert.window, condition=rule.condition
    )


def _status(name: str, state: AlertState) -> AlertStatus:
    return AlertStatus(
        name=name,
        sketch=state.sketch,
        window=state.window,
        condition=state.condition,
        firing=[episode.fired for episode in state.episodes],
        checked=state.checked,
        problem=state.problem,
    )


def _decode(name: str, data: bytes) -> AlertState:
    try:
        if msgspec.json.decode(data, type=dict).get("format", _FORMAT) > _FORMAT:
            raise IncompatibleError(f"a newer worker stored the alert {name!r}; upgrade streamproc")
        return msgspec.json.decode(data, type=AlertState)
    except (msgspec.DecodeError, TypeError) as error:
        log.warning(
            "the stored state of the alert %r is damaged (%s), so it starts afresh", name, error
        )
        return _NEW.state
