"""When an alert fires and resolves for a token. An episode is the time between the two."""

import hashlib
from datetime import datetime

from msgspec import Struct
from msgspec.structs import replace

from streamproc.alerts.rule import AlertRule, Reading, Verdict
from streamproc.messages import Alert, Span
from streamproc.settings.checks import to_seconds
from streamproc.status import AlertEpisode

MAX_NAMED = 50
"""Tokens that one alert names at a time. One more episode, with no token, stands for the rest."""
MAX_ENDED = 100
"""Episodes that are over, and that one alert still shows."""

_SETTLING_WINDOWS = 3
_LEAST_SETTLING = 300


class Episode(Struct, frozen=True, omit_defaults=True):
    fired: Alert
    """Its first message, with the newest figures."""
    under_since: datetime | None = None
    """Since when it has been short of the limit, though within the margin."""
    peak: str = ""
    """What its message said at the worst value."""
    peak_value: float | None = None

    def summary(self, until: datetime | None = None) -> AlertEpisode:
        fired = self.fired
        return AlertEpisode(
            id=fired.id,
            token=fired.token and fired.token[:200],
            group=fired.group and fired.group[:200],
            since=fired.since,
            until=until,
            peak=self.peak or fired.message,
            peak_value=self.peak_value,
        )


class AlertState(Struct, frozen=True, omit_defaults=True):
    """What one leader leaves to the next, as JSON in SQL."""

    format: int
    sketch: str = ""
    window: str = ""
    condition: str = ""
    episodes: list[Episode] = []
    unsent: list[Alert] = []
    """In order. They are stored before they are sent, so that a repeat is the same message."""
    checked: datetime | None = None
    problem: str | None = None
    watched_since: datetime | None = None
    ended: list[AlertEpisode] = []
    """The latest to end comes last."""
    unposted: list[Alert] = []
    """As `unsent`, for the webhook."""
    dropped: int = 0
    """Messages that had no room in `unposted`, since it was last empty."""
    webhook_problem: str | None = None


def advance(state: AlertState, rule: AlertRule, verdict: Verdict, now: datetime) -> AlertState:
    """Ends the episodes that are over, and begins the new ones. Their messages join `unsent`."""
    settling = max(_SETTLING_WINDOWS * to_seconds(rule.alert.window), _LEAST_SETTLING)
    flood = next((e for e in state.episodes if e.fired.token is None), None)
    named = {e.fired.token: e for e in state.episodes if e.fired.token is not None}
    carried = {token: _carried_on(e, verdict, now, settling) for token, e in named.items()}
    kept = {token: episode for token, episode in carried.items() if episode}
    unnamed = {token: s for token, s in verdict.tokens.items() if token not in kept}
    past, room = [token for token, s in unnamed.items() if s.is_past], MAX_NAMED - len(kept)
    new, others = past[:room], len(past) - room
    # While records are missing, only a token that is still past the limit has a figure to trust.
    judged = [t for t in named if verdict.may_resolve or _is_past(t, verdict)]
    readings = rule.readings(verdict, [*judged, *new])

    ended = [episode for token, episode in named.items() if token not in kept]
    news = [_resolved(e.fired, rule, verdict, now, readings[e.fired.token or ""]) for e in ended]
    going = [
        _updated(episode, rule, _firing(rule, verdict, now, token, readings[token]))
        if token in readings
        else episode
        for token, episode in kept.items()
    ]
    for token in new:
        news.append(_firing(rule, verdict, now, token, readings[token]))
        going.append(_updated(Episode(news[-1]), rule, news[-1]))

    if others > 0:
        summary = _summary(rule, verdict, now, others)
        news += [] if flood else [summary]
        going.append(_updated(replace(flood or Episode(summary), under_since=None), rule, summary))
    elif flood:
        near = sum(standing.is_near for standing in unnamed.values()) - len(new)
        if not verdict.may_resolve:
            going.append(flood)
        elif near > MAX_NAMED - len(going) and (settled := _settling(flood, now, settling)):
            going.append(settled)
        else:
            news.append(_resolved(flood.fired, rule, verdict, now, None))
            ended.append(flood)
    return replace(
        state,
        episodes=going,
        unsent=state.unsent + news,
        checked=now,
        problem=verdict.problem,
        ended=[*state.ended, *(episode.summary(now) for episode in ended)][-MAX_ENDED:],
    )


def withdrawn(state: AlertState, now: datetime) -> AlertState:
    """Ends every episode of an alert that the settings no longer have."""
    news = [
        replace(
            episode.fired,
            state="resolved",
            time=now,
            message="the alert was removed from the settings",
            probability=None,
            posterior=None,
            span=None,
            value=None,
        )
        for episode in state.episodes
    ]
    return AlertState(state.format, unsent=state.unsent + news)


def _is_past(token: str, verdict: Verdict) -> bool:
    standing = verdict.tokens.get(token)
    return standing is not None and (standing.is_past or standing.probability >= 0.5)


def _carried_on(
    episode: Episode, verdict: Verdict, now: datetime, settling: float
) -> Episode | None:
    if not verdict.may_resolve:
        return episode
    token = episode.fired.token or ""
    if token not in verdict.tokens or not verdict.tokens[token].is_near:
        return None
    if _is_past(token, verdict):
        return replace(episode, under_since=None)
    return _settling(episode, now, settling)


def _settling(episode: Episode, now: datetime, settling: float) -> Episode | None:
    """Within the margin an episode goes on, but not for ever."""
    since = episode.under_since or now
    return replace(episode, under_since=since) if (now - since).total_seconds() < settling else None


def _updated(episode: Episode, rule: AlertRule, newest: Alert) -> Episode:
    first, peak = episode.fired, episode.peak_value
    episode = replace(
        episode, fired=replace(newest, id=first.id, time=first.time, since=first.since)
    )
    if newest.others:
        value, is_worse = float(newest.others), newest.others > (peak or 0)
    else:
        value = newest.value or 0
        is_worse = peak is None or rule.is_worse(value, peak)
    return replace(episode, peak=newest.message, peak_value=value) if is_worse else episode


def _firing(
    rule: AlertRule, verdict: Verdict, now: datetime, token: str, reading: Reading
) -> Alert:
    value = reading.value
    level = (f"{value:,.0f}" if value >= 1000 else f"{value:.4g}") + rule.unit
    message = (
        f"{rule.subject(token)} is {rule.condition}, at {level}"
        if _is_past(token, verdict)
        else f"{rule.subject(token)} was {rule.condition}, and is still close, at {level}"
    )
    probability = verdict.tokens[token].probability
    return _with(
        replace(_begun(rule, verdict, now, token, message), probability=probability), reading
    )


def _summary(rule: AlertRule, verdict: Verdict, now: datetime, others: int) -> Alert:
    message = f"at least {others:,} more, beside the {MAX_NAMED} named, are each {rule.condition}"
    return replace(_begun(rule, verdict, now, None, message), others=others)


def _begun(
    rule: AlertRule, verdict: Verdict, now: datetime, token: str | None, message: str
) -> Alert:
    alert = rule.alert
    name = repr((rule.name, rule.key.sketch, token, now.isoformat()))
    return Alert(
        id=hashlib.sha256(name.encode()).hexdigest()[:32],
        alert=rule.name,
        token=token,
        state="firing",
        time=now,
        since=now,
        sketch=rule.key.sketch,
        window=alert.window,
        message=message,
        span=_span(verdict),
        group=(token or None) if alert.distinct else alert.group,
        distinct=alert.distinct,
        rate=alert.rate,
        below=alert.below,
        rise=alert.rise,
        against=alert.against,
    )


def _resolved(
    fired: Alert, rule: AlertRule, verdict: Verdict, now: datetime, reading: Reading | None
) -> Alert:
    subject = "the unnamed tokens are" if fired.token is None else f"{rule.subject(fired.token)} is"
    message = f"{subject} {rule.calm}"
    ended = replace(
        fired, state="resolved", time=now, message=message, span=_span(verdict), others=None
    )
    if reading is None:
        return ended
    standing = verdict.tokens.get(fired.token or "")
    probability = standing.probability if standing else reading.posterior.p_above
    return _with(replace(ended, probability=probability), reading)


def _with(alert: Alert, reading: Reading) -> Alert:
    span = reading.span and Span(*reading.span)
    return replace(alert, posterior=reading.posterior, value=reading.value, span=span)


def _span(verdict: Verdict) -> Span | None:
    span = verdict.scope.view.span
    return Span(*span) if span else None
