"""When an alert fires and resolves for a token. An episode is the time between the two."""

import hashlib
from datetime import datetime

from msgspec import Struct
from msgspec.structs import replace

from streamproc.alerts.rule import AlertRule, Verdict
from streamproc.messages import Alert, Result, Span
from streamproc.settings.checks import to_seconds

MAX_NAMED = 50
"""Tokens that one alert names at a time. One more episode, with no token, stands for the rest."""

_SETTLING_WINDOWS = 3
_LEAST_SETTLING = 300


class Episode(Struct, frozen=True, omit_defaults=True):
    fired: Alert
    under_since: datetime | None = None
    """Since when it has been under the limit, though within the margin."""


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


def advance(state: AlertState, rule: AlertRule, verdict: Verdict, now: datetime) -> AlertState:
    """Ends the episodes that are over, and begins the new ones."""
    settling = max(_SETTLING_WINDOWS * to_seconds(rule.alert.window), _LEAST_SETTLING)
    going: list[Episode] = []
    ended: list[Alert] = []
    flood = None
    for episode in state.episodes:
        if episode.fired.token is None:
            flood = episode
        elif kept := _carried_on(episode, verdict, now, settling):
            going.append(kept)
        else:
            ended.append(episode.fired)

    named = {episode.fired.token for episode in going}
    unnamed = {token: s for token, s in verdict.tokens.items() if token not in named}
    over = [token for token, standing in unnamed.items() if standing.is_over]
    new, others = over[: MAX_NAMED - len(going)], len(over) - (MAX_NAMED - len(going))
    posteriors = rule.posterior(verdict.scope, [alert.token or "" for alert in ended] + new)
    news = [_resolved(alert, verdict, now, p) for alert, p in zip(ended, posteriors, strict=False)]
    for posterior in posteriors[len(ended) :]:
        news.append(_fired(rule, verdict, now, posterior))
        going.append(Episode(news[-1]))

    if others > 0:
        summary = _summary(rule, verdict, now, others)
        news += [] if flood else [summary]
        fired = flood.fired if flood else summary
        going.append(Episode(replace(fired, others=others, message=summary.message)))
    elif flood:
        near = sum(standing.is_near for standing in unnamed.values()) - len(new)
        if not verdict.may_resolve:
            going.append(flood)
        elif near > MAX_NAMED - len(going) and (kept := _settling(flood, now, settling)):
            going.append(kept)
        else:
            news.append(_resolved(flood.fired, verdict, now, None))
    return replace(
        state, episodes=going, unsent=state.unsent + news, checked=now, problem=verdict.problem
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
        )
        for episode in state.episodes
    ]
    return AlertState(state.format, unsent=state.unsent + news)


def _carried_on(
    episode: Episode, verdict: Verdict, now: datetime, settling: float
) -> Episode | None:
    if not verdict.may_resolve:
        return episode
    standing = verdict.tokens.get(episode.fired.token or "")
    if standing is None or not standing.is_near:
        return None
    if standing.is_over or standing.probability >= 0.5:
        return Episode(episode.fired)
    return _settling(episode, now, settling)


def _settling(episode: Episode, now: datetime, settling: float) -> Episode | None:
    """Within the margin an episode goes on, but not for ever."""
    since = episode.under_since or now
    return Episode(episode.fired, since) if (now - since).total_seconds() < settling else None


def _fired(rule: AlertRule, verdict: Verdict, now: datetime, posterior: Result) -> Alert:
    token = posterior.token
    if rule.alert.distinct:
        level = f"{posterior.estimate:,}"
    elif posterior.ratio is None:
        level = f"{posterior.rate or 0:,.4g} a second"
    else:
        level = f"{posterior.ratio:,.3g} times"
    subject = _subject(token, rule.alert.distinct, verdict)
    return replace(
        _begun(rule, verdict, now, token, f"{subject} is {rule.condition}, at {level}"),
        probability=verdict.tokens[token].probability,
        posterior=posterior,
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
        rise=alert.rise,
        against=alert.against,
    )


def _resolved(fired: Alert, verdict: Verdict, now: datetime, posterior: Result | None) -> Alert:
    standing = verdict.tokens.get(fired.token or "")
    subject = "the unnamed tokens are"
    if fired.token is not None:
        subject = f"{_subject(fired.token, fired.distinct, verdict)} is"
    return replace(
        fired,
        state="resolved",
        time=now,
        message=f"{subject} back under the limit",
        probability=standing.probability if standing else posterior and posterior.p_above,
        posterior=posterior,
        span=_span(verdict),
        others=None,
    )


def _subject(token: str, distinct: int | None, verdict: Verdict) -> str:
    if not distinct:
        return repr(token[:200])
    return f"the group {token[:200]!r}" if verdict.scope.settings.group_by else "the window"


def _span(verdict: Verdict) -> Span | None:
    span = verdict.scope.view.span
    return Span(*span) if span else None
