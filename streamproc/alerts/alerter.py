"""Judges the alerts, keeps their state in SQL, and sends their messages."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from streamproc.alerts.conditions import rule_for
from streamproc.alerts.episodes import AlertState, advance, withdrawn
from streamproc.alerts.rule import AlertRule
from streamproc.errors import IncompatibleError, UnreachableError
from streamproc.kafka.producer import Record, RecordProducer
from streamproc.messages import Alert
from streamproc.queries import caveats
from streamproc.settings import Settings
from streamproc.status import AlertStatus
from streamproc.storage.alerts import AlertStore
from streamproc.storage.keys import ViewKey
from streamproc.views.view import View

log = logging.getLogger(__name__)

_FORMAT = 1
_MAX_UNSENT = MAX_UNPOSTED = 500
_REFRESH_SECONDS = 10
"""How often a check that changed nothing is stored, for the other workers to show."""
_HEADERS = [("content-type", b"application/json")]


class _Stored(NamedTuple):
    version: int
    state: AlertState


_NEW = _Stored(0, AlertState(_FORMAT))


class Alerter:
    """A worker's part in the alerts. One thread calls `check`; any may call the other methods.

    A change is stored by compare-and-set before its message is sent. Of two workers that both
    think that they lead, only one can thus begin an episode, and the next leader sends what the
    last one may not have sent.
    """

    def __init__(
        self,
        settings: Settings,
        views: Mapping[ViewKey, View],
        store: AlertStore,
        producer: RecordProducer,
        clock: Callable[[], float] = time.time,
    ) -> None:
        """Raises SettingsError for a watched token that its sketch could never count."""
        self._views, self._store, self._producer, self._clock = views, store, producer, clock
        self._topic = settings.alert_topic
        self._rules = {name: rule_for(name, settings) for name in settings.alerts}
        self._known: dict[str, _Stored] = {}
        self._judged: dict[str, datetime | None] = {}
        self._has_tidied = False
        self._lock = threading.Lock()
        """Is held from reading a state to storing its successor, but never for Kafka or HTTP."""

    def check(self, *, leads: bool, outage: str | None = None) -> None:
        """Call it when views have been loaded, and at least once in each snapshot interval.

        It blocks on SQL and Kafka. After a StreamprocError the next call carries on. During an
        `outage` of Kafka the windows run empty, which says nothing of the traffic.
        """
        if not self._rules and (self._has_tidied or not leads):
            return
        with self._lock:
            self._load(leads)
            if not leads:
                return
            now = datetime.fromtimestamp(self._clock(), UTC)
            for name in self._known.keys() - self._rules.keys():
                self._save(name, withdrawn(self._known[name].state, now))
            for rule in self._rules.values():
                self._judge(rule, now, outage)
        self._send()
        for name, known in self._known.items():
            if name not in self._rules and known.state == _NEW.state:
                self._store.delete(name)
        self._has_tidied = not self._known.keys() - self._rules.keys()

    def statuses(self) -> list[AlertStatus]:
        """As of the last `check`. It never blocks."""
        return [_status(n, _titled(self.state(n), rule)) for n, rule in self._rules.items()]

    def state(self, name: str) -> AlertState:
        """As it was last read or stored. It never blocks."""
        return self._known.get(name, _NEW).state

    def reload(self) -> None:
        """For a leader that is about to act, in case another has taken over. It blocks on SQL."""
        with self._lock:
            self._load(leads=True)

    def note_post(self, name: str, posted: Alert | None, problem: str | None) -> None:
        """Stores that the webhook has taken a message, or why it has not. It blocks on SQL."""
        with self._lock:
            old = self.state(name)
            rest = [alert for alert in old.unposted if alert != posted]
            dropped = old.dropped if rest else 0
            if (
                new := replace(old, unposted=rest, dropped=dropped, webhook_problem=problem)
            ) != old:
                self._save(name, new)

    def _load(self, leads: bool) -> None:
        stored = {
            name: _Stored(version, _decode(name, data))
            for name, (version, data) in self._store.load().items()
        }
        # A database that was wiped gets back from the leader what is firing.
        lost = {n: _Stored(0, known.state) for n, known in self._known.items() if n in self._rules}
        self._known = lost | stored if leads else stored

    def _judge(self, rule: AlertRule, now: datetime, outage: str | None) -> None:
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
        elif outage:
            new = replace(old, checked=now, problem=f"it waits for Kafka: {outage}")
        else:
            firing = [e.fired.token for e in old.episodes if e.fired.token is not None]
            new = replace(_titled(old, rule), watched_since=old.watched_since or now)
            verdict = rule.judge(self._views, firing, now, old.watched_since or now)
            new = advance(new, rule, verdict, now)
        if rule.alert.webhook:
            new = _queued(new, new.unsent[len(old.unsent) :])
        else:
            new = replace(new, unposted=[], dropped=0, webhook_problem=None)
        if (not is_due and replace(new, checked=old.checked) == old) or self._save(rule.name, new):
            self._judged[rule.name] = as_of

    def _save(self, name: str, state: AlertState) -> bool:
        """If another worker wrote first, nothing is done for this alert until the next check."""
        version, old = self._known.get(name, _NEW)
        saved = self._store.save(name, version, msgspec.json.encode(state))
        idle = replace(old, unsent=[], unposted=[])
        now_known = _Stored(version + 1, state) if saved else _Stored(version, idle)
        self._known = self._known | {name: now_known}
        return saved

    def _send(self) -> None:
        unsent = [alert for known in self._known.values() for alert in known.state.unsent]
        if not unsent:
            return
        errors = self._producer.deliver(
            [
                Record(
                    self._topic, alert.alert.encode(), msgspec.json.encode(alert), None, _HEADERS
                )
                for alert in unsent
            ]
        )
        sent: dict[str, list[Alert]] = {}
        failed = set()
        for alert, error in zip(unsent, errors, strict=True):
            # Those after a failed one go again too, so that the last word is the true one.
            if error or alert.alert in failed:
                failed.add(alert.alert)
            else:
                sent.setdefault(alert.alert, []).append(alert)
                log.info("the alert %r is %s: %s", alert.alert, alert.state, alert.message)
        with self._lock:
            for name, done in sent.items():
                state = self.state(name)
                if (rest := [alert for alert in state.unsent if alert not in done]) != state.unsent:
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


def _queued(state: AlertState, news: list[Alert]) -> AlertState:
    """A full queue loses its oldest whole episodes, so the receiver still ends up in the right."""
    queue = state.unposted + news
    if (excess := len(queue) - MAX_UNPOSTED) <= 0:
        return replace(state, unposted=queue)
    ended = {alert.id for alert in queue if alert.state == "resolved"}
    # The first message stays, as the receiver may have it already.
    whole = [alert.id for alert in queue[1:] if alert.state == "firing" and alert.id in ended]
    lost = set(whole[: (excess + 1) // 2])
    rest = [alert for alert in queue if alert.id not in lost]
    return replace(state, unposted=rest, dropped=state.dropped + len(queue) - len(rest))


def _titled(state: AlertState, rule: AlertRule) -> AlertState:
    return replace(
        state, sketch=rule.key.sketch, window=rule.alert.window, condition=rule.condition
    )


def _status(name: str, state: AlertState) -> AlertStatus:
    episodes = [*(episode.summary() for episode in state.episodes), *state.ended[::-1]]
    return AlertStatus(
        name=name,
        sketch=state.sketch,
        window=state.window,
        condition=state.condition,
        firing=[episode.fired for episode in state.episodes],
        checked=state.checked,
        problem=caveats.joined([state.problem, _webhook_problem(state)]),
        history=sorted(episodes, key=lambda episode: episode.since, reverse=True),
    )


def _webhook_problem(state: AlertState) -> str | None:
    problems = [state.webhook_problem and f"its webhook {state.webhook_problem}"]
    if state.webhook_problem and state.unposted:
        problems.append(f"messages that wait for it: {len(state.unposted):,}")
    if state.dropped:
        problems.append(
            f"{state.dropped:,} older messages had no room, and only the topic has them"
        )
    return caveats.joined(problems)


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
